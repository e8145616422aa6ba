"""`replay`: send archived deliveries again."""

import shlex
import sys
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import click
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from hookgate import Source
from hookgate.aws import Message
from hookgate.aws.storage.archive import Archived
from hookgate.aws.storage.journeys import Attempt
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.archive_reader import (
    ArchiveReader,
    Selection,
    cursor,
    describe_archived,
    read_key,
    selection_options,
    why_none,
)
from hookgate_cli.queries.missed import Missed
from hookgate_cli.queries.replay import queue_again, renamed
from hookgate_cli.sending.local_app import LocalApp, header_option, read_url, why_refused
from hookgate_cli.terminal.console import counting, plain, say
from hookgate_cli.terminal.flags import source_argument, stack_options
from hookgate_cli.terminal.moments import stamp

Send = Callable[[Message], Attempt | None]  # gives the app's refusal, if there is one
TYPES_SHOWN = 10


@click.command()
@source_argument
@selection_options
@click.option("--key", callback=read_key, help="Only the delivery with this key.")
@click.option("--route", help="Send to this route only, whether or not it matches.")
@click.option("--to", callback=read_url, help="Post from this machine to this URL instead.")
@header_option
@click.option("--again", is_flag=True, help="Give each a new key, so that the work is redone.")
@click.option("--skip-filtered", is_flag=True, help="Leave out those that the filter dropped.")
@click.option("--missed", is_flag=True, help="Only those that --route, or the filter, missed.")
@click.option("--rate", type=click.FloatRange(0, min_open=True), help="At most this many a second.")
@click.option("--after", default="", help="Resume here. An interrupted replay prints the value.")
@click.option("--dry-run", is_flag=True, help="List what would be sent.")
@click.option("--yes", "-y", is_flag=True, help="Do not ask first.")
@stack_options
def replay(name: str, **flags: Any) -> None:
    """Send archived deliveries again, oldest first, to where they would go today."""
    if flags["route"] and flags["to"]:
        raise click.UsageError("pass --route or --to, not both")
    if flags["headers"] and not flags["to"]:
        raise click.UsageError("--header goes with --to; a route has headers of its own")
    stack = Stack()
    source = stack.source(name)
    archive = ArchiveReader(stack)
    wanted = Selection(**{option: flags[option] for option in Selection.__match_args__})
    usual_since = replace(wanted).settle().since or ""
    # A dead letter is at least three days old, so what a route has lost is looked for at any age.
    wanted.settle(is_a_search=bool(flags["missed"] and flags["route"]))
    if flags["route"]:
        stack.route(flags["route"])
    missed = Missed(stack, source, flags["route"], new_since=usual_since)

    def chosen(tick: Callable[[], object] = int) -> Iterator[Archived]:
        found = missed.find(wanted, tick) if flags["missed"] else archive.find([name], wanted, tick)
        if flags["skip_filtered"]:
            found = (each for each in found if each.outcome != "filtered")
        return found

    with counting("Looked at") as tick:
        total, last = _announce(chosen(tick), flags)
    if missed.left_out:
        say(
            f"Left out: {len(missed.left_out)} older than a day, of which the route has no record. "
            "They expired on the routing queue, or were delivered before ArchiveDays was raised. "
            "To send them, add --since.",
            err=True,
        )
    if not total and flags["missed"]:
        say("Nothing was missed, apart from any that are still on their way.", err=True)
        if source.routes and not flags["route"]:
            say("For what a route did not get, add --route NAME.", err=True)
        return
    if not total:
        say(why_none(stack, name, wanted), err=True)
        return
    if flags["missed"] and flags["route"]:
        _warn_if_unrecorded(archive, next(chosen(), None))
    if flags["dry_run"]:
        return
    send: Send
    if flags["to"]:
        send = _to_app(LocalApp(source, flags["to"], flags["headers"]))
    elif flags["missed"]:
        send = missed.send
    else:
        send = _to_queues(stack, source, flags["route"])
    if not flags["yes"]:
        click.confirm("Send them?", abort=True, err=True)
    # Not what has arrived since we asked.
    wanted.until = stamp(datetime.fromisoformat(last) + timedelta(milliseconds=1))
    run = Run(send, flags["rate"], uuid.uuid4().hex if flags["again"] else None, bool(flags["to"]))
    try:
        run.send_all(archive.read_all(chosen()), total)
    except BaseException:
        command = _resume_command(
            stack, name, replace(wanted, after=run.done or wanted.after), flags
        )
        say(f"\nStopped after {run.sent} of {total}. To go on:\n  {plain(command)}", err=True)
        raise
    refused = f" The app refused {run.refused}." if run.refused else ""
    say(f"Replayed {run.sent} of {total}.{refused}")
    if run.refused:
        raise SystemExit(1)


