"""Find deliveries, and say where each one stands."""

import heapq
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import lru_cache, partial
from itertools import islice
from typing import Any, NamedTuple

import click

from hookgate.aws import Message, MessageError
from hookgate.aws.runtime.objects import list_objects
from hookgate.aws.storage import parking
from hookgate.aws.storage.archive import Archived
from hookgate.aws.storage.backlog import Entry, Job
from hookgate.aws.storage.journeys import (
    DEAD,
    DELIVERED,
    FAILED,
    RETRYING,
    SKIPPED,
    WAITING,
    Attempt,
    Journey,
    journey_of,
)
from hookgate.aws.storage.keys import key_for_id, key_of_test
from hookgate.aws.storage.outbox import MAIN
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.archive_reader import ArchiveReader, Selection, in_parallel
from hookgate_cli.queries.text_search import contains
from hookgate_cli.queries.whereabouts import UNKNOWN, Whereabouts
from hookgate_cli.terminal.moments import stamp_at
from hookgate_cli.terminal.replies import advice, one_line

OnLook = Callable[[], object]

UNDELIVERED = (DEAD, RETRYING, WAITING)  # the worst first
ONLY_BY_KEY = "If its source has no archive, give just its whole key, which `hookgate tail` shows"


class Row(NamedTuple):
    """A delivery in a list."""

    archived: Archived  # with no name if the archive has no copy
    routes: dict[str, str]  # each route's state


class Found(NamedTuple):
    """One delivery, in full."""

    archived: Archived
    message: Message | None
    was_sent_to_main_queue: bool
    is_parked: bool  # even now
    journeys: list[Journey]
    others: list[str]  # the keys of earlier deliveries under the same ID


