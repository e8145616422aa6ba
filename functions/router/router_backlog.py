"""Work through one route's backlog, as its only worker.

Each route has an invocation of its own, so none waits for another. Since a route has just one, a
rate is only a gap between two starts, and a pause is only a reason to stop.
"""

import math
import os
import zlib
from collections.abc import Callable
from functools import partial
from typing import Protocol

from hookgate.aws.runtime.clients import AWS_ERRORS
from hookgate.aws.runtime.report import Report
from hookgate.aws.storage.backlog import Backlog, Entry
from hookgate.aws.storage.message import MessageError
from hookgate.aws.storage.route_controls import Controls, RouteControls
from router_attempts import Attempts, Retry, Success
from router_first_attempts import CONTROLS_SECONDS

LEASE_SECONDS = 50  # outlasts the longest attempt, so that none is made by two workers at once
MARGIN_SECONDS = 50  # of the function's time, to finish what has been started
SOON_SECONDS = 65  # it waits for what is due this soon; the next worker starts within a minute
POLL_SECONDS = 2
MAX_BYTES_AT_ONCE = 24 << 20


class Threads(Protocol):
    size: int

    def start(self, work: Callable[[], None]) -> None: ...
    def wait(self, seconds: float) -> None:
        """Returns early when some work ends."""


