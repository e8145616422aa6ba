"""The router: it makes every attempt, whether the delivery is new or comes from a backlog.

Either way a batch takes the same steps: read, attempt, record, put what must wait in the backlog,
and only then delete. So a crash can repeat a delivery, but lose none. A new delivery always leaves
the routing queue, which therefore holds only what is new, whatever state a route is in.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from statistics import median_low
from typing import Any

from hookgate.aws.routing.attempts import FIRST_GAP_SECONDS, Attempts, Outcome
from hookgate.aws.routing.bookkeeping import UNRECORDED, Bookkeeping, counts_against_route
from hookgate.aws.routing.hints import Hint, HintResult, read_hint
from hookgate.aws.routing.lease import Lease
from hookgate.aws.routing.pacing import NoTurn, Turns, gap_between_turns
from hookgate.aws.routing.trial import try_once
from hookgate.aws.runtime.clients import AWS_ERRORS, error_code
from hookgate.aws.runtime.report import Report
from hookgate.aws.storage.backlog import Backlog, Job
from hookgate.aws.storage.journeys import DEAD, DELIVERED, FAILED, RETRYING, WAITING, Attempt
from hookgate.aws.storage.message import MessageError, label, read_message, read_without_body
from hookgate.aws.storage.route_controls import CONTROLS_SECONDS, Controls, RouteControls

AT_ONCE = 10  # a whole batch from the routing queue, so that no message waits for another
HOLD_UP_SECONDS = 5  # how long one route may keep the routers from the others
QUICK_SECONDS = 0.2  # about what it takes to put a delivery in the backlog
MAX_RECORD_TRIES = 100  # over two hours, and before SQS would make a dead letter of the message

SqsRecord = dict[str, Any]  # an SQS message, as Lambda hands it over


@dataclass
class Task:
    """One delivery's way through a batch."""

    route: str
    record: SqsRecord = field(default_factory=dict)  # a new delivery's message,
    name: str = ""  # or else the name of its entry in the backlog
    report: Report = field(default_factory=Report)
    job: Job | None = None
    outcome: Outcome | None = None
    is_stuck: bool = False  # a step failed, so its message or its entry must stay