class Deliveries:
    """Finds deliveries in the archive, and joins them with their attempts."""

    def __init__(self, stack: Stack, tenant: str | None = None) -> None:
        """A sender's ID is unique only within one tenant."""
        self._stack = stack
        self.archive = ArchiveReader(stack)
        self.tenant = tenant
        self.whereabouts = Whereabouts(stack)
        self._as_of_now = self.whereabouts.as_of_now

    def key_for(self, source: str, delivery_id: str) -> str:
        return key_for_id(f"{source}/{self.tenant}" if self.tenant else source, delivery_id)

    def find(
        self,
        source: str | None,
        wanted: Selection,
        state: str | None,
        text: str | None,
        on_look: OnLook,
    ) -> Iterator[Row]:
        """Oldest first."""
        if state and state != DELIVERED:
            found = self.in_state(state, source, wanted, on_look)
        else:
            found = self.archive.find(
                [source] if source else self.archive.sources(), wanted, on_look
            )
        rows = self.with_states(self.containing(found, text) if text else found, at_once=not text)
        rows = (
            map(self.with_every_route, rows) if text else in_parallel(self.with_every_route, rows)
        )
        return (row for row in rows if state != DELIVERED or DELIVERED in row.routes.values())

    def in_state(
        self,
        state: str,
        source: str | None,
        wanted: Selection,
        on_look: OnLook,
        *,
        newest_first: bool = False,
    ) -> Iterator[Archived]:
        """From an index of those that are not delivered, so the archive is not gone through."""
        since = wanted.since or ""
        until = wanted.until or ""
        journeys = self.journeys_in_state(state, since, until, newest_first=newest_first)
        ours = _once_each(each for each in journeys if source in (None, each.source))
        for archived in in_parallel(self._archived, ours):
            on_look()
            if self.archive.is_wanted(archived, wanted):
                yield archived

    def journeys_in_state(
        self, state: str, since: str, until: str, *, newest_first: bool
    ) -> Iterator[Journey]:
        recorded_as = [state]
        if state == WAITING and self.whereabouts.paused:
            recorded_as.append(RETRYING)
        read = partial(self._stack.journeys.in_state, newest_first=newest_first)
        found = heapq.merge(
            *(read(each, since, until) for each in recorded_as),
            key=lambda each: each.received_at,
            reverse=newest_first,
        )
        return (each for each in map(self._as_of_now, found) if each.state == state)

    def _archived(self, journey: Journey) -> Archived:
        return self.archive.at(journey.source, journey.received_at, journey.key) or _stand_in(
            journey
        )

    def containing(self, found: Iterable[Archived], text: str) -> Iterator[Archived]:
        def if_it_has(each: Archived) -> Archived | None:
            return each if self.has_in_body(each, text) else None

        return filter(None, in_parallel(if_it_has, found))

    def has_in_body(self, archived: Archived, text: str) -> bool:
        message = self.archive.read(archived)
        return bool(message and contains(message, text))

    def with_states(self, found: Iterable[Archived], *, at_once: bool = True) -> Iterator[Row]:
        """`at_once` looks up many in one call. Otherwise each is given as soon as it is found."""
        found = iter(found)
        while batch := list(islice(found, 100 if at_once else 1)):
            wanted = [(each.key, route) for each in batch for route in self._routes]
            states: defaultdict[str, dict[str, str]] = defaultdict(dict)
            for journey in self._stack.journeys.of_many(wanted) if wanted else ():
                states[journey.key][journey.route] = self._as_of_now(journey).state
            yield from (Row(each, dict(sorted(states[each.key].items()))) for each in batch)

    @property
    def _routes(self) -> list[str]:
        """Not only a source's own, since `replay --route` can send a delivery to any."""
        routes = self._stack.sources.routes.values() if self._stack.release.records_attempts else ()
        return [route.name for route in routes if route.kind != "queue"]

    def one(self, key_or_id: str, source: str | None, on_look: OnLook) -> Found:
        """By its key, the start of its key, or the sender's ID. Of several, the latest."""
        copies = self.archive.latest(self.sources(source), self.matcher(key_or_id), on_look)
        keys_that_start_so = {each.key for each in copies if each.key.startswith(key_or_id)}
        if may_be_a_key(key_or_id) and len(keys_that_start_so) > 1:
            raise click.ClickException("several keys start so; give more of it")
        copies = copies or self.unarchived(key_or_id, source)
        if not copies:
            raise click.ClickException(
                f"the archive has no delivery with that key or ID (a key needs 8 digits or more). "
                f"{ONLY_BY_KEY}"
            )
        latest = copies[-1]
        found = self.in_full(latest)
        if not (found.message or found.journeys):
            found = found._replace(journeys=self._in_backlogs({latest.key}))
        others = dict.fromkeys(each.key for each in copies if each.key != latest.key)
        return found._replace(others=list(others))

    def sources(self, source: str | None) -> list[str]:
        return [source] if source else self.archive.sources()

    def matcher(self, key_or_id: str) -> Callable[[Archived], bool]:
        wanted = [Selection(delivery_id=key_or_id, tenant=self.tenant)]
        if may_be_a_key(key_or_id):
            wanted.append(Selection(key=key_or_id, tenant=self.tenant))
        return lambda each: any(self.archive.is_wanted(each, way) for way in wanted)

    def unarchived(self, key_or_id: str, source: str | None) -> list[Archived]:
        """A source with no archive still has its attempts recorded. Oldest first."""
        if not self._stack.release.records_attempts:
            return []

        def ours(journeys: Iterable[Journey]) -> list[Journey]:
            return [
                each
                for each in journeys
                if source in (None, each.source) and self.tenant in (None, each.tenant)
            ]

        names = [source] if source else self._stack.sources.declared
        keys = {self.key_for(name, key_or_id) for name in names}
        keys |= set(map(key_of_test, keys))
        if re.fullmatch("[0-9a-f]{64}", key_or_id):
            keys.add(key_or_id)
        found = (
            ours(each for key in keys for each in self._stack.journeys.of(key))
            or ours(self._undelivered_with_id(key_or_id))
            or ours(self._in_backlogs(keys))
            or ours(self._in_backlogs(set(), key_or_id))
        )
        return sorted(map(self._archived, {each.key: each for each in found}.values()))

    def _undelivered_with_id(self, delivery_id: str) -> Iterator[Journey]:
        """For a sender such as GitHub, whose key cannot be worked out from the ID alone."""
        for state in UNDELIVERED:
            journeys = self._stack.journeys.in_state(state, "", "")
            yield from (each for each in journeys if each.delivery_id == delivery_id)

    def _in_backlogs(self, keys: set[str], delivery_id: str | None = None) -> list[Journey]:
        """A backlog outlasts the archive and the record of attempts. An ID takes reading it all."""
        found = []
        for job in self.backlog_jobs(lambda key: key in keys or delivery_id is not None):
            if job.message.key in keys or job.message.delivery_id == delivery_id:
                found.append(journey_of(job, RETRYING if job.failures else WAITING, None, 0, 0))
        return list(map(self._as_of_now, found))

    def backlog_jobs(self, is_wanted: Callable[[str], bool]) -> Iterator[Job]:
        """Of every route, those with a wanted key."""
        backlog = self._stack.backlog

        def read(route: str, entry: Entry) -> Job | None:
            with suppress(MessageError):
                return backlog.read(route, entry.name)
            return None

        for route in backlog.routes():
            entries = (entry for entry in backlog.entries(route) if is_wanted(entry.key))
            yield from filter(None, in_parallel(partial(read, route), entries))

    def in_full(self, archived: Archived) -> Found:
        message, sent_to = self.archive.read_with_destinations(archived) or (None, None)
        journeys = self.journeys(archived.key)
        is_parked = archived.outcome == "parked" and self._is_parked(archived)
        journeys += self._unrecorded(archived, sent_to or [], journeys)
        was_sent = MAIN in (sent_to or ()) and not is_parked
        return Found(archived, message, was_sent, is_parked, sorted(journeys), others=[])

    def _unrecorded(
        self, archived: Archived, sent_to: list[str], recorded: list[Journey]
    ) -> list[Journey]:
        routes = set(sent_to) - {MAIN, *(each.route for each in recorded)}
        if not self._stack.release.records_attempts:
            return [Journey(archived.key, route, WAITING) for route in routes]
        sent_at = datetime.fromisoformat(archived.received_at).timestamp() if routes else 0
        return [self.whereabouts.with_no_record(archived.key, name, sent_at) for name in routes]

    def with_every_route(self, row: Row) -> Row:
        """A route may have been removed since, or the router may not have taken it yet."""
        each = row.archived
        may_be_routed = any(
            route.takes(each.source) for route in self._stack.sources.routes.values()
        )
        if row.routes or each.outcome == "filtered" or not may_be_routed:
            return row
        routes = _routes_sent_to(self._stack, each)
        if not routes:
            return row
        journeys = self.journeys(each.key)
        journeys += self._unrecorded(each, routes, journeys)
        return Row(each, {journey.route: journey.state for journey in journeys})

    def _is_parked(self, each: Archived) -> bool:
        start = f"{parking.PREFIX}{each.received_at}_{each.key}_"
        return any(list_objects(self._stack.s3, self._stack.outputs["BucketName"], start))

    def at(self, source: str, received_at: str, key: str) -> Found | None:
        """One that a listing has named, with no search."""
        archived = self.archive.at(source, received_at, key)
        if not archived and self._stack.release.records_attempts:
            archived = next(map(_stand_in, self._stack.journeys.of(key)), None)
        return self.in_full(archived) if archived else None

    def journeys(self, key: str) -> list[Journey]:
        found = self._stack.journeys.of(key) if self._stack.release.records_attempts else []
        return list(map(self._as_of_now, found))


