"""Notice a source whose sender has stopped sending: `expect_every_seconds`."""

from collections.abc import Iterable, Iterator

from hookgate.aws.runtime.clients import AWS_ERRORS, Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.storage.last_delivery import (
    LATE_SECONDS,
    LastDelivery,
    read_last_delivery,
    save_last_delivery,
    search_log,
)
from hookgate.aws.storage.table import Table
from hookgate.config.sources import Source


def watch(
    sources: Iterable[Source], settings: Settings, clients: Services, clock: Clock
) -> Iterator[Report]:
    for source in sources:
        if not source.expect_every_seconds:
            continue
        report, now = Report(source.name), clock.now()
        try:
            last = _catch_up(source.name, source.expect_every_seconds, settings, clients, now)
        except AWS_ERRORS as error:
            report.fault("QuietCheckFailed", error)
        else:
            # A new source gets one period's grace, in which to be set up at its sender.
            if now - (last.at or last.watched_since) > source.expect_every_seconds:
                report.count("SourceQuiet")
            report.fields["last_delivery_at"] = last.at or None
        yield report


def _catch_up(
    source: str, period: int, settings: Settings, clients: Services, now: float
) -> LastDelivery:
    table = Table(clients, settings.table_name)
    last = read_last_delivery(table, source)
    since = max(last.read_until, now - period - LATE_SECONDS)
    found = search_log(clients, settings.receiver_log_group, source, since, now)
    # Even after a search that was cut short: the next must not meet a still longer stretch.
    last = LastDelivery(max(last.at, found.at), last.watched_since or now, now - LATE_SECONDS)
    save_last_delivery(table, source, last)
    return last
