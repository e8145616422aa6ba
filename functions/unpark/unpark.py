"""Every minute, take up whatever had to wait.

It starts the dispatcher if a route has a backlog, moves parked deliveries to their queue, oldest
first, and catches up on the archive.

A parked object is deleted only after SQS has taken its message. So a crash, or two runs at once,
can queue a delivery twice, under the same key, and can never lose one.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from hookgate.aws.routing.schedule import tend_backlogs
from hookgate.aws.runtime.clients import AWS_ERRORS, Clients, Services, error_code
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.runtime.telemetry import Telemetry, begin_invocation
from hookgate.aws.storage.message import MessageError
from hookgate.aws.storage.outbox import Outbox, Outgoing
from hookgate.aws.storage.parking import arrived_at, park, parked, read_parked
from hookgate.config.sources import open_sources
from late_copies import LateCopies

if TYPE_CHECKING:
    from aws_lambda_powertools.utilities.typing import LambdaContext

CHUNK_OBJECTS, CHUNK_BYTES = 30, 8 << 20  # all that is in memory at once
READERS = 10
MARGIN_SECONDS = 8  # to finish a chunk


def handler(event: object, context: "LambdaContext") -> None:
    begin_invocation(context)
    settings = Settings.from_environment()
    unparker, late_copies, telemetry = _wire(settings)
    report, seconds = Report(), context.get_remaining_time_in_millis() / 1000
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


def _tend_backlogs(settings: Settings, unparker: "Unparker", report: Report) -> None:
    routes = open_sources(settings.sources_file).routes
    tend_backlogs(routes, settings, unparker.clients, unparker.clock, report)


@dataclass(frozen=True)
class Unparker:
    clients: Services
    outbox: Outbox
    clock: Clock

    def run(
        self, seconds: float, report: Report, spread: Callable[..., Iterable[Any]] = map
    ) -> None:
        stop_at = self.clock.now() + seconds - MARGIN_SECONDS
        for names in _chunks(parked(self.clients.s3, self.outbox.bucket)):
            since = next(filter(None, map(arrived_at, names)), None)
            if since and "ParkedAgeSeconds" not in report.metrics:
                report.count("ParkedAgeSeconds", max(0, self.clock.now() - since))
            loaded = zip(names, spread(lambda name: self._load(name, report), names), strict=True)
            batch = {name: outgoing for name, outgoing in loaded if outgoing}
            if not self._move(batch, report) or self.clock.now() > stop_at:
                return

    def _load(self, name: str, report: Report) -> Outgoing | None:
        try:
            text = self.clients.s3.get_object(Bucket=self.outbox.bucket, Key=name)["Body"].read()
            return self.outbox.pack(self.clients, *read_parked(text))
        except MessageError as error:  # it stays, but holds nothing up
            report.fault("UnparkFailed", error)
        except AWS_ERRORS as error:
            if error_code(error) != "NoSuchKey":  # else another run has moved it
                raise  # passing over it would change the order
        return None

    def _move(self, batch: dict[str, Outgoing], report: Report) -> bool:
        """Whether the queues are taking messages."""
        before, is_up = {name: len(outgoing.destinations) for name, outgoing in batch.items()}, True
        try:
            self.outbox.send(self.clients, list(batch.values()))
        except AWS_ERRORS as error:
            report.fault("UnparkFailed", error)
            is_up = False
        if sent := [{"Key": name} for name, outgoing in batch.items() if not outgoing.destinations]:
            doomed: Any = {"Objects": sent, "Quiet": True}  # one that stays is sent again
            self.clients.s3.delete_objects(Bucket=self.outbox.bucket, Delete=doomed)
            report.count("Unparked", report.metrics.get("Unparked", 0) + len(sent))
        for name, outgoing in batch.items():
            if outgoing.destinations:
                report.count("UnparkFailed")
            if 0 < len(outgoing.destinations) < before[name]:  # so that no route gets it twice
                park(self.clients.s3, self.outbox.bucket, outgoing.message, outgoing.destinations)
        return is_up


def _chunks(objects: Iterator[tuple[str, int]]) -> Iterator[list[str]]:
    names, total = [], 0
    for name, size in objects:
        names.append(name)
        if (total := total + size) >= CHUNK_BYTES or len(names) == CHUNK_OBJECTS:
            yield names
            names, total = [], 0
    if names:
        yield names


@lru_cache(maxsize=1)
def _wire(settings: Settings) -> tuple[Unparker, LateCopies, Telemetry]:
    clients, clock = Clients(), Clock()
    outbox = Outbox(settings.queue_url, settings.bucket_name, settings.routing_queue_url)
    late_copies = LateCopies(clients, settings.archive_queue_url, settings.bucket_name, clock)
    return Unparker(clients, outbox, clock), late_copies, Telemetry()
