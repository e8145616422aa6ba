"""Archive a delivery: at once if S3 is quick, and otherwise by way of a queue."""

from dataclasses import dataclass

from hookgate.aws.runtime.budget import BudgetedClients
from hookgate.aws.runtime.clients import AWS_ERRORS
from hookgate.aws.runtime.report import Report
from hookgate.aws.storage import archive
from hookgate.aws.storage.message import Message, inline_envelope


@dataclass(frozen=True)
class Archiver:
    """Keeps a copy of a delivery."""

    clients: BudgetedClients
    bucket: str
    queue_url: str

    def keep(
        self,
        message: Message,
        outcome: str,
        sent_to: list[str],
        envelope: str | None,
        report: Report,
    ) -> bool:
        """Whether it is archived, or will be. `envelope` is its queue message, if it has one."""
        try:
            archive.keep(self.clients.optional.s3, self.bucket, message, outcome, sent_to)
            return True
        except AWS_ERRORS as error:
            report.note("ArchiveSlow", error)
        try:
            envelope = envelope or inline_envelope(message)
            if envelope:
                archive.keep_later(
                    self.clients.preferred, self.queue_url, envelope, outcome, sent_to
                )
                report.count("ArchiveDeferred")
                return True
        except AWS_ERRORS as error:
            report.note("ArchiveNotDeferred", error)
        try:  # SQS is down too, or the body is too large for it: S3 gets all the time it needs
            archive.keep(self.clients.needed.s3, self.bucket, message, outcome, sent_to)
            return True
        except AWS_ERRORS as error:
            report.fault("ArchiveFailed", error)
            return False
