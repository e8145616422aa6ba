"""What follows an attempt: nothing, a longer wait, or a dead letter.

A retry is the same message with a later visibility, never a new one: Lambda stops a function that
keeps feeding its own queue. A route that is slow to answer moves to a second queue, which has its
own share of concurrency, so that it cannot hold up the others.
"""

import random
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from hookgate.aws.runtime.clients import AWS_ERRORS, Services, describe_error
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.storage.message import label
from hookgate.aws.storage.outbox import attributes
from hookgate.errors import HookgateError
from router_targets import RouteError, Targets

FIRST_GAP_SECONDS, LONGEST_GAP_SECONDS = 20, 3600
MAX_VISIBILITY_SECONDS = 12 * 3600 - 300  # SQS counts its 12 hours from the receive
GIVE_UP_SECONDS = 3 * 86400
SLOW_SECONDS, SLOW_FOR_SECONDS = 2, 300


@dataclass(frozen=True)
class Job:
    """An SQS record."""

    id: str
    receipt: str = field(repr=False)
    envelope: str = field(repr=False)
    labels: dict[str, str]
    attempt: int
    since: float
    queue_name: str

    @classmethod
    def read(cls, record: dict[str, Any]) -> "Job":
        labels = {
            k: v.get("stringValue") or "" for k, v in record.get("messageAttributes", {}).items()
        }
        facts = record["attributes"]
        since = labels["since"] if labels.get("since", "").isdecimal() else facts["SentTimestamp"]
        return cls(
            *(record["messageId"], record["receiptHandle"], record["body"], labels),
            attempt=int(facts["ApproximateReceiveCount"]),
            since=int(since) / 1000,
            queue_name=record["eventSourceARN"].rpartition(":")[2],
        )

    @property
    def route(self) -> str:
        return self.labels.get("route", "")


@dataclass
class Attempts:
    targets: Targets
    settings: Settings
    clients: Services
    clock: Clock
    jitter: Callable[[], float] = random.random
    _slow_until: dict[str, float] = field(default_factory=dict)

    def handle(self, record: dict[str, Any], report: Report) -> bool:
        """Whether the message may be deleted."""
        job = Job.read(record)
        report.fields |= {"route": label(job.route, 64), "attempt": job.attempt}
        try:
            is_done = self._handle(job, report)
        except AWS_ERRORS as error:  # it comes back after the queue's own visibility timeout
            report.fault("RouteFailed", error)
            return False
        self._mark(job, report, is_waiting=not is_done)
        return is_done

    def _handle(self, job: Job, report: Report) -> bool:
        slow, began = self.settings.slow_queue_url, self.clock.now()
        is_in_slow_queue = slow.endswith(f"/{job.queue_name}")
        if slow and not is_in_slow_queue and began < self._slow_until.get(job.route, 0):
            self._move(job, slow, since=f"{job.since * 1000:.0f}")
            report.fields["result"] = "moved to the slow queue"
            return True
        failure = self._attempt(job, report)
        now = self.clock.now()
        if now - began > SLOW_SECONDS:
            self._slow_until[job.route] = now + SLOW_FOR_SECONDS
        report.fields["result"] = str(failure or "delivered")
        report.count("RouteFailed" if failure else "Routed")
        if not failure:
            return True
        if now - job.since >= GIVE_UP_SECONDS:
            self._move(job, self.settings.route_dead_letter_url, error=str(failure))
            report.count("RouteDeadLettered")
            return True
        gap = min(FIRST_GAP_SECONDS * 2 ** min(job.attempt - 1, 20), LONGEST_GAP_SECONDS)
        wait = min(max(gap * (1 + self.jitter() / 4), failure.retry_after), MAX_VISIBILITY_SECONDS)
        self.clients.sqs.change_message_visibility(
            QueueUrl=slow if is_in_slow_queue else self.settings.routing_queue_url,
            ReceiptHandle=job.receipt,
            VisibilityTimeout=round(wait),
        )
        return False

    def _attempt(self, job: Job, report: Report) -> RouteError | None:
        try:
            self.targets.deliver(job.route, job.envelope, job.id, report)
        except RouteError as error:
            return error
        except HookgateError as error:
            return RouteError(str(error))
        except Exception as error:  # its text could quote the message
            return RouteError(describe_error(error))
        return None

    def _move(self, job: Job, queue_url: str, **more: str) -> None:
        kept = {name: job.labels.get(name) for name in ("source", "event_type", "route")}
        entry: Any = {"MessageBody": job.envelope, "MessageAttributes": attributes(**kept, **more)}
        if queue_url == self.settings.slow_queue_url:
            entry["MessageGroupId"] = job.route
        self.clients.sqs.send_message(QueueUrl=queue_url, **entry)

    def _mark(self, job: Job, report: Report, *, is_waiting: bool) -> None:
        """SQS cannot count one route's messages, so an empty object stands for each that waits."""
        where: Any = {"Bucket": self.settings.bucket_name, "Key": f"retrying/{job.route}/{job.id}"}
        try:
            if is_waiting:
                self.clients.s3.put_object(**where, Body=b"")
            elif job.attempt > 1:
                self.clients.s3.delete_object(**where)
        except AWS_ERRORS as error:
            report.note("CountFailed", error)
