"""A limit on work that anyone can cause, such as fetching a key."""

from collections import defaultdict, deque
from collections.abc import Hashable

from hookgate.aws.runtime.clock import Clock

PER_MINUTE = 6
MOST_REMEMBERED = 1000


class Ration:
    """A number of turns a minute, for each caller apart."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._taken_at: defaultdict[Hashable, deque[float]] = defaultdict(
            lambda: deque(maxlen=PER_MINUTE)
        )

    def take(self, *whose: Hashable) -> bool:
        """False if they have had their share of the last minute."""
        if len(self._taken_at) >= MOST_REMEMBERED and whose not in self._taken_at:
            del self._taken_at[next(iter(self._taken_at))]
        times = self._taken_at[whose]
        now = self._clock.now()
        if len(times) == PER_MINUTE and now - times[0] < 60:
            return False
        times.append(now)
        return True