class Router:
    """Takes a batch from either of its queues, and sees each delivery to its next state."""

    def __init__(
        self,
        attempts: Attempts,
        spread: Callable[..., Iterable[None]],
        publish: Callable[[Report], None],
    ) -> None:
        """`spread` is like `map`, but may work on AT_ONCE items at a time."""
        self._attempts = attempts
        self._spread = spread
        self._publish = publish
        targets = attempts.targets
        self._routes = targets.sources.routes
        self._settings = targets.settings
        self._clients = targets.clients
        self._clock = targets.clock
        self._backlog = Backlog(self._clients, self._settings.bucket_name)
        self._books = Bookkeeping(self._settings, self._clients, self._clock)
        self._latest_ms: defaultdict[str, deque[int]] = defaultdict(lambda: deque(maxlen=AT_ONCE))
        self._woke_at = -math.inf

    def handle(self, records: list[SqsRecord]) -> list[SqsRecord]:
        """Returns the messages that must come back."""
        report = Report()
        new = []
        unfinished = []
        for record in records:
            hint = read_hint(record["body"])
            if hint:
                self._take_hint(hint, report)
            elif not record["body"].startswith(UNRECORDED):
                new.append(record)
            elif not self._books.record_late(record["body"], report):
                tries = int(record["attributes"]["ApproximateReceiveCount"])
                if tries < MAX_RECORD_TRIES:
                    unfinished.append(record)
        if new:
            unfinished += self._take_new(new, report)
        if report.faults:
            self._publish(report)
        return unfinished

    # New deliveries

    def _take_new(self, records: list[SqsRecord], report: Report) -> list[SqsRecord]:
        tasks = [Task(_labels(each).get("route") or "", record=each) for each in records]
        controls = {task.route: self._controls(task.route, report) for task in tasks}
        self._each(lambda task: self._try_new(task, controls[task.route]), tasks)
        self._settle(tasks, report, are_new=True)
        waiting = [task for task in tasks if task.outcome and task.outcome.due_at]
        self._each(self._delay_on_queue, [task for task in waiting if task.is_stuck])
        for task in waiting:
            if not (task.is_stuck or controls[task.route].paused_at):
                self._wake_dispatcher(task.route, report)
        self._log(tasks)
        return [task.record for task in tasks if task.is_stuck]

    def _try_new(self, task: Task, controls: Controls) -> None:
        envelope = task.record["body"]
        try:
            message = read_message(envelope, s3=self._clients.s3)
        except (MessageError, *AWS_ERRORS) as error:
            if not isinstance(error, MessageError) and error_code(error) != "NoSuchKey":
                raise
            why = str(error) if isinstance(error, MessageError) else "its body is gone from S3"
            self._give_up_unread(task, why)
            return
        # It has been here before if S3 was down, or if an earlier release kept its retries here.
        facts = task.record["attributes"]
        since = _labels(task.record).get("since") or ""
        sent_at = int(facts["SentTimestamp"]) / 1000
        failures = int(facts["ApproximateReceiveCount"]) - 1
        first_failed_at = 0.0
        if failures:
            first_failed_at = int(since) / 1000 if since.isdecimal() else sent_at
        job_id = task.record["messageId"]
        job = Job(task.route, job_id, message, failures, first_failed_at, envelope)
        if message.is_test:
            task.outcome = try_once(self._attempts, job, controls)
        elif self._must_wait(task.route, controls, sent_at):
            task.outcome = Outcome(job, RETRYING if failures else WAITING, None, self._clock.now())
        else:
            task.outcome = self._attempts.make(job, controls.resumed_at, task.report)

    def _give_up_unread(self, task: Task, why: str) -> None:
        message = read_without_body(task.record["body"])
        if message and message.is_test:
            return
        labels = {
            name: _labels(task.record).get(name) for name in ("source", "event_type", "tenant")
        }
        self._attempts.dead_letter(
            task.record["body"], {**labels, "route": task.route, "error": why}
        )
        task.report.count("RouteDeadLettered")
        task.report.fields["result"] = why
        if message:
            job = Job(task.route, task.record["messageId"], message)
            task.outcome = Outcome(job, DEAD, Attempt(self._clock.now(), error=why))

    def _must_wait(self, name: str, controls: Controls, sent_at: float) -> bool:
        route = self._routes.get(name)
        now = self._clock.now()
        if route is None:
            return False
        if controls.paused_at or controls.down_since(now) or route.max_per_second:
            return True
        # When the routers are behind, the backlog takes it sooner than any but a quick app would.
        is_behind = now - sent_at > HOLD_UP_SECONDS
        return is_behind and median_low(self._latest_ms[name] or [0]) > QUICK_SECONDS * 1000

    def _delay_on_queue(self, task: Task) -> None:
        """S3 would not take it, so its message waits until the retry is due."""
        if not (task.outcome and task.outcome.attempt):
            return
        queue = task.record["eventSourceARN"].rpartition(":")[2]
        slow = self._settings.slow_queue_url
        self._clients.sqs.change_message_visibility(
            QueueUrl=slow if slow.endswith(f"/{queue}") else self._settings.routing_queue_url,
            ReceiptHandle=task.record["receiptHandle"],
            VisibilityTimeout=round(
                max(task.outcome.due_at - self._clock.now(), FIRST_GAP_SECONDS)
            ),
        )

    def _wake_dispatcher(self, route: str, report: Report) -> None:
        """So that the backlog need not wait for the schedule."""
        if self._clock.now() - self._woke_at < CONTROLS_SECONDS:
            return
        self._woke_at = self._clock.now()
        try:
            lease = Lease(self._books.clients(), self._settings.route_table_name, self._clock)
            lease.wake(self._settings.backlog_function, route)
        except AWS_ERRORS as error:
            report.note("WakeFailed", error)

    # Deliveries from a backlog

    def _take_hint(self, hint: Hint, report: Report) -> None:
        began = self._clock.now()
        start_by = min(hint.start_by, began + HOLD_UP_SECONDS)
        controls = self._controls(hint.route, report, max_age=0)
        is_held = controls.paused_at or (controls.down_since(began) and not hint.is_probe)
        tasks = []
        if began <= start_by and not is_held:
            tasks = [Task(hint.route, name=name) for name in hint.names]
        self._each(self._read_entry, tasks)
        self._try_in_turn([task for task in tasks if task.job], controls, start_by)
        self._settle(tasks, report, are_new=False)
        finished = [task for task in tasks if not task.is_stuck and (task.outcome or not task.job)]
        for task in self._remove(finished, report):
            task.is_stuck = True
        self._log(tasks)

        stuck = sum(task.is_stuck for task in tasks)
        finished = [task for task in finished if not task.is_stuck]
        refused = [task.outcome for task in finished if "RouteFailed" in task.report.metrics]
        failed = sum(counts_against_route(each, controls) for each in refused if each)
        done = len(finished) - failed
        untried = len(hint.names) - done - failed - stuck
        seconds = self._clock.now() - began
        try:
            lease = Lease(self._clients, self._settings.route_table_name, self._clock)
            lease.leave_result(
                HintResult(hint.hint_id, done, failed, untried, stuck, round(seconds, 1))
            )
        except AWS_ERRORS as error:  # the dispatcher will take the hint for lost
            report.fault("ControlsFailed", error)

    def _read_entry(self, task: Task) -> None:
        task.job = self._backlog.read(task.route, task.name)

    def _try_in_turn(self, tasks: list[Task], controls: Controls, start_by: float) -> None:
        def attempt(task: Task, turn: Callable[[], None] | None = None) -> None:
            if task.job and task.job.message.is_test:  # an earlier release kept retrying it
                task.outcome = try_once(self._attempts, task.job, controls)
            elif task.job and self._clock.now() <= start_by:
                task.outcome = self._attempts.make(task.job, controls.resumed_at, task.report, turn)

        def paced(task: Task, turns: Turns, times: dict[str, float]) -> None:
            # Not sooner, or its connection would lie idle, and block an app that has few.
            self._clock.sleep(max(0, times[task.name] - self._clock.now()))
            attempt(task, turns.wait)

        route = self._routes.get(tasks[0].route) if tasks else None
        if not (route and route.max_per_second):
            self._each(attempt, tasks)
            return
        table = RouteControls(self._clients, self._settings.route_table_name)
        gap = gap_between_turns(route.max_per_second)
        for first in range(0, len(tasks), AT_ONCE):
            together = tasks[first : first + AT_ONCE]
            now = self._clock.now()
            turns = Turns(table, self._clock, route.name, gap, len(together), start_by)
            times = {task.name: now + n * gap for n, task in enumerate(together)}
            self._each(partial(paced, turns=turns, times=times), together)

    def _remove(self, tasks: list[Task], report: Report) -> list[Task]:
        """Returns those whose entries are still there."""
        left = self._backlog.remove([task.name for task in tasks], report)
        return [task for task in tasks if task.name in left]

    # Both

    def _controls(self, name: str, report: Report, max_age: float = CONTROLS_SECONDS) -> Controls:
        return self._books.controls(name, report, max_age).applied_to(self._routes.get(name))

    def _each(self, step: Callable[[Task], None], tasks: Sequence[Task]) -> None:
        """Raising would bring back the whole batch, with what has been delivered."""

        def guarded(task: Task) -> None:
            try:
                step(task)
            except NoTurn as error:
                if error.__cause__:
                    task.report.fault("ControlsFailed", error.__cause__)
            except Exception as error:
                task.report.fault("BacklogFailed" if task.outcome else "RouteFailed", error)
                task.is_stuck = True

        list(self._spread(guarded, tasks))

    def _settle(self, tasks: list[Task], report: Report, *, are_new: bool) -> None:
        """The records come first: once a job is in the backlog, another router may record it."""
        outcomes = [task.outcome for task in tasks if task.outcome]
        self._books.record(outcomes, report, are_new=are_new)
        tried = defaultdict(list)
        for task in tasks:
            was_sent = task.report.metrics.keys() & {"Routed", "RouteFailed"}
            if was_sent and task.outcome and task.outcome.attempt:
                tried[task.route].append(task.outcome)
                self._latest_ms[task.route].append(task.outcome.attempt.milliseconds)
        for route, its_outcomes in tried.items():
            self._books.note_failures(route, its_outcomes, report)
        self._each(self._shelve, [task for task in tasks if task.outcome and task.outcome.due_at])

    def _shelve(self, task: Task) -> None:
        if task.outcome:
            self._backlog.add(task.outcome.job, task.outcome.due_at, self._clock.now())

    def _log(self, tasks: list[Task]) -> None:
        for task in tasks:
            report = task.report
            report.fields["route"] = label(task.route, 64)
            if task.name:
                report.fields["entry"] = task.name if task.is_stuck else None
            if task.outcome:
                job, state, attempt, _ = task.outcome
                report.source = job.message.source
                report.by_source = False
                report.fields |= {"key": job.message.key, "from": job.message.source}
                report.fields |= {"outcome": state, "tenant": job.message.tenant}
                report.fields["test"] = job.message.is_test or None
                if attempt:
                    report.fields |= {"result": attempt.result, "status": attempt.status}
                    report.fields["milliseconds"] = attempt.milliseconds
                    is_counted = state not in (DELIVERED, FAILED)  # among the job's failures
                    report.fields["attempt"] = job.failures if is_counted else job.failures + 1
            if task.outcome or report.metrics:
                self._publish(report)


def _labels(record: SqsRecord) -> dict[str, str | None]:
    attributes = record.get("messageAttributes", {})
    return {name: each.get("stringValue") for name, each in attributes.items()}
