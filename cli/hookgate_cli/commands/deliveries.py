"""`deliveries`: look at the archive."""

import json
import sys
from typing import Any

import click

from hookgate.aws.storage.journeys import DEAD, RETRYING, STATES, WAITING
from hookgate.aws.storage.message import whole_envelope
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.archive_reader import (
    ArchiveReader,
    Selection,
    describe_archived,
    refuse_empty,
    selection_options,
    why_none,
)
from hookgate_cli.queries.deliveries import (
    UNDELIVERED,
    Deliveries,
    Found,
    archived_json,
    journey_json,
    standing,
)
from hookgate_cli.queries.erase import OUT_OF_REACH, erase, find_traces
from hookgate_cli.queries.event_types import survey
from hookgate_cli.queries.whereabouts import UNKNOWN
from hookgate_cli.terminal.console import (
    counting,
    json_option,
    plain,
    print_data,
    print_json,
    print_table,
    say,
)
from hookgate_cli.terminal.flags import stack_options
from hookgate_cli.terminal.json_layout import indent_json
from hookgate_cli.terminal.moments import read_moment, stamp_at
from hookgate_cli.terminal.replies import advice, describe_attempt

PIECE_CHARACTERS = 2048


@click.group()
@stack_options
def deliveries() -> None:
    """Find deliveries, and see where each one went."""


source_option = click.option("--source", "name", help="Search only this source, which is quicker.")
tenant_option = click.option("--tenant", help="Whose ID it is, for a source with tenants.")


@deliveries.command("list")
@click.argument("name", metavar="[SOURCE]", required=False)
@selection_options
@click.option("--state", type=click.Choice(STATES), help="Only those in this state on some route.")
@click.option("--contains", "text", help="Only those whose body holds this text.")
@json_option
@stack_options
def list_(
    name: str | None, state: str | None, text: str | None, as_json: bool, **options: Any
) -> None:
    """List deliveries, oldest first. With --json, each line is one JSON object."""
    stack = Stack()
    count = 0
    finder = Deliveries(stack)
    wanted = Selection(**options).settle(is_a_search=bool(text) or state in UNDELIVERED)
    if name and name not in finder.archive.sources():
        stack.source(name)
    with counting("Looked at", every=100 if text else 1000) as tick:
        for row in finder.find(name, wanted, state, text, tick):
            count += 1
            if as_json:
                line = json.dumps({**archived_json(row.archived), "routes": row.routes})
            else:
                line = describe_archived(row.archived._replace(outcome=standing(row)))
                line += "".join(f"  {route}={state}" for route, state in row.routes.items())
            print(line, flush=count < 100)
    if state == WAITING and (queued := stack.depth("RoutingQueueUrl")):
        say(f"Not listed: {queued} that the router has not taken yet.", err=True)
    elif not count and state in UNDELIVERED:
        say(_why_none_in_state(stack, state), err=True)
    elif not count:
        say(why_none(stack, name, wanted), err=True)


def _why_none_in_state(stack: Stack, state: str) -> str:
    """A record expires with the archive, and may never have been written. A backlog stays."""
    said = f"No matching delivery is recorded as {state}."
    if state != DEAD and (routes := stack.backlog.routes()):
        names = ", ".join(f"'{each}'" for each in routes)
        said += f" The backlog of {names} is not empty; see: hookgate status"
    return said


@deliveries.command()
@click.argument("key_or_id", callback=refuse_empty)
@click.option("--body", "only_body", is_flag=True, help="Print the exact bytes, and nothing else.")
@click.option(
    "--replies", is_flag=True, help="Print all that was kept of each of the app's replies."
)
@source_option
@tenant_option
@json_option
@stack_options
def show(
    key_or_id: str,
    only_body: bool,
    replies: bool,
    name: str | None,
    tenant: str | None,
    as_json: bool,
) -> None:
    """Show where a delivery went, what each app answered, and its headers and body.

    Give its key, the first 8 or more digits of its key, or the sender's ID for it.
    """
    with counting("Looked at") as tick:
        finder = Deliveries(Stack(), tenant)
        found = finder.one(key_or_id.strip(), name, tick)
    archived = found.archived
    message = found.message
    if found.others:
        whose = ", perhaps for other tenants (see --tenant)" if archived.tenant else ""
        say(f"Earlier ones have that ID too{whose}: {', '.join(found.others)}", err=True)
    if only_body and not message:
        raise click.ClickException("the archive has no copy of its body")
    if only_body and message:
        sys.stdout.buffer.write(message.body)
    elif as_json:
        more = {"outcome": archived.outcome, "routes": list(map(journey_json, found.journeys))}
        known = archived_json(archived)
        print_data(whole_envelope(message, **more) if message else json.dumps(known | more))
    else:
        _print(found, finder.whereabouts.held, with_replies=replies)


