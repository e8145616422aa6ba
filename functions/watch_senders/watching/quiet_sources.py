"""Notice a source whose sender has stopped sending: `expect_every_seconds`."""

from collections.abc import Iterable, Iterator

from hookgate.aws.runtime.clients import AWS_ERRORS, Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.runtime.table import Table
from hookgate.aws.storage.last_delivery import (
    LATE_SECONDS,
    LastDelivery,
    read_last_delivery,
    save_last_delivery,
    search_log,
)
from hookgate.config.sources import Source

MAX_SECONDS = 120  # for all sources, which leaves most of the function's time for GitHub


def watch(
    sources: Iterable[Source], settings: Settings, clients: Services, clock: Clock
) -> Iterator[Report]:
    stop_at = clock.now() + MAX_SECONDS
    for source in sources:
        if not source.expect_every_seconds:
            continue
        report = Report(source.name)
        last = None
        try:
            if clock.now() < stop_at:
                last = _catch_up(source.name, settings, clients, clock)
        except AWS_ERRORS as error:
            report.note("QuietCheckFailed", error)
        if last is None:
            report.count("QuietCheckFailed")
        # A new source gets one period's grace, in which to be set up at its sender.
        elif clock.now() - max(last.at, last.watched_since) > source.expect_every_seconds:
            report.count("SourceQuiet")
        yield report


def _catch_up(
    source: str, settings: Settings, clients: Services, clock: Clock
) -> LastDelivery | None:
    """Read what the log has gained since the last sweep. None if that was too much to read."""
    table = Table(clients, settings.table_name)
    now = clock.now()
    last = read_last_delivery(table, source)
    since = last.read_until or now - LATE_SECONDS
    found = search_log(clients, settings.receiver_log_group, source, since, clock)
    if not found.is_complete:  # start afresh, or the next sweep would meet a still longer stretch
        save_last_delivery(table, source, LastDelivery(0, now, now - LATE_SECONDS))
        return None
    last = LastDelivery(max(last.at, found.at), last.watched_since or now, now - LATE_SECONDS)
    save_last_delivery(table, source, last)
    return last
