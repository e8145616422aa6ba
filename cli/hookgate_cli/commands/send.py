"""`send` and `event`: signed test deliveries."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import click

from hookgate import SignedRequest, Source
from hookgate.aws.storage.outbox import destinations_for
from hookgate.signing import samples
from hookgate.signing.algorithms import ENCODE, PUBLIC_KEY_ALGORITHMS
from hookgate.signing.as_sender.signer import PRIVATE_KEY_PREFIX, why_cannot_sign
from hookgate.signing.reading.request import Request
from hookgate.signing.secret import Secret, parse_secret
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.project.samconfig import saved_parameters
from hookgate_cli.project.sources_file import find_source, for_tenant, local_sources, sources_option
from hookgate_cli.secrets.stored_secrets import read_stored
from hookgate_cli.sending.gateway_event import gateway_event
from hookgate_cli.sending.probe import TEST_TYPE, post, sign_test
from hookgate_cli.sending.queued_event import queued_message, sqs_event
from hookgate_cli.terminal.console import plain, print_json, read_secret, say
from hookgate_cli.terminal.failures import if_readable
from hookgate_cli.terminal.flags import given_flags, source_argument, stack_options
from hookgate_cli.terminal.replies import advice, describe_attempt


def delivery_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option("--body", type=click.File("rb"), help="Default: a small JSON object."),
        click.option("--content-type", default="application/json", show_default=True),
        click.option("--tenant", help="For a source with tenants."),
        click.option("--id", "delivery_id", help="Default: a new one."),
        click.option("--type", "--event", "event_type", help="Default: hookgate.test."),
    ):
        command = option(command)
    return command


@click.command()
@source_argument
@delivery_options
@click.option("--real", is_flag=True, help="Under `hookgate dev`: do not mark it as a test.")
@stack_options
def send(name: str, real: bool, **options: Any) -> None:
    """Post a test delivery, signed with the current secret or HOOKGATE_SECRET.

    It is queued like any other, with the header x-hookgate-test. It never proves a rotation.
    A route tries it once, and this prints what its app answered.
    A tenant's secret cannot be read back, so with --tenant you must supply it.
    """
    stack = Stack()
    if real and not stack.is_dev:
        raise click.UsageError("--real is only for the stack that `hookgate dev` runs")
    source = for_tenant(stack.source(name), options.pop("tenant"))
    if source.tenants or os.environ.get("HOOKGATE_SECRET"):  # a tenant's cannot be read back
        secret = parse_secret(read_secret(stdin_is_taken=True))
    else:
        reason = why_cannot_sign(source.scheme)
        if reason:
            raise click.ClickException(f"{reason}; use the sender's test button")
        secret = read_stored(stack, source)
    signed = _sign(source, secret, stack.signed_url(source), is_marked=not real, **options)
    is_lifelike = options["body"] or options["event_type"] not in (None, TEST_TYPE)
    if is_lifelike and not stack.is_dev:
        _warn_of_real_work(stack, source, signed)
    reply = post(stack.url(source), signed)
    say(plain(reply))
    if reply.status >= 300:
        raise SystemExit(1)
    if reply.outcome == "queued" and reply.key and reply.routes:
        _show_answers(stack, reply.key, reply.routes)
    if stack.is_dev:
        if not real:
            say("It is marked as a test, which a consumer skips; --real leaves that off.", err=True)
        return
    say(
        "This proves our side only, since hookgate signed it. To see that the sender holds the "
        f"same secret, have it send a test and watch: hookgate tail {name}",
        err=True,
    )


def _warn_of_real_work(stack: Stack, source: Source, signed: SignedRequest) -> None:
    request = Request(signed.headers, signed.body, signed.url, signed.method, source.constants)
    routes = filter(None, destinations_for(source, request))
    names = [name for name in routes if stack.route(name).kind == "http"]
    if names:
        say(
            f"Warning: this goes to your app, validly signed, by way of {', '.join(names)}. Unless "
            "the app skips what has the header x-hookgate-test, it may act on it as on a real one.",
            err=True,
        )


def _show_answers(stack: Stack, key: str, routes: tuple[str, ...]) -> None:
    stop_at = time.monotonic() + max(stack.route(name).timeout_seconds for name in routes) + 15
    while True:
        journeys = if_readable(lambda: stack.journeys.of(key))
        tried = {each.route: each for each in journeys or () if each.attempts}
        if journeys is None or tried.keys() >= set(routes) or time.monotonic() > stop_at:
            break
        time.sleep(0.3)
    for name in routes:
        if name not in tried:
            later = f"hookgate deliveries show {key}"
            say(f"Route {name}: no answer is known yet. Look later with: {later}")
            continue
        attempt = tried[name].attempts[-1]
        say(plain(f"Route {name}: {tried[name].state}  {describe_attempt(attempt)}"))
        word = advice(attempt)
        if word:
            say(f"  {word}")


@click.command()
@source_argument
@delivery_options
@click.option("--real-secret", is_flag=True, help="Ask for a secret, as for a deployed stack.")
@click.option("--queued", is_flag=True, help="Print the SQS event that a consumer gets instead.")
@sources_option
@stack_options
def event(
    name: str, real_secret: bool, queued: bool, sources_file: Path | None, **options: Any
) -> None:
    """Print a signed gateway event for `sam local invoke`, offline.

    It is signed with the sample secret, unless HOOKGATE_SECRET or --real-secret gives another.
    With --queued it is a fixture for a consumer's tests, and so is not marked as a test delivery.
    """
    source = find_source(local_sources(sources_file), name, "sources.toml (see --sources)")
    source = for_tenant(source, options.pop("tenant"))
    if queued:
        body = options.pop("body")
        message = queued_message(source, time.time(), body.read() if body else None, **options)
        parameters = saved_parameters(given_flags()["config-env"] or "default") or {}
        print_json(sqs_event(message, is_fifo=parameters.get("Fifo") == "true"))
        return
    if real_secret or os.environ.get("HOOKGATE_SECRET"):
        secret = parse_secret(read_secret(stdin_is_taken=True))
    else:
        secret = Secret((_sample_private_secret(source),), {"secret_header": samples.TOKEN})
    url = source.public_url or f"https://hooks.example.com/webhooks/{source.path}"
    signed = _sign(source, secret, url, **options)
    networks = source.allowed_ips
    address = str(networks[0].network_address) if networks else "203.0.113.10"
    print_json(gateway_event(source.path, signed, time.time(), address))


def _sample_private_secret(source: Source) -> str:
    signature = source.scheme.signatures[0]
    if not source.scheme.needs_secret:
        raise click.ClickException(f"{why_cannot_sign(source.scheme)}; see the sample in events/")
    if signature.algorithm not in PUBLIC_KEY_ALGORITHMS:
        return samples.sample_secrets(source.scheme)[0]
    raw = samples.SEED
    if signature.algorithm == "ecdsa-p256":
        from cryptography.hazmat.primitives import serialization as forms
        from cryptography.hazmat.primitives.asymmetric import ec

        key = ec.derive_private_key(int.from_bytes(raw), ec.SECP256R1())
        raw = key.private_bytes(forms.Encoding.DER, forms.PrivateFormat.PKCS8, forms.NoEncryption())
    prefix = PRIVATE_KEY_PREFIX if signature.key_prefix else ""
    return prefix + ENCODE[signature.key_encoding](raw)


def _sign(
    source: Source, secret: Secret, url: str, body: BinaryIO | None, **options: Any
) -> SignedRequest:
    return sign_test(source, secret, url, body.read() if body else None, **options)
