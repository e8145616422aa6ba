"""What `replay --missed` sends: what a destination wants today, has not got, and will not get."""

import heapq
import time
from collections.abc import Callable, Iterator
from datetime import datetime

from hookgate import Source
from hookgate.aws import Message
from hookgate.aws.storage.archive import DEAD_PREFIX, Archived
from hookgate.aws.storage.journeys import DEAD, DELIVERED, Journey
from hookgate.aws.storage.outbox import MAIN, destination_of, destinations_for
from hookgate.aws.storage.replays import Replay
from hookgate.config.event_filter import keeps, names_of
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.archive_reader import ArchiveReader, Selection, in_parallel
from hookgate_cli.queries.replay import send_to
from hookgate_cli.queries.whereabouts import UNKNOWN, Whereabouts


class Missed:
    """The deliveries of one source that a route or the main queue never got."""

    def __init__(self, stack: Stack, source: Source, route: str | None, new_since: str) -> None:
        """With no route, it looks only at what the filter dropped.

        A delivery from before `new_since` counts only if it is on record as meant for the route.
        """
        self._stack = stack
        self._source = source
        self._route = route
        self._new_since = new_since
        self._archive = ArchiveReader(stack)
        self._owed: dict[str, list[str]] = {}  # the destinations, for each key found
        self.left_out: set[str] = set()  # the keys of those with no record, from before `new_since`

    def find(self, wanted: Selection, on_look: Callable[[], object]) -> Iterator[Archived]:
        """Oldest first, and each key once."""
        self._owed = {}
        self._whereabouts = Whereabouts(self._stack, most_listed=None)
        found = self._archive.find([self._source.name], wanted, on_look)
        if self._route:
            dead = ArchiveReader(self._stack, DEAD_PREFIX).find([self._source.name], wanted)
            found = heapq.merge(found, dead)
            self._whereabouts.is_in_backlog("", self._route)  # list it once, not in each thread
        else:
            found = (each for each in found if each.outcome == "filtered")
        for each, owed in in_parallel(lambda each: (each, self._owed_to(each)), found):
            if owed and each.key not in self._owed:
                self._owed[each.key] = owed
                yield each

    def send(self, message: Message) -> None:
        """One that `find` has given, perhaps under a new key."""
        key = message.key if message.key in self._owed else message.replay_of or message.key
        send_to(self._stack, message, self._owed[key])
        for destination in self._owed[key] if self._stack.release.records_attempts else ():
            replay = Replay(time.time(), message.key)
            self._stack.replays.add(key, destination, replay, self._stack.archive_seconds)

    def _owed_to(self, each: Archived) -> list[str]:
        journeys = self._journeys(each.key)
        if self._route in journeys and journeys[self._route].state == DELIVERED:
            return []
        copy = self._archive.read_with_destinations(each)
        if not copy or (self._route and copy[0].is_test):
            return []
        request = copy[0].request()
        sent_to = copy[1] or []
        if not keeps(self._source.events, names_of(self._source.scheme, request)):
            return []
        wanting = destinations_for(self._source, request)
        if self._route:
            ours = [destination_of(r) for r in self._source.routes if r.name == self._route]
            wanting = [destination for destination in wanting if destination in ours]
        return [
            destination
            for destination in wanting
            if self._lacks(each, destination, journeys, was_sent=destination in sent_to)
        ]

    def _lacks(
        self, each: Archived, destination: str, journeys: dict[str, Journey], *, was_sent: bool
    ) -> bool:
        route = self._route or destination  # a route to the main queue may have led elsewhere
        journey = journeys.get(route)
        if destination == MAIN and was_sent:
            return False
        if not (journey or was_sent) and each.received_at < self._new_since:
            return False
        if route and self._whereabouts.is_in_backlog(each.key, route):
            return False
        if journey and not self._has_ended_badly(journey):
            return False
        if was_sent and not journey:
            received_at = datetime.fromisoformat(each.received_at).timestamp()
            # S3 can keep a copy a few days too long, after the record of its delivery has gone.
            has_expired = time.time() - received_at > self._stack.archive_seconds
            if has_expired and not each.name.startswith(DEAD_PREFIX):
                return False
            if self._whereabouts.with_no_record(each.key, route, received_at).state != UNKNOWN:
                return False
            # Its record is also gone if ArchiveDays was lower when it was delivered.
            if each.received_at < self._new_since and not each.name.startswith(DEAD_PREFIX):
                self.left_out.add(each.key)
                return False
        return not self._was_replayed(each.key, destination)

    def _was_replayed(self, key: str, destination: str) -> bool:
        """By an earlier run, whose copy has arrived or still may."""
        replay = (
            self._stack.replays.latest(key, destination)
            if self._stack.release.records_attempts
            else None
        )
        if not replay or destination == MAIN:
            return bool(replay)
        journey = self._journeys(replay.key).get(destination)
        if journey and journey.state == DEAD and replay.key != key:
            return True  # that copy is a dead letter of its own, and is found as one
        if journey and journey.changed_at >= replay.at:
            return not self._has_ended_badly(journey)
        if journey and journey.state == DELIVERED:  # by a router whose clock is behind ours
            return True
        return self._whereabouts.may_be_queued(replay.at) or self._whereabouts.is_in_backlog(
            replay.key, destination
        )

    def _has_ended_badly(self, journey: Journey) -> bool:
        return self._whereabouts.as_of_now(journey).state in (DEAD, UNKNOWN)

    def _journeys(self, key: str) -> dict[str, Journey]:
        found = self._stack.journeys.of(key) if self._stack.release.records_attempts else []
        return {each.route: each for each in found}
