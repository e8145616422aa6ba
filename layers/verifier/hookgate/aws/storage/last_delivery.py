"""When a source last had an authentic delivery.

The receiver's log already says so, and reading it there costs a delivery nothing. For a source with
`expect_every_seconds`, a sweep copies the time to the table, where it outlasts the log.
"""

import json
from typing import Any, NamedTuple

from hookgate.aws.runtime.clients import Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.log_search import stretches
from hookgate.aws.runtime.table import Table, number_in, seconds

AUTHENTIC = ("queued", "parked", "duplicate", "filtered")
# Anyone can get a 2xx for an unsigned handshake, and so could fill the pages of a search.
_NO_STRANGER = '$.status < 300 && $.outcome != "handshake"'
LATE_SECONDS = 300  # a line can reach the log well after its time
NEAR_ENOUGH_SECONDS = 60
MAX_PAGES = 40
MAX_SECONDS = 15


class LastDelivery(NamedTuple):
    """What the table remembers of a source's last delivery."""

    at: float = 0  # 0 if none is known
    watched_since: float = 0  # since when the sweep has seen all of the log
    read_until: float = 0  # `at` accounts for all of the log before this


class Search(NamedTuple):
    """What a search of the log found."""

    at: float  # 0 if there was none
    is_complete: bool  # False if the log was too long to read through, so `at` may be too early


def read_last_delivery(table: Table, source: str) -> LastDelivery:
    item = table.get(f"last-delivery#{source}")
    return LastDelivery(*(number_in(item, name) for name in LastDelivery._fields))


def save_last_delivery(table: Table, source: str, last: LastDelivery) -> None:
    table.put(f"last-delivery#{source}", {k: seconds(v) for k, v in last._asdict().items()})


def search_log(clients: Services, group: str, source: str, since: float, clock: Clock) -> Search:
    now = clock.now()
    pattern = f'{{ $.source = "{source}" && {_NO_STRANGER} }}'
    newest = 0.0
    pages = 0
    for stretch in stretches(clients, group, pattern, since, now):
        for events in stretch:
            times = [each["timestamp"] / 1000 for each in events if _counts(each, source)]
            newest = max([newest, *times])
            pages += 1
            if newest > now - NEAR_ENOUGH_SECONDS:  # a busy source, whose pages are many
                return Search(newest, is_complete=True)
            if pages == MAX_PAGES or clock.now() > now + MAX_SECONDS:
                return Search(newest, is_complete=False)
        if newest:
            break
    return Search(newest, is_complete=True)


def _counts(event: dict[str, Any], source: str) -> bool:
    try:
        line = json.loads(event["message"])
        return line["source"] == source and line["outcome"] in AUTHENTIC and not line.get("test")
    except (ValueError, KeyError, TypeError):
        return False
