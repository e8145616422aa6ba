"""One attempt, and what must follow from it: nothing, a wait in the backlog, or a dead letter."""

import random
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from hookgate.aws.routing.pacing import NoTurn
from hookgate.aws.routing.targets import TargetAnswer, Targets
from hookgate.aws.runtime.clients import AWS_ERRORS, describe_error
from hookgate.aws.runtime.report import Report
from hookgate.aws.storage import archive
from hookgate.aws.storage.backlog import Job
from hookgate.aws.storage.journeys import DEAD, DELIVERED, RETRYING, Attempt
from hookgate.aws.storage.outbox import attributes, labels_of
from hookgate.config.routes import Route
from hookgate.errors import HookgateError

FIRST_GAP_SECONDS = 20
LONGEST_GAP_SECONDS = 3600
LONGEST_WAIT_SECONDS = 12 * 3600 - 300  # for Retry-After; SQS could hide a message no longer
GIVE_UP_SECONDS = 3 * 86400
LEAST_FAILURES = 5
ROUTE_IS_GONE = "sources.toml no longer has this route, so it went to the main queue"


class Outcome(NamedTuple):
    """A job's new state."""

    job: Job
    state: str
    attempt: Attempt | None = None
    due_at: float = 0  # if it must wait in the backlog


def gap_after(failures: int, jitter: float) -> float:
    """The seconds until the next attempt. `jitter` is from 0 to 1."""
    gap = min(FIRST_GAP_SECONDS << min(failures - 1, 20), LONGEST_GAP_SECONDS)
    return gap * (1 + jitter / 4)


@dataclass
class Attempts:
    """Makes attempts, and decides what follows each."""

    targets: Targets
    jitter: Callable[[], float] = random.random

    def make(
        self, job: Job, resumed_at: float, report: Report, turn: Callable[[], None] | None = None
    ) -> Outcome:
        route = self.targets.sources.routes.get(job.route)
        now = self.targets.clock.now()
        if route is None:
            self.targets.to_main_queue(job)
            report.count("RouteGone")
            try:
                self._keep_a_copy(job)  # in case the route comes back
            except AWS_ERRORS as failure:
                report.fault("BacklogFailed", failure)
            return Outcome(job, DEAD, Attempt(now, error=ROUTE_IS_GONE))
        attempt, answer = self.send(route, job, turn)
        began = attempt.at
        now = self.targets.clock.now()
        report.count("Routed" if answer.is_success else "RouteFailed")
        if answer.is_success:
            return Outcome(job, DELIVERED, attempt)

        job = replace(job, failures=job.failures + 1, first_failed_at=job.first_failed_at or began)
        # A pause starts the three days anew, and a long wait for its turn does not use them up.
        failing_for = now - max(job.first_failed_at, resumed_at)
        if failing_for >= GIVE_UP_SECONDS and job.failures >= LEAST_FAILURES:
            try:
                self._give_up(job, attempt, report)
                return Outcome(job, DEAD, attempt)
            except AWS_ERRORS as failure:  # so it waits, as after any other failure
                report.fault("BacklogFailed", failure)
        wait = max(gap_after(job.failures, self.jitter()), answer.retry_after)
        return Outcome(job, RETRYING, attempt, now + min(wait, LONGEST_WAIT_SECONDS))

    def send(
        self, route: Route, job: Job, turn: Callable[[], None] | None
    ) -> tuple[Attempt, TargetAnswer]:
        """`turn` waits until the request may go. It raises NoTurn if there is none in time."""
        clock = self.targets.clock
        began = clock.now()

        def wait_for_turn() -> None:
            nonlocal began
            if turn:
                turn()
                began = clock.now()

        answer = TargetAnswer(is_success=False)
        error = None
        try:
            answer = self.targets.deliver(route, job, wait_for_turn)
        except NoTurn:
            raise
        except HookgateError as failure:
            error = str(failure)
        except Exception as failure:  # its text could quote the message
            error = describe_error(failure)
        milliseconds = round((clock.now() - began) * 1000)
        return Attempt(began, answer.status, error, milliseconds, answer.text), answer

    def _keep_a_copy(self, job: Job) -> None:
        """For `replay --missed`. SQS keeps a dead letter for only 14 days."""
        s3 = self.targets.clients.s3
        bucket = self.targets.settings.bucket_name
        archive.keep(s3, bucket, job.message, "queued", [job.route], archive.DEAD_PREFIX)

    def _give_up(self, job: Job, attempt: Attempt, report: Report) -> None:
        self._keep_a_copy(job)
        envelope = self.targets.envelope_of(job)
        labels = labels_of(job.message)
        self.dead_letter(envelope, {**labels, "route": job.route, "error": attempt.result})
        report.count("RouteDeadLettered")

    def dead_letter(self, envelope: str, labels: dict[str, str | None]) -> None:
        named: Any = attributes(**labels)
        self.targets.clients.sqs.send_message(
            QueueUrl=self.targets.settings.route_dead_letter_url,
            MessageBody=envelope,
            MessageAttributes=named,
        )
