"""`reconcile`: ask the sender what it sent, and list what never arrived."""

import json
import os
import re
from datetime import datetime

import click

from hookgate import Source
from hookgate.config.routes import mistake_in_url
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.project.sources_file import for_tenant
from hookgate_cli.reconciling.comparison import (
    Comparison,
    compare,
    our_endpoints,
    unsubscribed,
    wrongly_disabled,
)
from hookgate_cli.reconciling.sender import Endpoint, Event, SendersRecords
from hookgate_cli.terminal.console import counting, json_option, plain, print_data, say
from hookgate_cli.terminal.flags import stack_options
from hookgate_cli.terminal.moments import read_moment, stamp_at

INCOMPLETE = 3  # the exit status when nothing is known to be missing, but not all was checked
MOST_FAILURES_IN_A_ROW = 5


@click.command()
@click.argument("name", metavar="SOURCE")
@click.option("--since", default="3d", callback=read_moment, help="Such as 12h. Default: 3d.")
@click.option("--resend", is_flag=True, help="Ask Stripe to send each missing event again.")
@click.option("--yes", "-y", is_flag=True, help="With --resend: do not ask first.")
@click.option("--tenant", help="For a source with tenants, with that tenant's own key.")
@click.option("--api-base", metavar="URL", help="In place of https://api.stripe.com.")
@json_option
@stack_options
def reconcile(
    name: str,
    since: str,
    resend: bool,
    yes: bool,
    tenant: str | None,
    api_base: str | None,
    as_json: bool,
) -> None:
    """Ask Stripe what it sent, and list the events that never arrived.

    The key comes from STRIPE_API_KEY. Without --resend it only reads.
    It exits with 1 if an event is missing or the endpoint is missing or disabled, and with 3 if
    it found nothing missing but could not check everything.
    """
    if yes and not resend:
        raise click.UsageError("--yes goes with --resend")
    stack = Stack()
    source = for_tenant(stack.source(name), tenant)
    api = _api_of(source, api_base)
    registered, doubt = api.endpoints()
    endpoints = our_endpoints(stack, source, registered)
    if not endpoints:
        raise click.ClickException(
            f"{api.name} has no endpoint for {stack.url(source)}. Add it there, or check that the "
            "key is for the right account, and for live or test mode as the endpoint is"
        )
    disabled = wrongly_disabled(source, endpoints)
    _show_endpoints(source, endpoints, disabled)
    start = datetime.fromisoformat(since).timestamp()
    with counting("Looked at", logged_every=10_000) as tick:
        found = compare(stack, source, api, endpoints, start, tick)
    if doubt:
        found.unknowns.append(doubt)
    _show(found, as_json)
    if disabled:
        say(
            plain(f"To do: enable {', '.join(each.id for each in disabled)} at {api.name}."),
            err=True,
        )
    if resend and found.missing:
        _resend(api, endpoints, found.missing, asks=not yes)
    elif found.missing:
        say(f"To have {api.name} send them again, add --resend.", err=True)
    if found.missing or disabled:
        raise SystemExit(1)
    if found.unknowns:
        raise SystemExit(INCOMPLETE)


def _api_of(source: Source, api_base: str | None) -> SendersRecords:
    if "stripe-signature" not in source.scheme.signature_headers:
        raise click.ClickException(f"only Stripe can be asked what it sent. {_what_else(source)}")
    if not source.archive:
        raise click.ClickException(
            f"'{source.name}' has no archive, so nothing shows what arrived; set archive = true"
        )
    key = os.environ.get("STRIPE_API_KEY", "").strip()
    if not re.fullmatch(r"[!-~]+", key) or key.startswith(("whsec_", "pk_")):
        raise click.ClickException(
            "put a Stripe API key in STRIPE_API_KEY; a restricted key that may read events, "
            "webhook endpoints and event destinations is enough"
        )
    if api_base and (mistake := mistake_in_url(api_base)):
        raise click.UsageError(f"--api-base {mistake}")

    from hookgate_cli.reconciling.stripe_api import StripeApi  # no other command needs its SDK

    return StripeApi(key, api_base)


def _what_else(source: Source) -> str:
    if source.scheme.name == "github":
        return "For GitHub, set redeliver = true, and the stack asks again for whatever failed."
    retries = (
        f" The sender's own retries: {source.scheme.retries}." if source.scheme.retries else ""
    )
    return f"Set expect_every_seconds for an alarm when '{source.name}' goes quiet.{retries}"


def _show_endpoints(source: Source, endpoints: list[Endpoint], disabled: list[Endpoint]) -> None:
    for each in endpoints:
        state = "enabled" if each.is_enabled else "disabled"
        advice = " It gets no event until you enable it." if each in disabled else ""
        say(plain(f"Endpoint {each.id} is {state}.{advice}"), err=True)
    enabled = [each for each in endpoints if each.is_enabled]
    for sentence in unsubscribed(source, enabled or endpoints):
        say(plain(f"Warning: {sentence}"), err=True)


def _show(found: Comparison, as_json: bool) -> None:
    for event in found.missing:
        if as_json:
            print_data(json.dumps(event._asdict()))
        else:
            print_data(plain(f"{stamp_at(event.created)}  {event.id}  {event.type}"))
    for sentence in found.unknowns:
        say(plain(sentence), err=True)
    span = f"from {stamp_at(found.since)} to {stamp_at(found.until)}"
    if found.missing:
        say(f"Missing: {len(found.missing)} of {found.expected} events {span}.", err=as_json)
    elif found.unknowns:
        say(
            f"Incomplete: of {found.expected} events that could be checked, none is missing.",
            err=as_json,
        )
    elif not found.expected:
        say(f"There was no event to check, {span}.", err=as_json)
    else:
        say(f"All {found.expected} events arrived, {span}.", err=as_json)


def _resend(
    api: SendersRecords, endpoints: list[Endpoint], missing: list[Event], *, asks: bool
) -> None:
    enabled = [each for each in endpoints if each.is_enabled and not each.cannot_check]
    disabled = [each for each in endpoints if not each.is_enabled]
    if not enabled:
        raise click.ClickException("nothing was sent again, since the endpoint is disabled")
    say("This uses the call that Stripe's own CLI makes, which is not a documented API.", err=True)
    if asks:
        click.confirm(f"Send {len(missing)} again?", abort=True, err=True)
    asked = 0
    failures_in_a_row = 0
    with counting("Asked for", every=10) as tick:
        for event in missing:
            tick()
            endpoint = next((each for each in enabled if each.was_sent(event)), None)
            if not endpoint:
                ids = " or ".join(each.id for each in disabled if each.was_sent(event))
                say(plain(f"{event.id}: it was for {ids}, so enable that first"), err=True)
                continue
            try:
                api.resend(event.id, endpoint.id)
                asked += 1
                failures_in_a_row = 0
            except click.ClickException as error:
                say(plain(f"{event.id}: {error.message}"), err=True)
                failures_in_a_row += 1
            if failures_in_a_row == MOST_FAILURES_IN_A_ROW:
                break
    say(f"{api.name} agreed to send {asked} of {len(missing)} again.", err=True)
    if asked:
        say("Run this again in a minute, to see that they arrived.", err=True)
