"""The time, passed in so that tests and the fault simulation can own it."""

import time


class Clock:
    """The real time. Tests pass in another."""

    # Wall time, since leases are compared across machines and Lambda freezes idle processes.
    def now(self) -> float:
        return time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)
