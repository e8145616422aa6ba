"""Follow the functions' logs: a line for each request, and one for each of a route's attempts."""

import heapq
import json
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from hookgate.aws.runtime.log_search import stretches
from hookgate_cli.deployed.stack import Stack

POLL_SECONDS = 2
LATE_MILLISECONDS = 60_000  # a line can arrive this long after newer ones from other containers
MOST_LINES = 2000
MOST_SECONDS = 8

Line = dict[str, Any]


class Latest(NamedTuple):
    """The last lines of a log that match a search."""

    lines: list[Line]  # newest first, each with its time as `at`
    is_whole: bool  # False if there were too many, or the search took too long


def latest(
    stack: Stack, group: str, pattern: str, is_wanted: Callable[[Line], bool], since: float
) -> Latest:
    now = time.time()
    lines: list[Line] = []
    for stretch in stretches(stack, group, pattern, since, now):
        for events in stretch:
            found = ({**read_line(each["message"]), "at": each["timestamp"]} for each in events)
            lines = heapq.nlargest(MOST_LINES, [*lines, *filter(is_wanted, found)], key=_time_of)
            if time.time() > now + MOST_SECONDS:
                return Latest(lines, is_whole=False)
        if len(lines) == MOST_LINES:
            return Latest(lines, is_whole=False)
    return Latest(lines, is_whole=True)


def _time_of(line: Line) -> int:
    return int(line["at"])


def follow(
    stack: Stack, name: str | None, since: float, until: float, *, with_attempts: bool = False
) -> Iterator[tuple[int, Line]]:
    """Each line with its time. It keeps looking for more up to the time `until`."""
    follower = Follower(stack, since, with_attempts=with_attempts)
    while True:
        for at, line in follower.new_lines():
            if name in (None, line.get("source")):
                yield at, line
        if time.time() >= until:
            return
        time.sleep(POLL_SECONDS)


class Follower:
    """Remembers how far the logs have been read."""

    def __init__(self, stack: Stack, since: float, *, with_attempts: bool) -> None:
        self._stack = stack
        self._groups = [stack.outputs["ReceiverLogGroup"]]
        if with_attempts and stack.release.logs_attempts:
            self._groups.append(stack.outputs["RouterLogGroup"])
        self._start = max(0, int(since * 1000))
        self._seen: dict[str, int] = {}

    def new_lines(self) -> Iterator[tuple[int, Line]]:
        """Those that have come since the last call, each with its time."""
        asked_at = int(time.time() * 1000)
        events = (_events(self._stack, group, self._start) for group in self._groups)
        for event in heapq.merge(*events, key=lambda each: each["timestamp"]):
            # Each line holds its time and a request's ID or a key, so no two are alike.
            is_new = event["message"] not in self._seen
            self._seen[event["message"]] = event["timestamp"]
            if is_new and (line := read_line(event["message"])):
                yield event["timestamp"], line
        self._start = max(self._start, asked_at - LATE_MILLISECONDS)
        self._seen = {text: at for text, at in self._seen.items() if at >= self._start}


def _events(stack: Stack, group: str, start: int) -> Iterator[dict[str, Any]]:
    pages = stack.client("logs").get_paginator("filter_log_events")
    for page in pages.paginate(logGroupName=group, startTime=start, filterPattern="outcome"):
        yield from page["events"]


def read_line(message: str) -> Line:
    """Empty unless it is one of ours."""
    try:
        line = json.loads(message)
    except ValueError:
        return {}
    return line if isinstance(line, dict) and "outcome" in line else {}
