"""Search a log group backwards from now.

CloudWatch Logs reads only oldest first. So the search takes one stretch of time after another,
each longer and older than the last, and its caller stops when it has found enough.
"""

import math
from collections.abc import Iterator
from typing import Any

from hookgate.aws.runtime.clients import Services

STEPS_BACK = (60, 600, 3600, 6 * 3600, 86400, 7 * 86400, 31 * 86400, math.inf)
CLOCK_SECONDS = 60  # how far the caller's clock may be behind the log's

LogEvents = list[dict[str, Any]]


def stretches(
    clients: Services, group: str, pattern: str, since: float, now: float
) -> Iterator[Iterator[LogEvents]]:
    """The latest first. Each gives its pages, oldest first."""
    earliest = int(max(since, 0) * 1000)
    end = int((now + CLOCK_SECONDS) * 1000)
    for step in STEPS_BACK:
        start = int(max(since, now - step, 0) * 1000)
        request = {"logGroupName": group, "filterPattern": pattern}
        yield _pages(clients, {**request, "startTime": start, "endTime": end})
        if start <= earliest:
            return
        end = start - 1


def _pages(clients: Services, request: dict[str, Any]) -> Iterator[LogEvents]:
    while True:
        page = clients.logs.filter_log_events(**request)
        yield page["events"]
        if not page.get("nextToken"):  # an empty page does not mean that the search is over
            return
        request["nextToken"] = page["nextToken"]
