"""`explain`: find out why a signature fails, offline."""

import re
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import click

from hookgate import Scheme, VerificationError
from hookgate.signing.secret import parse_secret
from hookgate_cli.commands.explain import guesses
from hookgate_cli.commands.explain.capture import Capture, read_capture
from hookgate_cli.commands.explain.guesses import Guess, Reading
from hookgate_cli.project.sources_file import find_source, local_sources, sources_option
from hookgate_cli.terminal.console import json_option, plain, print_json, read_secret, say
from hookgate_cli.terminal.flags import stack_options

Finding = dict[str, str]
A_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command()
@click.argument("file", type=A_FILE, required=False)
@click.option("--scheme", "scheme_name", help="Built in, or from sources.toml.")
@click.option("--source", "source_name", help="Use this source's scheme, constants and public_url.")
@click.option(
    "--header", "-H", "headers", multiple=True, metavar="'NAME: VALUE'", help="With --body."
)
@click.option("--body", type=A_FILE, help="A file that holds only the body, in place of FILE.")
@click.option("--url", help="The URL that the sender calls, if the file shows another.")
@click.option("--now", type=float, help="When it arrived, in Unix seconds. Raw HTTP does not say.")
@click.option("--constant", "constants", multiple=True, metavar="NAME=VALUE")
@sources_option
@json_option
@stack_options
def explain(
    file: Path | None,
    scheme_name: str | None,
    source_name: str | None,
    headers: tuple[str, ...],
    body: Path | None,
    url: str | None,
    now: float | None,
    constants: tuple[str, ...],
    sources_file: Path | None,
    as_json: bool,
) -> None:
    """Check a captured request, and name the mistake if it fails.

    The secret comes from a prompt, standard input or HOOKGATE_SECRET.
    """
    if bool(scheme_name) == bool(source_name):
        raise click.UsageError("pass --scheme or --source, and not both")
    sources = local_sources(sources_file)
    known = {}
    if source_name:
        source = find_source(sources, source_name, "sources.toml (see --sources)")
        scheme = source.scheme
        url = url or source.public_url
        known = dict(source.constants)
    else:
        scheme = sources.scheme(str(scheme_name))
        scheme = replace(scheme, late_seconds=scheme.retry_seconds)  # as at a source
    if not scheme.needs_secret:
        raise click.ClickException(
            f"'{scheme.name}' is checked against the sender's own keys, which explain does not "
            "fetch; `hookgate tail` gives the receiver's reason"
        )
    capture = _capture(file, headers, body)
    if url:
        query = "".join((capture.url or "").partition("?")[1:])
        capture = replace(capture, url=url if "?" in url else url + query)
    capture = replace(capture, received_at=capture.received_at if now is None else now)
    # Read as the receiver reads a stored value, so that both come to the same verdict.
    known |= dict(each.partition("=")[::2] for each in constants)
    attempts = [
        Reading(scheme, capture, each, known) for each in parse_secret(read_secret()).candidates
    ]
    attempt = next(filter(_signature_matches, attempts), attempts[0])

    failure = attempt.failure()
    others = [sources.scheme(name) for name in sources.scheme_names] if failure else []
    others = [each for each in others if each.needs_secret and not each.needs_constants]
    findings = diagnose(attempt, others) if failure else []
    if as_json:
        print_json(
            {"valid": not failure, "reason": failure and failure.reason, "findings": findings}
        )
    elif failure:
        say(plain(f"Refused as {scheme.name} ({failure.reason})."))
        for each in findings:
            say(f"\n{plain(each['finding'])}\nTo mend it: {plain(each['remedy'])}")
    else:
        say(f"Valid: the request passes as {scheme.name}.")
    if failure:
        raise SystemExit(1)


def _capture(file: Path | None, headers: tuple[str, ...], body: Path | None) -> Capture:
    if file and not (headers or body):
        return read_capture(file.read_bytes(), time.time())
    if file or not body:
        raise click.UsageError("pass a FILE that holds the request, or else --header and --body")
    if not all(re.match(r"[\w.-]+:", each) for each in headers):
        raise click.UsageError("write each --header as 'Name: value'")
    head = "\n".join(["POST /", *headers]).encode("utf-8", "surrogateescape")
    return replace(read_capture(head, time.time()), body=body.read_bytes())


