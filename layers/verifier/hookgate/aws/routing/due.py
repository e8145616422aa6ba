"""Which entries of one route's backlog are due. It lists one page at a time."""

import math
from collections import deque
from collections.abc import Container

from hookgate.aws.routing.attempts import LONGEST_WAIT_SECONDS, gap_after
from hookgate.aws.storage.backlog import Backlog, Entry
from hookgate.aws.storage.route_controls import Controls

POLL_SECONDS = 2  # from one pass over a backlog to the next


class Due:
    """The entries of one backlog that may be handed out now."""

    def __init__(self, backlog: Backlog, route: str) -> None:
        self._backlog = backlog
        self._route = route
        self.entries: deque[Entry] = deque()  # listed, due, and not handed out yet
        self.next_at = 0.0  # when there will be more, as far as the last pass could see
        self._after = ""
        self._next_pass_at = 0.0
        self._probes = 0

    def refill(self, controls: Controls, now: float, taken: Container[str]) -> None:
        if self.entries or now < self._next_pass_at:
            return
        page, last = self._backlog.page(self._route, self._after)
        if not self._after:
            self.next_at = math.inf
        # An entry that `route retry` or a recovery has made due can lie this far ahead.
        horizon = max(now, max(controls.retry_before, controls.recovered_at) + LONGEST_WAIT_SECONDS)
        for entry in page:
            if entry.name in taken:
                continue
            if is_due(entry, controls, now):
                self.entries.append(entry)
                continue
            self.next_at = min(self.next_at, entry.due_at)
            if entry.due_at > horizon:
                last = ""
                break
        self._after = last
        self._next_pass_at = now if last else now + POLL_SECONDS

    @property
    def has_more(self) -> bool:
        return bool(self.entries or self._after)

    def look_again(self) -> None:
        """Start the next listing from the top, where some entries were left."""
        self._after = ""
        self.next_at = 0

    def probe(self, controls: Controls, now: float, taken: Container[str]) -> Entry | None:
        """One that has never been tried, or else the one that was tried longest ago.

        It takes the newest and the oldest in turn, to get past a run that the app refuses.
        """
        self.entries.clear()
        self.look_again()
        page, _ = self._backlog.page(self._route, "")
        free = [each for each in page if each.name not in taken]
        allowed = [
            each for each in free if is_due(each, controls, now) or not _has_retry_after(each)
        ]
        if not allowed:
            self.next_at = min((each.due_at for each in free), default=math.inf)
        self._probes += 1
        untried = [each for each in allowed if not each.failures]
        if untried:
            return untried[-1] if self._probes % 2 else untried[0]
        return min(allowed, key=lambda each: each.since, default=None)


def is_due(entry: Entry, controls: Controls, now: float) -> bool:
    if entry.due_at <= now or entry.since <= controls.retry_before:
        return True
    return entry.since <= controls.recovered_at and not _has_retry_after(entry)


def _has_retry_after(entry: Entry) -> bool:
    """Whether the app asked for a longer wait than it would have had anyway."""
    return entry.due_at - entry.since > gap_after(max(entry.failures, 1), jitter=1) + 1