@lru_cache(maxsize=1000)  # it never changes, and the page asks again every few seconds
def _routes_sent_to(stack: Stack, each: Archived) -> list[str]:
    try:
        _, sent_to = ArchiveReader(stack).read_with_destinations(each) or (None, None)
    except MessageError:  # opening it will say so
        return []
    return [route for route in sent_to or () if route != MAIN]


def standing(row: Row) -> str:
    """The worst of its states on routes. With none, what the receiver did with it."""
    states = (DEAD, UNKNOWN, RETRYING, WAITING, FAILED, DELIVERED, SKIPPED)
    return next((each for each in states if each in row.routes.values()), row.archived.outcome)


def _once_each(journeys: Iterable[Journey]) -> Iterator[Journey]:
    """A delivery is in the index once for each route, and those entries share their time."""
    moment = ""
    seen = set[str]()
    for each in journeys:
        if each.received_at != moment:
            moment = each.received_at
            seen = set()
        if each.key not in seen:
            seen.add(each.key)
            yield each


def _stand_in(journey: Journey) -> Archived:
    return Archived(
        received_at=journey.received_at,
        source=journey.source,
        key=journey.key,
        outcome="queued",
        event_type=journey.event_type,
        delivery_id=journey.delivery_id,
        name="",
        is_cut=False,
        tenant=journey.tenant,
        is_test=journey.is_test,
    )


def may_be_a_key(text: str) -> bool:
    """Or the start of one. Anything shorter is taken for an ID."""
    return bool(re.fullmatch("[0-9a-f]{8,64}", text))


def archived_json(each: Archived) -> dict[str, Any]:
    return {k: v for k, v in each._asdict().items() if k not in ("name", "is_cut")}


def journey_json(journey: Journey) -> dict[str, Any]:
    return {
        "route": journey.route,
        "state": journey.state,
        "next_attempt_at": stamp_at(journey.next_attempt_at) if journey.next_attempt_at else None,
        "attempts": list(map(attempt_json, journey.attempts)),
    }


def attempt_json(attempt: Attempt) -> dict[str, Any]:
    readable = {"summary": one_line(attempt.reply) or None, "advice": advice(attempt)}
    return {**attempt._asdict(), "at": stamp_at(attempt.at), **readable}
