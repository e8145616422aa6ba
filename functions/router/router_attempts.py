"""One attempt, its record, and what follows: nothing, a wait in the backlog, or a dead letter."""

import random
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from hookgate.aws.runtime.budget import Budget, BudgetedClients, budget
from hookgate.aws.runtime.clients import Services, describe_error, error_code
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.storage.backlog import Job
from hookgate.aws.storage.journeys import (
    ALREADY_RECORDED,
    DEAD,
    DELIVERED,
    RETRYING,
    WAITING,
    Attempt,
    Journeys,
)
from hookgate.aws.storage.outbox import attributes, labels_of
from hookgate.aws.storage.route_controls import Controls
from hookgate.errors import HookgateError
from router_targets import Answer, Targets

FIRST_GAP_SECONDS, LONGEST_GAP_SECONDS = 20, 3600
LONGEST_WAIT_SECONDS = 12 * 3600 - 300  # for Retry-After; SQS could hide a message no longer
GIVE_UP_SECONDS, LEAST_FAILURES = 3 * 86400, 5
SLOW_SECONDS, SLOW_FOR_SECONDS = 2, 300
BOOKKEEPING_SECONDS = 2  # of which one call may take a quarter
ROUTE_IS_GONE = "sources.toml no longer has this route, so it went to the main queue"


class Retry(NamedTuple):
    job: Job
    due_at: float


class Success(NamedTuple):
    """An attempt that is still to be recorded."""

    job: Job
    attempt: Attempt
    report: Report


@dataclass
class Attempts:
    targets: Targets
    settings: Settings
    clients: Services
    clock: Clock
    jitter: Callable[[], float] = random.random

    def __post_init__(self) -> None:
        self._bookkeeping = BudgetedClients(self.clients, self.clock).optional
        self.slow_until: dict[str, float] = {}  # by route, from the attempts made here
        self.last_seconds: dict[str, float] = {}

    def bookkeeping(self) -> Services:
        """Clients for this thread's next call, which give up quickly and skip what has failed."""
        budget.set(Budget(sender_deadline=self.clock.now() + BOOKKEEPING_SECONDS))
        return self._bookkeeping

    def make(self, job: Job, controls: Controls, report: Report) -> Success | Retry | None:
        """None if the job has been given up. The caller records a success, alone or in a batch.

        Raises only if the job could not be handed to a queue of ours.
        """
        began, route = self.clock.now(), self.targets.sources.routes.get(job.route)
        if route is None:
            self.targets.to_main_queue(job)
            report.count("RouteGone")
            self._record(job, DEAD, Attempt(began, error=ROUTE_IS_GONE), report)
            return None
        answer, error = Answer(is_success=False), None
        try:
            answer = self.targets.deliver(route, job)
        except HookgateError as failure:
            error = str(failure)
        except Exception as failure:  # its text could quote the message
            error = describe_error(failure)
        now = self.clock.now()
        self.last_seconds[job.route] = now - began
        if now - began > min(SLOW_SECONDS, 0.9 * route.timeout_seconds):
            self.slow_until[job.route] = now + SLOW_FOR_SECONDS
        attempt = Attempt(began, answer.status, error, round((now - began) * 1000), answer.text)
        report.count("Routed" if answer.is_success else "RouteFailed")
        if answer.is_success:
            return Success(job, attempt, report)
        job = replace(job, failures=job.failures + 1, first_failed_at=job.first_failed_at or began)
        return self._after_failure(job, attempt, answer.retry_after, controls, report)

    def _after_failure(
        self, job: Job, attempt: Attempt, retry_after: float, controls: Controls, report: Report
    ) -> Retry | None:
        now = self.clock.now()
        # A pause starts the three days anew, and a long wait for its turn does not use them up.
        failing_for = now - max(job.first_failed_at, controls.resumed_at)
        if failing_for >= GIVE_UP_SECONDS and job.failures >= LEAST_FAILURES:
            labels = labels_of(job.message)
            self.dead_letter(self.targets.envelope_of(job), job.route, _result(attempt), labels)
            report.count("RouteDeadLettered")
            self._record(job, DEAD, attempt, report)
            return None
        gap = min(FIRST_GAP_SECONDS * 2 ** min(job.failures - 1, 20), LONGEST_GAP_SECONDS)
        wait = min(max(gap * (1 + self.jitter() / 4), retry_after), LONGEST_WAIT_SECONDS)
        self._record(job, RETRYING, attempt, report, now + wait)
        return Retry(job, now + wait)

    def put_off(self, job: Job, report: Report) -> Retry:
        """No attempt now, and no failure."""
        self._record(job, RETRYING if job.failures else WAITING, None, report)
        return Retry(job, self.clock.now())

    def dead_letter(
        self, envelope: str, route: str, error: str, labels: dict[str, str | None]
    ) -> None:
        named: Any = attributes(**labels, route=route, error=error)
        self.clients.sqs.send_message(
            QueueUrl=self.settings.route_dead_letter_url,
            MessageBody=envelope,
            MessageAttributes=named,
        )

    def record_alone(self, success: Success) -> None:
        self._record(success.job, DELIVERED, success.attempt, success.report)

    def record_together(self, successes: list[Success]) -> None:
        """One call for a batch, since a call to DynamoDB takes more CPU than a delivery does."""
        if not successes:
            return
        pairs = [(each.job, each.attempt) for each in successes]
        try:
            codes = self._journeys().record_new(pairs, self._kept_seconds)
        except Exception as error:  # raising would have the whole batch delivered again
            codes = [error_code(error)] * len(successes)
        for success, code in zip(successes, codes, strict=True):
            if not code:
                _describe(success.job, DELIVERED, success.attempt, success.report)
                continue
            if code != ALREADY_RECORDED:
                success.report.faults.append(f"RecordTogetherFailed: {code}")
            self.record_alone(success)

    def _record(
        self, job: Job, state: str, attempt: Attempt | None, report: Report, next_at: float = 0
    ) -> None:
        """Before the job enters the backlog, or its worker's record could be overwritten."""
        _describe(job, state, attempt, report)
        try:
            self._journeys().record(job, state, self._kept_seconds, attempt, next_at)
        except Exception as error:  # bookkeeping never costs a delivery, nor repeats one
            report.fault("RecordFailed", error)

    def _journeys(self) -> Journeys:
        return Journeys(self.bookkeeping(), self.settings.route_table_name, self.clock)

    @property
    def _kept_seconds(self) -> int:
        return int(self.settings.archive_days or 30) * 86400


def _describe(job: Job, state: str, attempt: Attempt | None, report: Report) -> None:
    """For the log."""
    report.source, report.by_source = job.message.source, False
    report.fields |= {"route": job.route, "key": job.message.key, "from": job.message.source}
    report.fields |= {"outcome": state, "tenant": job.message.tenant}
    if attempt:
        report.fields |= {"result": _result(attempt), "status": attempt.status}
        report.fields["milliseconds"] = attempt.milliseconds
        report.fields["attempt"] = job.failures + (state == DELIVERED)


def _result(attempt: Attempt) -> str:
    if attempt.error:
        return attempt.error
    is_refused = attempt.status and not 200 <= attempt.status < 300
    return f"the app answered {attempt.status}" if is_refused else "delivered"
