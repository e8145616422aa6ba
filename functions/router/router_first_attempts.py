"""A message from the routing queue is tried at once, or else goes to its route's backlog.

Either way it leaves the queue. So the queue holds only what is new, whatever state a route is in.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from hookgate.aws.runtime.clients import AWS_ERRORS, error_code
from hookgate.aws.runtime.report import Report
from hookgate.aws.storage.backlog import Backlog, Job, start_worker
from hookgate.aws.storage.message import MessageError, label, read_message
from hookgate.aws.storage.route_controls import Controls, RouteControls
from router_attempts import FIRST_GAP_SECONDS, SLOW_FOR_SECONDS, Attempts, Retry, Success

CONTROLS_SECONDS = 5  # how long a router goes by what it has read
STALE_SECONDS = 20  # what is older is worth a wait, since a pause must hold within 30 s
BEHIND_SECONDS = 5  # a message that waited longer than this shows that the routers are behind
QUICK_SECONDS = 0.2  # about what it takes to put a message in the backlog
UNTRIED_WAIT_SECONDS = 100  # on the queue, which counts each return towards its limit


@dataclass
class _Known:
    """What this router remembers of one route."""

    controls: Controls = field(default_factory=Controls)
    asked_at: float = -math.inf
    read_at: float = -math.inf
    worker_started_at: float = -math.inf
    lock: threading.Lock = field(default_factory=threading.Lock)


class FirstAttempts:
    def __init__(self, attempts: Attempts) -> None:
        self._attempts, self._settings = attempts, attempts.settings
        self._clients, self._clock = attempts.clients, attempts.clock
        self._known: defaultdict[str, _Known] = defaultdict(_Known)

    def handle(
        self,
        records: list[dict[str, Any]],
        reports: list[Report],
        map_over: Callable[..., Iterable[bool]] = map,
    ) -> list[bool]:
        """For each message, whether it may be deleted. `map_over` may take them all at once."""
        successes: list[Success] = []
        are_done = list(map_over(partial(self._handle_one, successes), records, reports))
        self._attempts.record_together(successes)
        return are_done

    def _handle_one(self, successes: list[Success], record: dict[str, Any], report: Report) -> bool:
        labels = {k: v.get("stringValue") for k, v in record.get("messageAttributes", {}).items()}
        report.fields["route"] = label(labels.get("route"), 64)
        try:
            if job := self._job(record, labels, report):
                return self._take(job, record, report, successes)
        except Exception as error:
            # It comes back after the queue's visibility timeout. Raising would bring back the
            # whole batch, with the messages that have been delivered.
            report.fault("RouteFailed", error)
            return False
        return True

    def _job(self, record: dict[str, Any], labels: dict[str, Any], report: Report) -> Job | None:
        """None for a message that can never be read, which becomes a dead letter."""
        route, envelope = labels.get("route") or "", record["body"]
        try:
            message = read_message(envelope, s3=self._clients.s3)
        except (MessageError, *AWS_ERRORS) as error:
            if not isinstance(error, MessageError) and error_code(error) != "NoSuchKey":
                raise
            why = str(error) if isinstance(error, MessageError) else "its body is gone from S3"
            kept = {name: labels.get(name) for name in ("source", "event_type", "tenant")}
            self._attempts.dead_letter(envelope, route, why, kept)
            report.fields["result"] = why
            report.count("RouteDeadLettered")
            return None
        # It has been here before if S3 was down, or if an earlier release kept its retries here.
        facts = record["attributes"]
        failures = int(facts["ApproximateReceiveCount"]) - 1
        since = labels["since"] if str(labels.get("since")).isdecimal() else facts["SentTimestamp"]
        first_failed_at = int(since) / 1000 if failures else 0
        return Job(route, record["messageId"], message, failures, first_failed_at, envelope)

    def _take(
        self, job: Job, record: dict[str, Any], report: Report, successes: list[Success]
    ) -> bool:
        known = self._read_controls(job.route, report)
        waited = self._clock.now() - int(record["attributes"]["SentTimestamp"]) / 1000
        if must_wait := self._must_wait(job.route, known.controls, waited):
            result: Success | Retry | None = self._attempts.put_off(job, report)
        else:
            result = self._attempts.make(job, known.controls, report)
            self._tell_if_slow(job.route, known, report)
        if isinstance(result, Success):
            successes.append(result)
        if not isinstance(result, Retry):
            return True
        now = self._clock.now()
        try:
            Backlog(self._clients, self._settings.bucket_name).add(result.job, result.due_at, now)
        except AWS_ERRORS as error:
            report.fault("BacklogFailed", error)
            self._leave_on_queue(record, UNTRIED_WAIT_SECONDS if must_wait else result.due_at - now)
            return False
        self._wake_worker(job.route, known, report)
        return True

    def _must_wait(self, name: str, controls: Controls, waited: float) -> bool:
        route = self._attempts.targets.sources.routes.get(name)
        if route is None:
            return False
        # When the routers are behind, the backlog takes it sooner than any but a quick app would.
        if waited > BEHIND_SECONDS and self._attempts.last_seconds.get(name, 0) > QUICK_SECONDS:
            return True
        slow_until = max(controls.slow_until, self._attempts.slow_until.get(name, 0))
        return bool(controls.paused_at or route.max_per_second or self._clock.now() < slow_until)

    def _controls_table(self) -> RouteControls:
        return RouteControls(self._attempts.bookkeeping(), self._settings.route_table_name)

    def _read_controls(self, route: str, report: Report) -> _Known:
        known = self._known[route]
        with known.lock:  # one read serves a whole batch
            now = self._clock.now()
            if now - known.asked_at < CONTROLS_SECONDS:
                return known
            known.asked_at = now
            is_stale = now - known.read_at > STALE_SECONDS
            patient = RouteControls(self._clients, self._settings.route_table_name)
            try:
                known.controls = (patient if is_stale else self._controls_table()).read(route)
                known.read_at = now
            except AWS_ERRORS as error:  # what we last knew stands
                report.fault("ControlsFailed", error)
        return known

    def _tell_if_slow(self, route: str, known: _Known, report: Report) -> None:
        """So that no other router has to wait for this app to learn it."""
        slow_until = self._attempts.slow_until.get(route, 0)
        if slow_until > max(self._clock.now(), known.controls.slow_until + SLOW_FOR_SECONDS / 2):
            known.controls = known.controls._replace(slow_until=slow_until)
            try:
                self._controls_table().set(route, slow_until=slow_until)
            except AWS_ERRORS as error:
                report.note("ControlsFailed", error)

    def _wake_worker(self, route: str, known: _Known, report: Report) -> None:
        """Only to save time: one is started every minute anyway."""
        now = self._clock.now()
        has_worker = known.controls.leased_until > now
        has_just_asked = now - known.worker_started_at < CONTROLS_SECONDS
        if known.controls.paused_at or has_worker or has_just_asked:
            return
        known.worker_started_at = now
        try:
            start_worker(self._attempts.bookkeeping(), self._settings.backlog_function, route)
        except AWS_ERRORS as error:
            report.note("WakeFailed", error)

    def _leave_on_queue(self, record: dict[str, Any], seconds: float) -> None:
        name, slow = record["eventSourceARN"].rpartition(":")[2], self._settings.slow_queue_url
        self._clients.sqs.change_message_visibility(
            QueueUrl=slow if slow.endswith(f"/{name}") else self._settings.routing_queue_url,
            ReceiptHandle=record["receiptHandle"],
            VisibilityTimeout=round(max(seconds, FIRST_GAP_SECONDS)),
        )