class Run:
    """One replay, which knows how far it has got."""

    def __init__(
        self, send: Send, rate: float | None, salt: str | None, is_to_url: bool = False
    ) -> None:
        self._is_to_url = is_to_url
        self._send = send
        self._gap = 1 / rate if rate else 0
        self._salt = salt
        self.sent = 0
        self.refused = 0
        self.done = ""

    def send_all(self, found: Iterator[tuple[Archived, Message | None]], total: int) -> None:
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        due = time.monotonic()
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as progress:
            for each, message in progress.track(found, total, description="Sending"):
                if message and message.is_large_test and self._is_to_url:
                    print(
                        f"Skipped a test of a large body: {describe_archived(each)}",
                        file=sys.stderr,
                    )
                elif message:
                    time.sleep(max(0, due - time.monotonic()))
                    due = time.monotonic() + self._gap
                    refusal = self._send(renamed(message, self._salt))
                    if refusal:
                        self.refused += 1
                        print(
                            f"{refusal.status}  {describe_archived(each)}{why_refused(refusal)}",
                            file=sys.stderr,
                        )
                    self.sent += 1
                self.done = cursor(each)


def _announce(found: Iterator[Archived], flags: dict[str, Any]) -> tuple[int, str]:
    """Say what will be sent. Returns how many, and the time of the last."""
    types: Counter[str] = Counter()
    first = last = ""
    filtered = 0
    for each in found:
        kind = (each.event_type or "no type")[:60]
        types[kind if kind in types or len(types) < TYPES_SHOWN else "others"] += 1
        first = first or each.received_at
        last = each.received_at
        filtered += each.outcome == "filtered"
        if flags["dry_run"]:
            print(describe_archived(each))
    total = types.total()
    if total:
        where = flags["to"] or (flags["route"] and f"the route '{flags['route']}'")
        lines = [
            f"{total} deliver{'y' if total == 1 else 'ies'}, from {first[:19]} to {last[:19]} UTC:",
            *(f"  {count:>7}  {kind}" for kind, count in types.most_common()),
            f"They go to {where or 'the routes that match, or else the main queue'}.",
            "Each gets a new key, so the work is redone."
            if flags["again"]
            else "Each keeps its key, so an idempotent consumer does only what it missed.",
        ]
        if flags["route"] and not flags["missed"]:
            lines.append("The route's own sources and events do not apply; choose with --event.")
        if filtered and not flags["missed"]:
            lines.append(
                f"The filter dropped {filtered} of them; --skip-filtered leaves those out."
            )
        say("\n".join(map(plain, lines)), err=True)
    return total, last


def _warn_if_unrecorded(archive: ArchiveReader, oldest: Archived | None) -> None:
    """An earlier release did not record where it sent a delivery, so all of those look missed."""
    copy = oldest and archive.read_with_destinations(oldest)
    if copy and copy[1] is None:
        say(
            "The oldest were archived by an earlier release, and may have reached the route "
            "already. To leave them out, set --since to the time of the upgrade.",
            err=True,
        )


def _to_app(app: LocalApp) -> Send:
    def send(message: Message) -> Attempt | None:
        try:
            attempt = app.post(message)
        except OSError as error:
            raise click.ClickException(f"the app did not answer ({type(error).__name__})") from None
        return None if 200 <= (attempt.status or 0) < 300 else attempt

    return send


def _to_queues(stack: Stack, source: Source, route: str | None) -> Send:
    def send(message: Message) -> None:
        queue_again(stack, source, message, route)

    return send


def _resume_command(stack: Stack, name: str, wanted: Selection, flags: dict[str, Any]) -> str:
    values = {**flags, **vars(wanted), "id": wanted.delivery_id, **stack.flags}
    words = [
        "hookgate",
        "replay",
        name,
        *(w for event in wanted.events for w in ("--event", event)),
    ]
    for option in (
        "since",
        "until",
        "id",
        "key",
        "tenant",
        "route",
        "to",
        "rate",
        "after",
        *stack.flags,
    ):
        words += [f"--{option}", str(values[option])] if values[option] else []
    words += [
        f"--{each.replace('_', '-')}"
        for each in ("again", "skip_filtered", "missed", "yes")
        if flags[each]
    ]
    for header in flags["headers"]:  # a value may be a credential, so it is not repeated
        words += ["--header", f"{header}: ..."]
    return shlex.join(words)