def diagnose(attempt: Reading, others: list[Scheme]) -> list[Finding]:
    """The one or two mistakes whose undoing makes the signature match, then any in its time."""
    if _signature_matches(attempt):
        return _about_the_time(attempt)
    for trail in _trails(attempt, others):
        if _signature_matches(trail[-1].attempt):
            found = [_finding(each.code, each.finding, each.remedy) for each in trail]
            return found + _about_the_time(trail[-1].attempt)
    return [_nothing_fits(attempt)]


def _trails(attempt: Reading, others: list[Scheme]) -> Iterator[list[Guess]]:
    setups = [*guesses.about_the_secret(attempt), *guesses.about_the_signature(attempt)]
    for guess in chain(
        setups,  # first, since a second header such as GitHub's SHA-1 one fits another scheme
        guesses.about_the_scheme(attempt, others),
        guesses.about_the_body(attempt),
        guesses.about_the_url(attempt),
        guesses.about_the_header(attempt),
        guesses.about_the_separators(attempt),
    ):
        yield [guess]
    # Two at once. Only a set-up that reaches the comparison can be mended by another body.
    for first in setups:
        seconds = guesses.about_the_signature(first.attempt)
        failure = first.attempt.failure()
        if (
            failure
            and failure.reason == "signature_mismatch"
            and len(attempt.capture.body) < 1 << 18
        ):
            seconds = chain(seconds, guesses.about_the_body(first.attempt))
        for second in seconds:
            yield [first, second]


def _signature_matches(attempt: Reading) -> bool:
    failure = attempt.failure()
    return not failure or failure.reason in (
        "timestamp_stale",
        "timestamp_future",
        "timestamp_malformed",
    )


def _about_the_time(attempt: Reading) -> list[Finding]:
    failure = attempt.failure()
    if not failure:
        return []
    for form in ("seconds", "milliseconds", "rfc3339"):
        other = attempt.signing(timestamp_format=form)
        # Within ten years of now is the right unit, whatever else is wrong with the clock.
        lenient = replace(other, scheme=replace(other.scheme, tolerance_seconds=10 * 365 * 86400))
        expected = attempt.scheme.signatures[0].timestamp_format
        if form != expected and not lenient.failure():
            finding = f"The signature is right, but its timestamp is in {form}, not {expected}."
            remedy = guesses.own_scheme(attempt, f'timestamp_format = "{form}"')
            return [_finding("timestamp_unit", finding, remedy)]
    if failure.reason == "timestamp_malformed":
        finding = f"The signature is right, but its timestamp cannot be read: {failure.detail}."
        return [_finding(failure.reason, finding, "Have the sender send it in that form.")]
    return [
        _finding(
            "clock_skew",
            f"The signature is right, but the timestamp is {failure.detail}: "
            "clock skew, or an old request.",
            "Correct the sender's clock, or raise tolerance_seconds on the source. "
            "For a request captured earlier, pass --now with the time at which it arrived.",
        )
    ]


def _nothing_fits(attempt: Reading) -> Finding:
    failure = attempt.failure() or VerificationError("signature_mismatch")
    if failure.reason != "signature_mismatch":
        remedy = "Check the scheme and the secret, and that the capture holds every header."
        if attempt.scheme.signs_url and not attempt.capture.url:
            remedy = "This sender signs the URL; pass it with --url."
        return _finding(failure.reason, f"It cannot be checked: {failure.detail}.", remedy)
    if "gzip" in attempt.capture.headers.get("content-encoding", "").lower():
        finding = "The body is gzipped, and hookgate checks only the bytes that arrive."
        return _finding("compressed", finding, "Turn compression off at the sender.")
    remedy = (
        "Copy the secret from the sender again (test and live modes, and each endpoint, have "
        "their own), and capture the body before anything can touch it."
    )
    if attempt.scheme.signs_url:
        remedy += " This sender signs the URL too: try --url with the address registered there."
    return _finding("unknown", "No known mistake fits: the secret or the body differs.", remedy)


def _finding(code: str, finding: str, remedy: str) -> Finding:
    return {"code": code, "finding": finding, "remedy": remedy}
