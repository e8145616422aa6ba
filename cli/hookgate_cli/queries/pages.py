"""Deliveries a page at a time, newest first, and their numbers over time."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import groupby, islice
from typing import NamedTuple

from hookgate.aws.storage.archive import Archived
from hookgate.aws.storage.journeys import WAITING
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.archive_reader import Selection, cursor, in_parallel
from hookgate_cli.queries.deliveries import UNDELIVERED, Deliveries, Row, standing
from hookgate_cli.queries.newest_first import newest_first
from hookgate_cli.terminal.moments import stamp

ROWS = 50
SEARCH_SECONDS = 1.5
MOST_COUNTED = 20_000
COUNT_SECONDS = 10
MOST_BARS = 72
BAR_SECONDS = (1, 5, 15, 60, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, 86400, 7 * 86400)


@dataclass(frozen=True)
class Filters:
    """What the page's search form asks for."""

    source: str | None
    wanted: Selection
    state: str | None = None  # a route's state, "queued" or "filtered"
    text: str | None = None  # in the body, or else the ID or the key
    key_or_id: str | None = None

    @property
    def until(self) -> str:
        # A minute on, in case this machine's clock is behind the gateway's.
        return self.wanted.until or stamp(datetime.now(UTC) + timedelta(minutes=1))


class Page(NamedTuple):
    """One screenful of deliveries."""

    rows: list[Row]
    looked_at: int
    before: str | None  # where the next page starts, or None at the end


def page(stack: Stack, filters: Filters, before: str | None) -> Page:
    """It may be short, or empty: a long search returns now and then, to say how far it has got."""
    finder = Deliveries(stack)
    stop_at = time.monotonic() + SEARCH_SECONDS
    candidates = _candidates(stack, filters, before)
    rows: list[Row] = []
    looked_at = 0

    def if_wanted(each: Archived) -> Archived | None:
        if filters.state == "filtered" and each.outcome != "filtered":
            return None
        if filters.key_or_id and not finder.matcher(filters.key_or_id)(each):
            return None
        return each if finder.archive.is_wanted(each, filters.wanted) else None

    def if_it_has_the_text(each: Archived) -> Archived | None:
        text = str(filters.text)
        is_named_so = finder.matcher(text.strip())(each) if text.strip() else False
        return each if is_named_so or finder.has_in_body(each, text) else None

    def with_the_rest(row: Row) -> Row:
        if filters.state in UNDELIVERED and filters.state not in row.routes.values():
            journeys = finder.in_full(row.archived).journeys  # its route may have been removed
            return Row(row.archived, {each.route: each.state for each in journeys})
        return finder.with_every_route(row)

    while batch := list(islice(candidates, ROWS)):
        looked_at += len(batch)
        found: Iterator[Archived] = filter(None, in_parallel(if_wanted, batch))
        if filters.text:
            found = filter(None, in_parallel(if_it_has_the_text, found))
        for row in in_parallel(with_the_rest, finder.with_states(found)):
            if filters.state in (None, standing(row), *row.routes.values()):
                rows.append(row)
        if len(batch) == ROWS and (len(rows) >= ROWS or time.monotonic() > stop_at):
            return Page(rows, looked_at, cursor(batch[-1]))
    return Page(rows, looked_at, None)


def _candidates(stack: Stack, filters: Filters, before: str | None) -> Iterator[Archived]:
    finder = Deliveries(stack)
    since = filters.wanted.since or ""
    until = filters.until
    if before:  # others may share its millisecond
        until = stamp(datetime.fromisoformat(before.partition(",")[0]) + timedelta(milliseconds=1))
    if filters.state in UNDELIVERED:
        span = Selection(since, until)
        listed = finder.in_state(filters.state, filters.source, span, int, newest_first=True)
        moments = groupby(listed, key=lambda each: each.received_at)
        found: Iterator[Archived] = (
            each for _, same in moments for each in sorted(same, key=cursor, reverse=True)
        )
    else:
        found = newest_first(stack, finder.sources(filters.source), since, until)
    return (each for each in found if not before or cursor(each) < before)


class Chart(NamedTuple):
    """Numbers of deliveries, in bars of equal time."""

    start: int  # in Unix seconds
    step: int
    bars: list[Counter[str]]  # each counts "fine", "filtered", "waiting" and "failing"
    is_whole: bool  # False if it holds only the newest


def chart(stack: Stack, filters: Filters) -> Chart:
    """By source and time alone, since the other filters may have to read every body."""
    since = filters.wanted.since or ""
    until = filters.until
    stop_at = time.monotonic() + COUNT_SECONDS
    trouble, known_from = _trouble(stack, filters, stop_at - COUNT_SECONDS / 2)
    counted: list[tuple[float, str]] = []
    is_whole = True
    for each in newest_first(stack, Deliveries(stack).sources(filters.source), since, until, 1000):
        if (
            len(counted) == MOST_COUNTED
            or time.monotonic() > stop_at
            or each.received_at < known_from
        ):
            is_whole = False
            break
        kind = trouble.get(each.key) or ("filtered" if each.outcome == "filtered" else "fine")
        counted.append((_seconds(each.received_at), kind))
    if not counted:
        return Chart(0, 1, [], is_whole)
    first = _seconds(since) if since and is_whole else counted[-1][0]
    last = max(counted[0][0], min(time.time(), _seconds(until) - 0.001))
    first = first if since else min(first, last - 900)  # or a first delivery would fill it
    fitting = (each for each in BAR_SECONDS if (last - first) / each < MOST_BARS)
    step = next(fitting, int(last - first) // MOST_BARS + 1)
    start = int(first // step * step)
    bars = [Counter[str]() for _ in range(int((last - start) // step) + 1)]
    for at, kind in counted:
        bars[int((at - start) // step)][kind] += 1
    return Chart(start, step, bars, is_whole)


def _trouble(stack: Stack, filters: Filters, stop_at: float) -> tuple[dict[str, str], str]:
    """The keys that are waiting or failing, and the time from which on they are all known."""
    finder = Deliveries(stack)
    since = filters.wanted.since or ""
    known_from = ""
    found: dict[str, str] = {}
    for state in reversed(UNDELIVERED) if stack.release.records_attempts else ():
        journeys = finder.journeys_in_state(state, since, filters.until, newest_first=True)
        for count, each in enumerate(journeys):
            if count == MOST_COUNTED or time.monotonic() > stop_at:
                known_from = max(known_from, each.received_at)
                break
            found[each.key] = "waiting" if state == WAITING else "failing"
    return found, known_from


def _seconds(moment: str) -> float:
    return datetime.fromisoformat(moment).timestamp()
