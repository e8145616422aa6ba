"""Store a delivery once: claim, send, commit. If the queue is down, park it."""

from dataclasses import dataclass

from hookgate.aws.intake.dedup import Claim
from hookgate.aws.intake.keys import Keys
from hookgate.aws.intake.outbox import Outbox
from hookgate.aws.intake.parking import park
from hookgate.aws.message import Message
from hookgate.aws.runtime.budget import Paced
from hookgate.aws.runtime.clients import AWS_ERRORS
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.config.sources import Source


@dataclass(frozen=True)
class DedupedQueue:
    clients: Paced
    table: str
    outbox: Outbox
    clock: Clock

    def put_once(
        self, source: Source, keys: Keys, message: Message, deadline: float, report: Report
    ) -> str:
        claim = self._claim(source, keys, report)
        if outcome := claim.take(deadline):
            return outcome
        try:
            outcome = self._store(message, report)
        except AWS_ERRORS as error:
            report.fault("SendFailed", error)
            claim.release()
            return "queue_unavailable"
        claim.commit()
        return outcome

    def pass_over(self, source: Source, keys: Keys, report: Report) -> None:
        self._claim(source, keys, report).spend_guard()

    def _store(self, message: Message, report: Report) -> str:
        entry = self.outbox.pack(self.clients.needed, message)
        try:
            self.outbox.send(self.clients.preferred, entry)
            return "queued"
        except AWS_ERRORS as error:
            report.fault("SendFailed", error)
        try:
            park(self.clients.needed.s3, self.outbox.bucket, message)
            return "parked"
        except AWS_ERRORS as error:
            report.fault("ParkFailed", error)
        # The queue may only have been skipped, or been given too little time.
        self.outbox.send(self.clients.needed, entry)
        return "queued"

    def _claim(self, source: Source, keys: Keys, report: Report) -> Claim:
        retention = source.scheme.retention_seconds
        return Claim(self.clients.optional, self.table, self.clock, report, keys, retention)
