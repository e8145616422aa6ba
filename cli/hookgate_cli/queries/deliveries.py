"""Find deliveries, and say where each one stands."""

import heapq
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple

import click

from hookgate.aws import Message
from hookgate.aws.storage.archive import Archived
from hookgate.aws.storage.journeys import DELIVERED, RETRYING, WAITING, Journey
from hookgate.aws.storage.keys import key_for_id
from hookgate.aws.storage.outbox import MAIN
from hookgate_cli.moments import stamp_at
from hookgate_cli.queries.archive_reader import ArchiveReader, Selection, in_parallel
from hookgate_cli.queries.text_search import contains
from hookgate_cli.stack import Stack

OnLook = Callable[[], object]


class Row(NamedTuple):
    archived: Archived  # with no name if the archive has no copy
    routes: dict[str, str]  # each route's state


class Found(NamedTuple):
    """One delivery, in full."""

    archived: Archived
    message: Message | None
    sent_to: list[str] | None  # None if that is not known
    journeys: list[Journey]
    others: list[str]  # the keys of earlier deliveries under the same ID


class Deliveries:
    def __init__(self, stack: Stack, tenant: str | None = None) -> None:
        """A sender's ID is unique only within one tenant."""
        self._stack, self.archive, self._tenant = stack, ArchiveReader(stack), tenant

    def key_for(self, source: str, delivery_id: str) -> str:
        return key_for_id(f"{source}/{self._tenant}" if self._tenant else source, delivery_id)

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
        since, until = wanted.since or "", wanted.until or ""
        journeys = self.journeys_in_state(state, since, until, newest_first=newest_first)
        ours = _once_each(each for each in journeys if source in (None, each.source))
        for archived in in_parallel(self._archived, ours):
            on_look()
            if self.archive.is_wanted(archived, wanted):
                yield archived

    def journeys_in_state(
        self, state: str, since: str, until: str, *, newest_first: bool
    ) -> Iterator[Journey]:
        recorded_as = [WAITING, RETRYING] if state == WAITING and self._paused else [state]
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
            message = self.archive.read(each)
            return each if message and contains(message, text) else None

        return filter(None, in_parallel(if_it_has, found))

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
        routes = self._stack.sources.routes.values() if self._stack.records_attempts else ()
        return [route.name for route in routes if route.kind != "queue"]

    def one(self, key_or_id: str, source: str | None, on_look: OnLook) -> Found:
        """By its key, the start of its key, or the sender's ID. Of several, the latest."""
        copies = self.archive.latest(self.sources(source), self.matcher(key_or_id), on_look)
        if len({each.key for each in copies if each.key.startswith(key_or_id)}) > 1:
            raise click.ClickException("several keys start so; give more of it")
        if copies:
            others = list(dict.fromkeys(e.key for e in copies if e.key != copies[-1].key))
            return self.in_full(copies[-1])._replace(others=others)
        if unarchived := self.unarchived(key_or_id, source):
            found = self.in_full(unarchived)
            return found._replace(journeys=found.journeys or self._in_backlogs({unarchived.key}))
        raise click.ClickException("the archive has no delivery with that key or ID")

    def sources(self, source: str | None) -> list[str]:
        return [source] if source else self.archive.sources()

    def matcher(self, key_or_id: str) -> Callable[[Archived], bool]:
        is_key = re.fullmatch("[0-9a-f]{8,64}", key_or_id)
        by_id = Selection(delivery_id=key_or_id, tenant=self._tenant)
        return lambda each: bool(
            (is_key and each.key.startswith(key_or_id)) or self.archive.is_wanted(each, by_id)
        )

    def unarchived(self, key_or_id: str, source: str | None) -> Archived | None:
        """A source with no archive still has its attempts recorded."""
        if not self._stack.records_attempts:
            return None
        names = [source] if source else self._stack.sources.declared
        keys = [key_or_id] if re.fullmatch("[0-9a-f]{64}", key_or_id) else []
        keys += [self.key_for(name, key_or_id) for name in names]
        for key in keys:
            if journeys := self._stack.journeys.of(key):
                return self._archived(journeys[0])
        return next(map(self._archived, self._in_backlogs(set(keys))), None)

    def _in_backlogs(self, keys: set[str]) -> list[Journey]:
        """A backlog outlasts the archive and the record of attempts."""
        backlog, found = self._stack.backlog, []
        for route in backlog.routes():
            for entry in backlog.entries(route):
                if entry.key in keys and (job := backlog.read(route, entry)):
                    message, state = job.message, RETRYING if job.failures else WAITING
                    facts = (message.received_at, message.event_type, message.delivery_id)
                    journey = Journey(entry.key, route, state, message.source, *facts)
                    found.append(journey._replace(tenant=message.tenant))
        return list(map(self._as_of_now, found))

    def in_full(self, archived: Archived) -> Found:
        message, sent_to = self.archive.read_with_destinations(archived) or (None, None)
        journeys = self.journeys(archived.key)
        # A route that has no record of it has not taken it off the routing queue yet.
        untried = set(sent_to or ()) - {MAIN, *(each.route for each in journeys)}
        journeys += [Journey(archived.key, route, WAITING) for route in untried]
        return Found(archived, message, sent_to, sorted(journeys), [])

    def at(self, source: str, received_at: str, key: str) -> Found | None:
        """One that a listing has named, with no search."""
        archived = self.archive.at(source, received_at, key)
        if not archived and self._stack.records_attempts:
            archived = next(map(_stand_in, self._stack.journeys.of(key)), None)
        return self.in_full(archived) if archived else None

    def journeys(self, key: str) -> list[Journey]:
        found = self._stack.journeys.of(key) if self._stack.records_attempts else []
        return list(map(self._as_of_now, found))

    def _as_of_now(self, journey: Journey) -> Journey:
        """A pause holds up a retry too, without its record being rewritten."""
        if journey.state == RETRYING and journey.route in self._paused:
            return journey._replace(state=WAITING, next_attempt_at=None)
        return journey

    @cached_property
    def _paused(self) -> set[str]:
        return {name for name in self._routes if self._stack.controls.read(name).paused_at}


def _once_each(journeys: Iterable[Journey]) -> Iterator[Journey]:
    """A delivery is in the index once for each route, and those entries share their time."""
    moment, seen = "", set[str]()
    for each in journeys:
        if each.received_at != moment:
            moment, seen = each.received_at, set()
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
    )


def journey_json(journey: Journey) -> dict[str, Any]:
    return {
        "route": journey.route,
        "state": journey.state,
        "next_attempt_at": stamp_at(journey.next_attempt_at) if journey.next_attempt_at else None,
        "attempts": [{**each._asdict(), "at": stamp_at(each.at)} for each in journey.attempts],
    }
