"""How fast the dispatcher hands out one route's backlog.

Each route has a window: the number of entries that may be under way. It grows while attempts
succeed, and shrinks when they fail. While the route is down, one entry goes now and then.
"""

import math
import os
from collections import deque
from collections.abc import Iterable

from hookgate.aws.routing.due import POLL_SECONDS, Due
from hookgate.aws.routing.hints import START_SECONDS, Hint, HintResult
from hookgate.aws.routing.lease import LEASE_SECONDS
from hookgate.aws.routing.pacing import gap_between_turns
from hookgate.aws.routing.router import AT_ONCE, HOLD_UP_SECONDS
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.storage.route_controls import CONTROLS_SECONDS, Controls, RouteControls
from hookgate.config.routes import Route

TICK_SECONDS = 0.2  # how often the dispatcher looks for results, while hints are under way
PROBE_SECONDS = 12
# Of one hint, all of which a router holds in memory:
MAX_NAMES = 50
MAX_BYTES = 8 << 20


class Flow:
    """One route's window, and its hints that are under way."""

    def __init__(self, name: str, route: Route | None, due: Due, now: float) -> None:
        self._name = name
        self._route = route
        self._due = due
        self._began_at = now
        self._controls = Controls()
        self._window = 1
        self._next_hint_at = 0.0
        self._done = 0
        self._counting_since = 0.0
        self.under_way: dict[str, Hint] = {}
        self.stuck: dict[str, float] = {}  # names that are left alone, and until when
        self.rested_at = 0.0  # when it will have left the routers for as long as it last held one
        self._were_slow: deque[bool] = deque(maxlen=2)  # its latest hints

    def refresh(self, table: RouteControls, now: float) -> None:
        controls = table.read(self._name)
        if controls.route_digest:  # an earlier release's worker stops when this changes
            controls = table.set(self._name, route_digest=0)
        if controls.retry_asked_at and not controls.paused_at:
            controls = table.set(self._name, retry_asked_at=0, retry_before=now, failed_at=0)
        counted_for = now - self._counting_since
        if self._done and counted_for >= 2 * CONTROLS_SECONDS:  # for `status` and `doctor`
            table.set(self._name, worked_at=now, sent_per_second=self._done / counted_for)
            self._done = 0
        if not self._done:
            self._counting_since = now
        before = self._controls
        if (controls.recovered_at, controls.retry_before) > (
            before.recovered_at,
            before.retry_before,
        ):
            self._next_hint_at = 0  # which was the time of the next probe
        self._controls = controls.applied_to(self._route)
        if self._route is None or self._route.kind == "queue":  # no wait is for an app any more
            self._controls = self._controls._replace(retry_before=self._began_at)

    def settle(self, results: Iterable[HintResult], now: float) -> None:
        for result in results:
            hint = self.under_way.pop(result.hint_id, None)
            if hint:
                self._learn(hint, result, now)
        for hint in list(self.under_way.values()):
            if now > hint.start_by - START_SECONDS + LEASE_SECONDS:  # it, or its result, was lost
                del self.under_way[hint.hint_id]
                self._learn(hint, HintResult(hint.hint_id, untried=len(hint.names)), now)
        if self.stuck and min(self.stuck.values()) < now:
            self.stuck = {name: until for name, until in self.stuck.items() if until >= now}
            self._due.look_again()

    def _learn(self, hint: Hint, result: HintResult, now: float) -> None:
        self._window = max(1, self._window + result.done - 2 * result.failed - result.untried)
        if not hint.is_probe:
            self._done += result.done + result.failed
        if result.done or result.failed:
            self._were_slow.append(result.seconds > HOLD_UP_SECONDS)
            self.rested_at = now + result.seconds
        if result.stuck:
            self.stuck |= dict.fromkeys(hint.names, now + LEASE_SECONDS)
        if result.untried:
            self._due.look_again()
        if result.failed or result.done:
            self._due.next_at = 0  # some may be due again, which only the next pass can tell

    def is_slow(self, now: float) -> bool:
        """One slow reply is not enough. An app that is down is taken to hang, at first."""
        if self.is_down(now):
            return not self._were_slow or self._were_slow[-1]
        return list(self._were_slow) == [True, True]

    def is_down(self, now: float) -> bool:
        return bool(self._controls.down_since(now))

    def next_work_at(self, now: float) -> float:
        controls = self._controls
        if self.under_way:
            return now
        if controls.paused_at:
            return math.inf
        if controls.leased_until > now:
            return now + POLL_SECONDS
        ready_at = now if self._due.has_more else self._due.next_at
        return max(ready_at, self._allowed_at(now))

    def _allowed_at(self, now: float) -> float:
        if self.is_down(now):
            return max(self._next_hint_at, self._controls.failed_at + PROBE_SECONDS)
        return max(self._next_hint_at, self._controls.next_start_at - 1)

    def new_hints(self, most: int, clock: Clock) -> list[Hint]:
        """`most` is how many may be under way in all."""
        now = clock.now()
        controls = self._controls
        if controls.paused_at or controls.leased_until > now or now < self._allowed_at(now):
            return []
        if len(self.under_way) >= most:
            return []
        taken = set(self.stuck).union(*(hint.names for hint in self.under_way.values()))
        if self.is_down(now):
            return [] if self.under_way else self._probe(now, taken)
        self._due.refill(controls, now, taken)

        # After an outage or a pause, the window doubles only every other second.
        started_at = max(controls.recovered_at, controls.resumed_at, controls.retry_before)
        gentle = 2 ** min((now - started_at) / 2, 20)
        self._window = max(1, int(min(self._window, gentle, most * MAX_NAMES)))
        size = max(self._window // most, min(self._window, AT_ONCE))
        rate = self._route.max_per_second if self._route else None
        if rate:
            size = min(size, math.ceil(rate))

        hints = []
        while self._due.entries and len(self.under_way) < most and now >= self._next_hint_at:
            if sum(len(each.names) for each in self.under_way.values()) + size > self._window:
                break
            hints.append(self._hint(self._take(size), clock.now(), is_probe=False))
            if rate:
                self._next_hint_at = max(self._next_hint_at, now - TICK_SECONDS)
                self._next_hint_at += len(hints[-1].names) * gap_between_turns(rate)
        return hints

    def _probe(self, now: float, taken: set[str]) -> list[Hint]:
        self._window = 1
        self._next_hint_at = now + PROBE_SECONDS
        entry = self._due.probe(self._controls, now, taken)
        return [self._hint([entry.name], now, is_probe=True)] if entry else []

    def _take(self, most: int) -> list[str]:
        names: list[str] = []
        size = 0
        entries = self._due.entries
        while entries and len(names) < most and size < MAX_BYTES:
            size += entries[0].size
            names.append(entries.popleft().name)
        return names

    def _hint(self, names: list[str], now: float, *, is_probe: bool) -> Hint:
        hint = Hint(os.urandom(6).hex(), self._name, names, now + START_SECONDS, is_probe)
        self.under_way[hint.hint_id] = hint
        return hint
