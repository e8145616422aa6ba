"""Every minute: move parked deliveries to their queue, oldest first.

An object is deleted only after SQS has taken its message. So a crash, or two runs at once, can
queue a delivery twice, under the same key, and can never lose one.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from hookgate.aws.intake.outbox import Entry, Outbox, send_all
from hookgate.aws.intake.parking import arrived_at, parked
from hookgate.aws.message import MessageError, read_message
from hookgate.aws.runtime.clients import AWS_ERRORS, Clients, Services, error_code
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.runtime.telemetry import Telemetry

if TYPE_CHECKING:
    from aws_lambda_powertools.utilities.typing import LambdaContext

CHUNK_OBJECTS, CHUNK_BYTES = 30, 8 << 20  # all that is in memory at once
READERS = 10
MARGIN_SECONDS = 8  # to finish a chunk


def handler(event: object, context: "LambdaContext") -> None:
    unparker, telemetry = _wire(Settings.from_environment())
    report = Report()
    try:
        with ThreadPoolExecutor(READERS) as pool:
            unparker.run(context.get_remaining_time_in_millis() / 1000, report, pool.map)
    finally:
        if report.metrics:
            telemetry.publish("unpark", report)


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
            entries = list(spread(lambda name: self._load(name, report), names))
            loaded = {name: entry for name, entry in zip(names, entries, strict=True) if entry}
            if not self._move(loaded, report) or self.clock.now() > stop_at:
                return

    def _load(self, name: str, report: Report) -> Entry | None:
        try:
            text = self.clients.s3.get_object(Bucket=self.outbox.bucket, Key=name)["Body"].read()
            return self.outbox.pack(self.clients, read_message(text))
        except MessageError as error:  # it stays, but holds nothing up
            report.fault("UnparkFailed", error)
        except AWS_ERRORS as error:
            if error_code(error) != "NoSuchKey":  # else another run has moved it
                raise  # passing over it would change the order
        return None

    def _move(self, entries: dict[str, Entry], report: Report) -> bool:
        """Whether the queue is taking messages."""
        names, sent, is_up = list(entries), [], True
        try:
            for position in send_all(self.clients, self.outbox.queue_url, list(entries.values())):
                sent.append(names[position])
        except AWS_ERRORS as error:
            report.fault("UnparkFailed", error)
            is_up = False
        if len(sent) < len(names):
            report.count("UnparkFailed")
        if sent:  # one that fails to be deleted is sent again by the next run
            doomed: Any = {"Objects": [{"Key": name} for name in sent], "Quiet": True}
            self.clients.s3.delete_objects(Bucket=self.outbox.bucket, Delete=doomed)
            report.count("Unparked", report.metrics.get("Unparked", 0) + len(sent))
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
def _wire(settings: Settings) -> tuple[Unparker, Telemetry]:
    return Unparker(
        Clients(), Outbox(settings.queue_url, settings.bucket_name), Clock()
    ), Telemetry()