def _print(found: Found, held: dict[str, bool], *, with_replies: bool) -> None:
    message = found.message
    facts = vars(message) if message else found.archived._asdict()
    facts = {
        k: v
        for k, v in facts.items()
        if v and k not in ("headers", "body", "signature_places", "is_test")
    }
    for name, value in {**facts, "outcome": found.archived.outcome}.items():
        print_data(plain(f"{name}: {value}"))
    if found.archived.is_test or (message and message.is_test):
        say("\nThis is a test delivery, which a route tries only once.")
    if found.is_parked:
        say("\nIt is still parked in S3, and will be queued once SQS takes it.")
    if found.was_sent_to_main_queue:
        say("\nSent to the main queue.")
    for journey in found.journeys:
        due = journey.next_attempt_at
        then = f", next attempt at {stamp_at(due)}" if due else ""
        say(f"\nRoute {plain(journey.route)}: {journey.state}{then}")
        if journey.state in (WAITING, RETRYING) and journey.route in held:
            why = "paused" if held[journey.route] else "down"
            say(f"  The route is {why}, so this waits in its backlog.")
        if journey.state == UNKNOWN:
            say("  It is no longer on its way, and how it ended was not recorded.")
        for attempt in reversed(journey.attempts):
            summary = f"  {stamp_at(attempt.at)}  {plain(describe_attempt(attempt))}"
            if attempt.error:  # our own words, which may suggest a command
                say(summary)
            else:
                print_data(summary)
            if attempt is journey.attempts[-1] and (word := advice(attempt)):
                say(f"    {word}")
            for line in (attempt.reply or "").splitlines() if with_replies else ():
                print_data(f"    | {plain(line)}")
    if message:
        print_data("\n" + "".join(plain(f"{k}: {v}") + "\n" for k, v in message.headers.items()))
        print_body(message.body)
    else:
        say("\nThe archive has no copy of its headers and body.")


@deliveries.command()
@click.argument("key_or_id", callback=refuse_empty)
@source_option
@tenant_option
@click.option("--yes", "-y", is_flag=True, help="Do not ask first.")
@stack_options
def delete(key_or_id: str, name: str | None, tenant: str | None, yes: bool) -> None:
    """Erase a delivery from the archive, the backlogs and the record of attempts."""
    stack = Stack()
    with counting("Looked at") as tick:
        traces = find_traces(stack, key_or_id.strip(), name, tenant, tick)
    say(describe_archived(traces.delivery), err=True)
    for what, count in traces.counts().items():
        say(f"  {what.capitalize()}: {count}", err=True)
    for route in (each.route for each in traces.journeys if each.state == DEAD):
        say(
            f"A dead letter of the route '{plain(route)}' may remain, which `redrive` would send.",
            err=True,
        )
    if not yes:
        click.confirm("Erase these for good?", abort=True, err=True)
    erase(stack, traces)
    say(f"Erased.\n\n{OUT_OF_REACH}")


@deliveries.command()
@click.argument("name", metavar="SOURCE")
@click.option("--since", callback=read_moment, help="Such as 7d. Default: the whole archive.")
@json_option
@stack_options
def types(name: str, since: str | None, as_json: bool) -> None:
    """Show each type seen, how many were kept and dropped, and patterns that matched nothing."""
    stack = Stack()
    with counting("Looked at") as tick:
        seen = survey(ArchiveReader(stack), stack.source(name), since or "", tick)
    rows = [{"type": t, "kept": seen.kept[t], "dropped": seen.dropped[t]} for t in seen.types]
    if as_json:
        unmatched = [{"pattern": each.text, "route": each.route} for each in seen.unmatched]
        print_json({"source": name, "types": rows, "unmatched": unmatched})
        return
    if not rows:
        say(why_none(stack, name, Selection(since)), err=True)
        return
    print_table(["TYPE", "KEPT", "DROPPED"], (list(row.values()) for row in rows))
    for pattern in seen.unmatched:
        owner = f"The route '{pattern.route}'" if pattern.route else "The filter"
        line = f"{owner} has '{pattern.text}', which matched none of these."
        say("\n" + plain(line + seen.closest(pattern)))
        if seen.has_missed_something(pattern):
            command = seen.recovery(pattern.route)
            say(f"If it is a mistake, mend it, deploy, and run: {command}")
    if seen.wanted_now:
        say("\n" + plain(f"Dropped then, but wanted now: {', '.join(seen.wanted_now)}"))
        say(f"Unless you have replayed them already, run: {seen.recovery()}")


def readable(body: bytes) -> str:
    try:
        indented = indent_json(body)
        if indented:
            return indented.decode()
        return body.decode().replace("\r\n", "\n").expandtabs(4)
    except UnicodeDecodeError:
        return f"({len(body)} bytes that are not UTF-8; --body prints them)"


def print_body(body: bytes) -> None:
    """In pieces, since escaping takes many times the memory of the text that it works on."""
    text = readable(body)
    for start in range(0, len(text), PIECE_CHARACTERS):
        lines = text[start : start + PIECE_CHARACTERS].split("\n")
        print_data("\n".join(map(plain, lines)), nl=False)
    say()
