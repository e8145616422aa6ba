"""max_per_second: each request has a turn, booked in the routes' table, which all routers share.

A request waits for its turn when it is signed and connected. If it is late even so, it takes
another. So a stall, a doubled hint or a second router can delay requests, but never bunch them.
"""

import threading

from hookgate.aws.runtime.clients import AWS_ERRORS
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.storage.route_controls import RouteControls

LATE_SECONDS = 0.03  # how late a request may leave. As much again is allowed for its way.


class NoTurn(Exception):
    """The request was not sent. That is no failure, and the delivery stays where it is."""


def gap_between_turns(rate: float) -> float:
    """Wide enough that a late request and a punctual one cannot crowd into one second."""
    return (1 + 2 * LATE_SECONDS) / rate


class Turns:
    """For a few requests that are made together. One call to the table books for them all."""

    def __init__(
        self, table: RouteControls, clock: Clock, route: str, gap: float, count: int, latest: float
    ) -> None:
        self._table = table
        self._clock = clock
        self._route = route
        self._gap = gap
        self._latest = latest
        self._unserved = count
        self._booked: list[float] = []
        self._lock = threading.Lock()

    def wait(self) -> None:
        while True:
            turn = self._take()
            self._clock.sleep(max(0, turn - self._clock.now()))
            if self._clock.now() <= turn + LATE_SECONDS:
                return
            with self._lock:
                self._unserved += 1

    def _take(self) -> float:
        with self._lock:
            if not self._booked:
                self._booked = self._book(max(1, self._unserved))
            self._unserved -= 1
            return self._booked.pop(0)

    def _book(self, count: int) -> list[float]:
        earliest = self._clock.now() + LATE_SECONDS  # about when the table will have answered
        if earliest > self._latest:
            raise NoTurn
        try:
            first = self._table.book(self._route, count * self._gap, earliest, self._latest)
        except AWS_ERRORS as error:
            raise NoTurn from error
        if first is None:
            raise NoTurn
        return [first + n * self._gap for n in range(count)]
