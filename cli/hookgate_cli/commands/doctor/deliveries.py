"""The main job, shown through the public URL."""

import hashlib
import time
import urllib.error
from collections.abc import Iterator
from dataclasses import replace

import click

from hookgate import SecretError, SignedRequest, Source
from hookgate.aws.storage.keys import keys_for_delivery
from hookgate.aws.storage.message import MAX_MESSAGE_BYTES
from hookgate.aws.storage.outbox import body_object
from hookgate.signing.as_sender.signer import why_cannot_sign
from hookgate.signing.secret import Secret, check_secret, generate_secret
from hookgate_cli.commands.doctor.findings import Finding, attempt
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.secrets.stored_secrets import read_stored
from hookgate_cli.sending.probe import TEST_TYPE, ReceiverReply, post, sign_test, verified
from hookgate_cli.terminal.console import say

SLOW_MILLISECONDS = 2000  # Slack, Zoom and Discord hang up at 3 s
_GATEWAY_REMEDIES = {
    403: "Check the custom domain's mapping, and any proxy in front of it.",
    404: "Check public_url, and the custom domain's mapping.",
    429: "Raise the stack's RateLimit and BurstLimit.",
}


def check(stack: Stack, name: str | None) -> Iterator[Finding]:
    if stack.parameters.get("TruststoreUri"):
        remedy = "Have a sender send a test, and watch: hookgate tail"
        yield Finding("delivery", "skip", "Mutual TLS admits only your senders.", remedy)
        return
    names = [name] if name else sorted(stack.stages_in_use, key=lambda each: each != "github")
    for source in map(stack.source, names):
        obstacle = _obstacle(source, chosen=bool(name))
        if not obstacle:
            try:
                secret = check_secret(source.scheme, read_stored(stack, source))
            except (click.ClickException, SecretError):
                obstacle = f"it has no usable secret (hookgate secret set {source.name})"
            else:
                yield from _exercise(stack, source, secret)
                return
    detail = f"Cannot test '{name}': {obstacle}." if name else "No source can be tested."
    remedy = "Choose, with --source, one that has a shared secret stored and no events filter."
    yield Finding("delivery", "fail" if name else "skip", detail, remedy)


def _obstacle(source: Source, *, chosen: bool) -> str | None:
    scheme = source.scheme
    reason = why_cannot_sign(scheme)
    if reason:
        return reason
    if source.tenants:
        return "each of its tenants has a secret of its own (hookgate send --tenant)"
    if not source.wants([TEST_TYPE]):
        return f"its events filter would drop {TEST_TYPE}"
    if scheme.signatures[0].location.fields[0].kind == "json" and not scheme.signatures[0].signed:
        return "its bodies are changed, to take the secret out"
    if scheme.equal_bodies_are_distinct and not scheme.delivery_id:
        return "its sender's repeats cannot be recognised"
    if source.allowed_ips and not chosen:
        return "it admits only some addresses"
    return None


def _exercise(stack: Stack, source: Source, secret: Secret) -> Iterator[Finding]:
    say(
        f"This queues two test deliveries for '{source.name}', with the header x-hookgate-test, "
        "which your consumer or a route may get. It reads none of your messages.\n",
        err=True,
    )
    url = stack.signed_url(source)
    honest = sign_test(source, secret, url)
    try:
        first = post(stack.url(source), honest)
    except urllib.error.URLError as error:
        detail = f"{stack.url(source)} does not answer: {error.reason}"
        remedy = "Check this machine's network, and a custom domain's DNS record."
        yield Finding("delivery", "fail", detail, remedy)
        return
    yield _judge("delivery", "A signed delivery", first, "queued")
    if first.outcome != "queued":
        return
    repeat = post(stack.url(source), honest)
    yield _judge("repeat", "The same one again", repeat, "duplicate")
    forged = sign_test(source, replace(secret, listed=(generate_secret(source.scheme),)), url)
    yield _judge(
        "forgery", "One under another secret", post(stack.url(source), forged), "signature_mismatch"
    )
    detail = f"{first.milliseconds} ms, then {repeat.milliseconds} ms, measured from this machine."
    if first.milliseconds > SLOW_MILLISECONDS:
        remedy = "Some senders wait only 3 s. A larger ReceiverMemory shortens a cold start."
        yield Finding("latency", "warn", detail, remedy, first.milliseconds)
    else:
        yield Finding("latency", "pass", detail, None, first.milliseconds)
    large = sign_test(source, secret, url, padding=MAX_MESSAGE_BYTES)
    reply = post(stack.url(source), large)
    yield _judge("large body", "One of 1 MiB", reply, "queued")
    if reply.outcome == "queued":
        key = reply.key or _key_on_an_older_stack(source, secret, large)
        yield from attempt("bucket", lambda stack: [_stored(stack, source, key, large)], stack)


def _judge(title: str, what: str, reply: ReceiverReply, expected: str) -> Finding:
    if reply.outcome == expected:
        return Finding(title, "pass", f"{what} got {reply}.", None, reply.milliseconds)
    if reply.outcome == "parked":
        remedy = "SQS did not take it, so it waits in S3. `hookgate tail` names the error."
    elif reply.outcome:
        remedy = "`hookgate tail` names the cause, and `hookgate docs troubleshooting` explains it."
    else:
        remedy = _GATEWAY_REMEDIES.get(reply.status, "The gateway's access log gives the error.")
    return Finding(
        title, "fail", f"{what} got {reply}, not {expected}.", remedy, reply.milliseconds
    )


def _key_on_an_older_stack(source: Source, secret: Secret, sent: SignedRequest) -> str:
    keys = keys_for_delivery(source, verified(source, secret, sent), time.time())
    return (keys.real or keys).key


def _stored(stack: Stack, source: Source, key: str, sent: SignedRequest) -> Finding:
    name = body_object(source.name, key, hashlib.sha256(sent.body).hexdigest())
    stored = stack.client("s3").get_object(Bucket=stack.outputs["BucketName"], Key=name)["Body"]
    if stored.read() == sent.body:
        return Finding("bucket", "pass", "The large body is in S3, byte for byte.")
    remedy = "Find what else writes to the bucket."
    return Finding("bucket", "fail", "The large body in S3 is not what was sent.", remedy)
