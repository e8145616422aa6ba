"""Store a delivery once: claim, send, commit. If the queue is down, park it. Then archive it."""

from dataclasses import dataclass

from botocore.exceptions import ClientError

from hookgate.aws.runtime.budget import BudgetedClients, budget
from hookgate.aws.runtime.clients import AWS_ERRORS, Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.storage import archive
from hookgate.aws.storage.dedup import Claim
from hookgate.aws.storage.keys import Keys
from hookgate.aws.storage.message import Message
from hookgate.aws.storage.outbox import Outbox, Outgoing
from hookgate.aws.storage.parking import park
from hookgate.config.sources import Source


@dataclass(frozen=True)
class DedupedQueue:
    clients: BudgetedClients
    table: str
    outbox: Outbox
    clock: Clock

    def put_once(
        self, source: Source, keys: Keys, message: Message, destinations: list[str], report: Report
    ) -> str:
        claim = self._claim(source, keys, report)
        if outcome := claim.take(budget.get().function_deadline):
            return outcome
        try:
            outcome = self._store(message, destinations, report)
        except AWS_ERRORS as error:
            report.fault("SendFailed", error)
            claim.release()
            return "queue_unavailable"
        claim.commit()
        self._archive(source, message, outcome, report)
        return outcome

    def pass_over(self, source: Source, keys: Keys, message: Message, report: Report) -> None:
        self._claim(source, keys, report).spend_guard()
        self._archive(source, message, "filtered", report)

    def _store(self, message: Message, destinations: list[str], report: Report) -> str:
        outgoing = self.outbox.pack(self.clients.needed, message, destinations)
        try:
            self._send(self.clients.preferred, outgoing)
            return "queued"
        except AWS_ERRORS as error:
            report.fault("SendFailed", error)
        try:
            park(self.clients.needed.s3, self.outbox.bucket, message, outgoing.destinations)
            return "parked"
        except AWS_ERRORS as error:
            report.fault("ParkFailed", error)
        # The queue may only have been skipped, or been given too little time.
        self._send(self.clients.needed, outgoing)
        return "queued"

    def _send(self, clients: Services, outgoing: Outgoing) -> None:
        self.outbox.send(clients, [outgoing])
        if outgoing.destinations:
            raise ClientError({"Error": {"Code": "EntryRefused"}}, "SendMessageBatch")

    def _archive(self, source: Source, message: Message, outcome: str, report: Report) -> None:
        try:
            if source.archive:
                archive.keep(self.clients.optional.s3, self.outbox.bucket, message, outcome)
        except AWS_ERRORS as error:
            report.fault("ArchiveFailed", error)

    def _claim(self, source: Source, keys: Keys, report: Report) -> Claim:
        retention = source.scheme.retention_seconds
        return Claim(self.clients.optional, self.table, self.clock, report, keys, retention)
