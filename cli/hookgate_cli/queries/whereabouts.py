"""Is a delivery still on its way? Its record may be out of date, so look where it must be."""

import time
from functools import cached_property
from itertools import islice

from hookgate.aws.storage.journeys import RETRYING, WAITING, Journey
from hookgate_cli.deployed.stack import Stack

UNKNOWN = "unknown"  # not on its way, and with no record of how it ended
SETTLED_SECONDS = 120  # by then a step shows in the backlog, and in SQS's counts
QUEUE_SECONDS = 10 * 86400  # how long the routing queue keeps a message
MOST_LISTED = 2000


class Whereabouts:
    """Checks a delivery's record against the queue and the backlogs."""

    def __init__(self, stack: Stack, most_listed: int | None = MOST_LISTED) -> None:
        """A backlog with more than `most_listed` entries is taken to hold what the records say."""
        self._stack = stack
        self._most_listed = most_listed
        self._began_at = time.time()
        self._keys: dict[str, set[str] | None] = {}

    def as_of_now(self, journey: Journey) -> Journey:
        if journey.state in (WAITING, RETRYING) and not self._may_be_in_backlog(journey):
            # Read it again, since it may have been sent while we looked.
            found = self._stack.journeys.of_many([(journey.key, journey.route)])
            latest = next(found, journey)
            journey = journey._replace(state=latest.state, next_attempt_at=latest.next_attempt_at)
            if latest.state in (WAITING, RETRYING) and not self._may_be_elsewhere(latest):
                return journey._replace(state=UNKNOWN, next_attempt_at=None)
        if journey.state == RETRYING and journey.route in self.held:
            is_paused = journey.route in self.paused
            return journey._replace(state=WAITING if is_paused else RETRYING, next_attempt_at=None)
        return journey

    def _may_be_elsewhere(self, journey: Journey) -> bool:
        """It may be about to enter the backlog. If S3 refused it, it waits on the routing queue."""
        if self._is_recent(journey.changed_at):
            return True
        return self._is_recent(journey.next_attempt_at or 0) and self._is_anything_queued

    def with_no_record(self, key: str, route: str, sent_at: float) -> Journey:
        """One that was put on the routing queue, and that no router has recorded."""
        journey = Journey(key, route, WAITING)
        if self.may_be_queued(sent_at) or self._may_be_in_backlog(journey):
            return journey
        return self.as_of_now(journey)

    def may_be_queued(self, sent_at: float) -> bool:
        if self._is_recent(sent_at):
            return True
        return self._began_at - sent_at < QUEUE_SECONDS and self._is_anything_queued

    def is_in_backlog(self, key: str, route: str) -> bool:
        return key in (self._backlog_keys(route) or ())

    def _may_be_in_backlog(self, journey: Journey) -> bool:
        keys = self._backlog_keys(journey.route)
        return keys is None or journey.key in keys

    def _backlog_keys(self, route: str) -> set[str] | None:
        if route not in self._keys:
            entries = list(islice(self._stack.backlog.still_to_send(route), self._most_listed))
            is_whole = len(entries) != self._most_listed
            self._keys[route] = {each.key for each in entries} if is_whole else None
        return self._keys[route]

    def _is_recent(self, moment: float) -> bool:
        return moment > self._began_at - SETTLED_SECONDS

    @cached_property
    def _is_anything_queued(self) -> bool:
        """A parked delivery will be put on the queue."""
        stack = self._stack
        queue = "RoutingQueueUrl"
        return bool(stack.depth(queue) or stack.in_flight(queue) or stack.is_anything_parked())

    @cached_property
    def paused(self) -> set[str]:
        return {name for name, is_paused in self.held.items() if is_paused}

    @cached_property
    def held(self) -> dict[str, bool]:
        """The routes on which no retry comes at its time, and whether that is for a pause."""
        routes = self._stack.sources.routes if self._stack.release.records_attempts else {}
        held = {}
        for name, route in routes.items():
            controls = self._stack.controls.read(name).applied_to(route)
            if controls.paused_at or controls.down_since(self._began_at):
                held[name] = bool(controls.paused_at)
        return held
