"""Write the archive's copies that the receiver had no time to write, from the queue they wait on.

A copy's name comes from its message alone, so writing one twice does no harm.
"""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from hookgate.aws.runtime.clients import AWS_ERRORS, Services, error_code
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.storage import archive
from hookgate.aws.storage.message import read_message

BATCHES_AT_ONCE = 4  # each holds up to ten messages of 1 MiB
OVERDUE_SECONDS = 3600


@dataclass(frozen=True)
class LateCopies:
    """Empties the queue of copies that wait to be archived."""

    clients: Services
    queue_url: str
    bucket: str
    clock: Clock

    def run(
        self, stop_at: float, report: Report, spread: Callable[..., Iterable[Any]] = map
    ) -> None:
        # Counting is free of waiting, and on most runs there is nothing to do.
        name: Any = "ApproximateNumberOfMessages"
        found = self.clients.sqs.get_queue_attributes(
            QueueUrl=self.queue_url, AttributeNames=[name]
        )
        has_more = int(found["Attributes"][name]) > 0
        while has_more and self.clock.now() < stop_at:
            written = sum(spread(lambda _: self._write_batch(report), range(BATCHES_AT_ONCE)))
            has_more = written > 0
            if has_more:
                report.count("ArchivedLate", report.metrics.get("ArchivedLate", 0) + written)

    def _write_batch(self, report: Report) -> int:
        """How many were written. One that was not stays on the queue for a later run."""
        sqs = self.clients.sqs
        batch = sqs.receive_message(
            QueueUrl=self.queue_url,
            MaxNumberOfMessages=10,
            WaitTimeSeconds=1,  # without a wait, SQS asks only some of its servers
            MessageSystemAttributeNames=["SentTimestamp"],
            MessageAttributeNames=["outcome", "sent_to"],
        ).get("Messages", [])
        written = 0
        for each in batch:
            try:
                message = read_message(each["Body"], s3=self.clients.s3)
                labels = {k: v["StringValue"] for k, v in each["MessageAttributes"].items()}
                sent_to = json.loads(labels["sent_to"])
                archive.keep(self.clients.s3, self.bucket, message, labels["outcome"], sent_to)
            except (ValueError, KeyError) as error:
                report.note("ArchiveUnreadable", error)
                self._count_if_overdue(each, report)
                continue
            except AWS_ERRORS as error:
                report.note("ArchiveSlow", error)
                self._count_if_overdue(each, report)
                if error_code(error) == "NoSuchKey":  # its body is gone, which concerns no other
                    continue
                break
            sqs.delete_message(QueueUrl=self.queue_url, ReceiptHandle=each["ReceiptHandle"])
            written += 1
        return written

    def _count_if_overdue(self, received: Mapping[str, Any], report: Report) -> None:
        """SQS leaves a message out of its own age metric once it has been received three times."""
        sent_at = int(received["Attributes"]["SentTimestamp"]) / 1000
        if self.clock.now() - sent_at > OVERDUE_SECONDS:
            report.count("ArchiveFailed")
