"""UnparkFunction's handler. Every minute, it takes up whatever had to wait.

It starts the dispatcher if a route has a backlog, moves parked deliveries to their queue, oldest
first, and catches up on the archive.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import TYPE_CHECKING

from catching_up.late_copies import LateCopies
from catching_up.parked import MARGIN_SECONDS, Unparker
from hookgate.aws.routing.schedule import tend_backlogs
from hookgate.aws.runtime.clients import Clients
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.runtime.telemetry import Telemetry, begin_invocation
from hookgate.aws.storage.outbox import Outbox
from hookgate.config.sources import open_sources

if TYPE_CHECKING:
    from aws_lambda_powertools.utilities.typing import LambdaContext

READERS = 10


def handler(event: object, context: "LambdaContext") -> None:
    begin_invocation(context)
    settings = Settings.from_environment()
    unparker, late_copies, telemetry = _wire(settings)
    report = Report()
    seconds = context.get_remaining_time_in_millis() / 1000
    stop_at = unparker.clock.now() + seconds - MARGIN_SECONDS
    try:
        with ThreadPoolExecutor(READERS) as pool:
            # Beside the rest, so that neither waits for the other. Its failure is raised last.
            tending = pool.submit(_tend_backlogs, settings, unparker, report)
            unparker.run(seconds, report, pool.map)
            if late_copies.queue_url:
                late_copies.run(stop_at, report, pool.map)
            tending.result()
    finally:
        if report.metrics or report.faults:
            telemetry.publish("unpark", report)


def _tend_backlogs(settings: Settings, unparker: Unparker, report: Report) -> None:
    routes = open_sources(settings.sources_file).routes
    tend_backlogs(routes, settings, unparker.clients, unparker.clock, report)


@lru_cache(maxsize=1)
def _wire(settings: Settings) -> tuple[Unparker, LateCopies, Telemetry]:
    clients = Clients()
    clock = Clock()
    outbox = Outbox(settings.queue_url, settings.bucket_name, settings.routing_queue_url)
    late_copies = LateCopies(clients, settings.archive_queue_url, settings.bucket_name, clock)
    return Unparker(clients, outbox, clock), late_copies, Telemetry()
