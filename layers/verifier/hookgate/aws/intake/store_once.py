"""Store a delivery once: claim, send, archive, commit. If the queue is down, park it."""

from dataclasses import dataclass
from typing import NamedTuple

from botocore.exceptions import ClientError

from hookgate.aws.intake.archiver import Archiver
from hookgate.aws.runtime.budget import BudgetedClients, budget
from hookgate.aws.runtime.clients import AWS_ERRORS, Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.table import Table, text_in
from hookgate.aws.storage.dedup import Claim, keys_when_filtered
from hookgate.aws.storage.keys import Keys
from hookgate.aws.storage.message import Message
from hookgate.aws.storage.outbox import Outbox, Outgoing
from hookgate.aws.storage.parking import park
from hookgate.config.sources import Source


class StoreResult(NamedTuple):
    """What became of a delivery that was to be stored."""

    outcome: str
    is_settled: bool  # this very content is now stored, or was dropped on purpose


@dataclass(frozen=True)
class DedupedQueue:
    """The queues, behind the check for repeats."""

    clients: BudgetedClients
    table: str
    outbox: Outbox
    archiver: Archiver
    clock: Clock

    def put_once(
        self, source: Source, keys: Keys, message: Message, destinations: list[str], report: Report
    ) -> StoreResult:
        claim = self._claim(source, keys, report)
        outcome = claim.take(budget.get().function_deadline)
        if outcome:
            # A retry can carry a new signature, which is then spent too. Not so if a signed
            # body differs: someone could attach an old ID to a new delivery to get it dropped.
            body_digest = text_in(claim.first_copy, "body_digest")
            is_same = bool(keys.signature and keys.signature.body_digest == body_digest)
            return StoreResult(outcome, is_same)
        try:
            outgoing = self.outbox.pack(self.clients.needed, message, destinations)
            outcome = self._send_or_park(outgoing, report)
        except AWS_ERRORS as error:
            report.fault("SendFailed", error)
            claim.release()
            return StoreResult("queue_unavailable", is_settled=False)
        # Before the commit: if we die here, the sender's retry still gets into the archive.
        if source.archive:
            self.archiver.keep(message, outcome, destinations, outgoing.envelope, report)
        claim.commit()
        return StoreResult(outcome, is_settled=True)

    def pass_over(
        self, source: Source, keys: Keys, message: Message, report: Report
    ) -> StoreResult:
        """For a delivery that the filter drops. It is archived, and its repeats are not."""
        if source.archive:
            claim = self._claim(source, keys_when_filtered(keys), report)
            if claim.take(budget.get().function_deadline) != "duplicate":
                if self.archiver.keep(message, "filtered", [], None, report):
                    claim.commit()
                else:
                    claim.release()
        return StoreResult("filtered", is_settled=True)

    def _send_or_park(self, outgoing: Outgoing, report: Report) -> str:
        try:
            self._send(self.clients.preferred, outgoing)
            return "queued"
        except AWS_ERRORS as error:
            report.fault("SendFailed", error)
        try:
            park(
                self.clients.needed.s3, self.outbox.bucket, outgoing.message, outgoing.destinations
            )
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

    def _claim(self, source: Source, keys: Keys, report: Report) -> Claim:
        table = Table(self.clients.optional, self.table)
        return Claim(table, self.clock, report, keys, source.scheme.retention_seconds)
