"""Find and read archived deliveries, oldest first, holding only a few at a time."""

import heapq
import re
from collections import defaultdict, deque
from collections.abc import Callable, Container, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import takewhile
from typing import Any, TypeVar

import click
from botocore.exceptions import ClientError

from hookgate.aws import Message
from hookgate.aws.runtime.clients import error_code
from hookgate.aws.runtime.objects import list_folders, list_objects
from hookgate.aws.storage.archive import PREFIX, Archived, position, read_copy, read_name
from hookgate.config.event_filter import matches, names_of, with_synonyms
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.terminal.console import plain
from hookgate_cli.terminal.moments import read_moment, stamp

T = TypeVar("T")
R = TypeVar("R")

READ_AHEAD = 8


def read_key(ctx: click.Context, option: click.Parameter, text: str | None) -> str | None:
    if text is not None and not re.fullmatch("[0-9a-f]{8,64}", text):
        raise click.BadParameter("a key is 64 hexadecimal digits; its first 8 or more will do")
    return text


def refuse_empty(ctx: click.Context, option: click.Parameter, text: str | None) -> str | None:
    """An unset shell variable must not choose every delivery."""
    if text is not None and not text.strip():
        raise click.BadParameter("it is empty")
    return text


def selection_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option("--tenant", help="Only this tenant's."),
        click.option(
            "--id", "delivery_id", callback=refuse_empty, help="The sender's ID for the delivery."
        ),
        click.option("--event", "events", multiple=True, help="A type, with * and ?. Repeatable."),
        click.option("--until", callback=read_moment, help="Like --since. Default: now."),
        click.option(
            "--since",
            callback=read_moment,
            help="Such as 2h, today or 2026-09-21T14:00 (UTC). Default: 1d, or all to find one.",
        ),
    ):
        command = option(command)
    return command


@dataclass
class Selection:
    """Which deliveries are wanted. Each field that is set narrows it."""

    since: str | None = None
    until: str | None = None
    events: tuple[str, ...] = ()
    delivery_id: str | None = None
    key: str | None = None
    after: str = ""  # where an interrupted run stopped: see `cursor`
    tenant: str | None = None

    def settle(self, *, is_a_search: bool = False) -> "Selection":
        """Fix both ends, so that a second look finds the same deliveries."""
        now = datetime.now(UTC)
        if self.since is None and not (self.key or self.delivery_id or is_a_search):
            end = datetime.fromisoformat(self.until) if self.until else now
            self.since = stamp(end - timedelta(days=1))
        # A minute on, in case this machine's clock is behind the gateway's.
        self.until = self.until or stamp(now + timedelta(minutes=1))
        if self.since and self.since > self.until:
            raise click.UsageError("--since is later than --until")
        return self


def cursor(each: Archived) -> str:
    return f"{each.received_at},{each.key}"