class Worker:
    def __init__(
        self, route: str, attempts: Attempts, threads: Threads, publish: Callable[[Report], None]
    ) -> None:
        self._name, self._route = route, attempts.targets.sources.routes.get(route)
        self._attempts, self._threads, self._publish = attempts, threads, publish
        self._clock, settings = attempts.clock, attempts.settings
        self._backlog = Backlog(attempts.clients, settings.bucket_name)
        self._table = RouteControls(attempts.clients, settings.route_table_name)
        self._id = os.urandom(16).hex()
        self._digest = zlib.crc32(repr(self._route).encode())
        self._controls = Controls()
        self._stop_at = self._renewed_at = self._next_start_at = self._takes_over_until = 0.0
        self._has_lease = False
        self._running: dict[str, int] = {}  # each entry's name, and its size
        self._unreadable: set[str] = set()
        self._failure: Exception | None = None

    def run(self, seconds: float) -> None:
        self._stop_at = self._clock.now() + seconds - MARGIN_SECONDS
        has_work = self._has_work()
        if has_work and self._controls.route_digest != self._digest:
            # A worker from before a deploy sees this when it next renews its lease, and stops.
            self._table.set(self._name, route_digest=self._digest)
            self._takes_over_until = self._clock.now() + LEASE_SECONDS
        while has_work and self._take_lease():
            try:
                self._work()
            finally:
                while self._running:
                    self._threads.wait(1)
                self._release()
            if self._failure:
                raise self._failure
            if self._clock.now() >= self._stop_at:
                return
            # A router that saw our lease a moment ago has started no worker for what it added.
            self._clock.sleep(CONTROLS_SECONDS + 1)
            has_work = self._has_work()

    @property
    def _is_paused(self) -> bool:
        return bool(self._route and self._controls.paused_at)

    def _has_work(self) -> bool:
        controls = self._controls = self._table.read(self._name)
        if self._is_paused:
            return False
        entries = self._backlog.entries(self._name)
        first = next((each for each in entries if each.name not in self._unreadable), None)
        if first is None:
            if controls.retry_asked_at:  # or it would cut short the wait after a later failure
                self._table.set(self._name, retry_asked_at=0)
            return False
        is_forced = controls.retry_asked_at or controls.retry_before or not self._route
        return bool(is_forced or first.due_at <= self._clock.now() + SOON_SECONDS)

    def _take_lease(self) -> bool:
        """Waits only for a worker that is about to stop, so that the route does not stand idle."""
        while not self._renew():
            self._controls = self._table.read(self._name)
            stops_in = self._controls.worker_stops_at - self._clock.now()
            if self._clock.now() < self._takes_over_until:
                stops_in = 1
            if not -MARGIN_SECONDS < stops_in < SOON_SECONDS:
                return False
            self._clock.sleep(max(stops_in, 0.25))
        self._next_start_at = max(self._next_start_at, self._controls.next_start_at)
        return True

    def _renew(self) -> bool:
        """Take or keep the lease, and see what the user has asked for meanwhile."""
        now = self._renewed_at = self._clock.now()
        controls = self._write_lease(now, until=now + LEASE_SECONDS)
        if controls and controls.retry_asked_at and not controls.paused_at and now < self._stop_at:
            controls = self._table.set(self._name, retry_asked_at=0, retry_before=now)
        self._controls = controls or self._controls
        self._has_lease = controls is not None
        return self._has_lease

    def _release(self) -> None:
        self._write_lease(self._clock.now(), until=0)
        self._has_lease = False

    def _write_lease(self, now: float, until: float) -> Controls | None:
        """With what the routers and the next worker need to know. None if another has the lease."""
        times = {"leased_until": until, "worker_stops_at": self._stop_at, "worked_at": now}
        if self._has_lease:
            times["next_start_at"] = self._next_start_at
        if (slow_until := self._attempts.slow_until.get(self._name, 0)) > now:
            times["slow_until"] = slow_until
        controls = self._table.lease(self._name, self._id, now, **times)
        if controls and controls.route_digest != self._digest:  # a deploy has changed the route
            self._stop_at = min(self._stop_at, now)
        return controls

    def _may_go_on(self) -> bool:
        now = self._clock.now()
        if self._has_lease and now - self._renewed_at >= CONTROLS_SECONDS:
            self._renew()
        is_in_time = now < self._stop_at
        return self._has_lease and is_in_time and not (self._is_paused or self._failure)

    def _work(self) -> None:
        while self._may_go_on():
            has_started, next_due_at = self._start_what_is_due()
            until_due = next_due_at - self._clock.now()
            if has_started:
                continue
            if until_due > SOON_SECONDS and not self._running:
                return
            self._threads.wait(max(0, min(POLL_SECONDS, until_due)))

    def _start_what_is_due(self) -> tuple[bool, float]:
        """Whether there was anything, and when the next one is due."""
        has_started, next_due_at = False, math.inf
        retry_before = self._controls.retry_before if self._route else math.inf
        for entry in self._backlog.entries(self._name):
            if entry.name in self._running or entry.name in self._unreadable:
                continue
            if not self._may_go_on():
                return has_started, 0
            if entry.due_at <= self._clock.now() or entry.since <= retry_before:
                if not self._wait_for_turn(entry):
                    return has_started, 0
                self._running[entry.name], has_started = entry.size, True
                self._threads.start(partial(self._attempt, entry))
                continue
            next_due_at = min(next_due_at, entry.due_at)
            if not retry_before:
                break
        if retry_before and retry_before == self._controls.retry_before:  # that request is met
            self._controls = self._table.set(self._name, retry_before=0)
        return has_started, next_due_at

    def _wait_for_turn(self, entry: Entry) -> bool:
        while self._may_go_on():
            sizes, now = list(self._running.values()), self._clock.now()
            is_full = (
                len(sizes) >= self._threads.size or sum(sizes) + entry.size > MAX_BYTES_AT_ONCE
            )
            if sizes and is_full:
                self._threads.wait(1)
            elif now < self._next_start_at:
                self._clock.sleep(min(self._next_start_at - now, CONTROLS_SECONDS))
            else:
                if self._route and (rate := self._route.max_per_second):
                    # At speed, every start is a little late, and must not hold back the next.
                    due_at = max(self._next_start_at, now - 0.1) if rate >= 1 else now
                    self._next_start_at = due_at + 1 / rate
                return True
        return False

    def _attempt(self, entry: Entry) -> None:
        report = Report()
        report.fields |= {"route": self._name, "key": entry.key}
        try:
            if job := self._backlog.read(self._name, entry):
                result = self._attempts.make(job, self._controls, report)
                if isinstance(result, Success):
                    self._attempts.record_alone(result)
                elif isinstance(result, Retry):
                    self._backlog.add(result.job, result.due_at, self._clock.now())
            self._backlog.remove(entry)  # last: a crash can repeat a delivery, but lose none
        except MessageError as error:  # it stays, but holds nothing up
            self._unreadable.add(entry.name)
            report.fault("RouteFailed", error)
        except Exception as error:
            # The entry is still due, so going on would try it again at once, over and over.
            report.fault("BacklogFailed", error)
            self._failure = error if isinstance(error, AWS_ERRORS) else RuntimeError(report.faults)
        finally:
            try:
                if report.metrics:
                    self._publish(report)
            finally:
                del self._running[entry.name]
