"""Move parked deliveries to their queue, oldest first.

A parked object is deleted only after SQS has taken its message. So a crash, or two runs at once,
can queue a delivery twice, under the same key, and can never lose one.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from hookgate.aws.runtime.clients import AWS_ERRORS, Services, error_code
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.storage.message import MessageError
from hookgate.aws.storage.outbox import Outbox, Outgoing
from hookgate.aws.storage.parking import arrived_at, park, parked, read_parked

# All that is in memory at once:
CHUNK_OBJECTS = 30
CHUNK_BYTES = 8 << 20
MARGIN_SECONDS = 8  # to finish a chunk


@dataclass(frozen=True)
class Unparker:
    """Moves parked deliveries to their queues."""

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
        before = {name: len(outgoing.destinations) for name, outgoing in batch.items()}
        is_up = True
        try:
            self.outbox.send(self.clients, list(batch.values()))
        except AWS_ERRORS as error:
            report.fault("UnparkFailed", error)
            is_up = False
        sent = [{"Key": name} for name, outgoing in batch.items() if not outgoing.destinations]
        if sent:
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
    names = []
    total = 0
    for name, size in objects:
        names.append(name)
        total += size
        if total >= CHUNK_BYTES or len(names) == CHUNK_OBJECTS:
            yield names
            names = []
            total = 0
    if names:
        yield names