def in_parallel(work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """In order, with only a few under way at a time, however many there are."""
    ahead: deque[Future[R]] = deque()
    with ThreadPoolExecutor(READ_AHEAD) as pool:
        for item in items:
            ahead.append(pool.submit(work, item))
            if len(ahead) == READ_AHEAD:
                yield ahead.popleft().result()
        yield from (each.result() for each in ahead)


class ArchiveReader:
    """Lists and reads the archive, or the dead letters' copies."""

    def __init__(self, stack: Stack, prefix: str = PREFIX) -> None:
        self._stack = stack
        self._prefix = prefix
        self._s3: Any = stack.client("s3")
        self._bucket = stack.outputs["BucketName"]

    def sources(self) -> list[str]:
        """Those with anything archived, even if they have since been removed."""
        return self._folders(self._prefix)

    def days(self, source: str) -> list[str]:
        """Those on which it has anything archived, oldest first."""
        return sorted(self._folders(f"{self._prefix}{source}/"))

    def find(
        self,
        sources: Iterable[str],
        wanted: Selection,
        on_look: Callable[[], object] = int,
        skipping: Container[str] = (),
    ) -> Iterator[Archived]:
        for each in heapq.merge(*(self._span(source, wanted) for source in sources)):
            on_look()
            if (
                cursor(each) > wanted.after
                and each.name not in skipping
                and self.is_wanted(each, wanted)
            ):
                yield each

    def latest(
        self, sources: list[str], is_it: Callable[[Archived], bool], on_look: Callable[[], object]
    ) -> list[Archived]:
        """All that fit on the latest day that has any, oldest first."""
        days: defaultdict[str, list[str]] = defaultdict(list)
        for source in sources:
            for day in self.days(source):
                days[day].append(source)
        for day in sorted(days, reverse=True):
            listed = self.find(days[day], Selection(f"{day}T00", f"{day}T24"), on_look)
            found = list(filter(is_it, listed))
            if found:
                return found
        return []

    def latest_days_first(self, source: str, since: str = "") -> Iterator[Archived]:
        for day in reversed(self.days(source)):
            if f"{day}T24" > since:
                yield from self._span(source, Selection(max(since, f"{day}T00"), f"{day}T24"))

    def read(self, each: Archived) -> Message | None:
        """None if it has expired since it was listed."""
        found = self.read_with_destinations(each)
        return found[0] if found else None

    def read_with_destinations(self, each: Archived) -> tuple[Message, list[str] | None] | None:
        if not each.name:
            return None
        try:
            found = self._s3.get_object(Bucket=self._bucket, Key=each.name)
        except ClientError as error:
            if error_code(error) == "NoSuchKey":
                return None
            raise
        return read_copy(found["Body"].read())

    def read_all(self, found: Iterable[Archived]) -> Iterator[tuple[Archived, Message | None]]:
        return in_parallel(lambda each: (each, self.read(each)), found)

    def at(self, source: str, received_at: str, key: str) -> Archived | None:
        """In one call, as its name starts with these."""
        start = position(source, received_at, self._prefix)
        names = list_objects(self._s3, self._bucket, f"{start},{key}")
        return next((read_name(name) for name, _ in names), None)

    def _span(self, source: str, wanted: Selection) -> Iterator[Archived]:
        since = max(wanted.since or "", wanted.after.partition(",")[0])
        start = position(source, since, self._prefix)
        listed = list_objects(self._s3, self._bucket, f"{self._prefix}{source}/", start)
        found = filter(None, (read_name(name) for name, _ in listed))
        return takewhile(lambda each: each.received_at < (wanted.until or "~"), found)

    def is_wanted(self, each: Archived, wanted: Selection) -> bool:
        if not each.key.startswith(wanted.key or "") or wanted.tenant not in (None, each.tenant):
            return False
        if not (wanted.events or wanted.delivery_id):
            return True
        message = self.read(each) if each.is_cut else None
        ids, types = (
            (text or "").split(",")
            for text in ((message or each).delivery_id, (message or each).event_type)
        )
        if wanted.delivery_id and wanted.delivery_id not in (*ids, ",".join(ids)):
            return False
        if not wanted.events or (any(types) and matches(wanted.events, types)):
            return True
        # A name such as pull_request.opened is only in the body.
        source = self._stack.sources.get(each.source)
        if source and source.scheme.event_names and (message := message or self.read(each)):
            types += names_of(source.scheme, message.request())
        elif source:
            types += with_synonyms(source.scheme, types)
        return any(types) and matches(wanted.events, types)

    def _folders(self, prefix: str) -> list[str]:
        return list_folders(self._s3, self._bucket, prefix)


def describe_archived(each: Archived) -> str:
    path = f"{each.source}/{each.tenant}" if each.tenant else each.source
    words = [f"{each.received_at[:19]}Z", path, f"{each.outcome:<9}", each.event_type or "-"]
    words += [f"id={each.delivery_id or '-'}", f"key={each.key}"]
    return plain("  ".join(words)) + ("  (test)" if each.is_test else "")


def why_none(stack: Stack, name: str | None, wanted: Selection) -> str:
    source = stack.sources.get(name) if name else None
    if not (source.archive if source else stack.sources.archives):
        what = f"'{source.name}' is not" if source else "Nothing is"
        return f"{what} archived; set archive = true in sources.toml, and deploy."
    since = f" since {wanted.since[:16]} UTC; --since looks further back" if wanted.since else ""
    return f"No archived delivery matches{since}."
