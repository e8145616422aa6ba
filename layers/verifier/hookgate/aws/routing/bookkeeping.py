"""What a router writes down: each delivery's journey, and each route's run of failures.

None of it may cost a delivery, or repeat one. So its calls give up quickly, and nothing raises.
"""

import json
import math
from collections.abc import Sequence

from hookgate.aws.routing.attempts import Outcome
from hookgate.aws.runtime.budget import Budget, BudgetedClients, budget
from hookgate.aws.runtime.clients import AWS_ERRORS, Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.storage.journeys import DELIVERED, Attempt, Journey, Journeys, journey_of
from hookgate.aws.storage.route_controls import CONTROLS_SECONDS, Controls, RouteControls

BOOKKEEPING_SECONDS = 2  # of which one call may take a quarter
UNRECORDED = '{"unrecorded"'  # how a message of journeys that are still to be recorded starts


def counts_against_route(outcome: Outcome, controls: Controls) -> bool:
    """Not if the app refuses a delivery that it refused before, and has taken others since."""
    if outcome.state == DELIVERED or not outcome.attempt:
        return False
    is_unavailable = outcome.attempt.status in (None, 429, 502, 503, 504)
    was_refused_before = outcome.job.failures > 1 and outcome.job.since
    has_taken_others = controls.succeeded_at > outcome.job.since - CONTROLS_SECONDS
    return is_unavailable or not (was_refused_before and has_taken_others)


class Bookkeeping:
    """A router's reads and writes of the routes' table."""

    def __init__(self, settings: Settings, clients: Services, clock: Clock) -> None:
        self._settings = settings
        self._clock = clock
        self._table = RouteControls(clients, settings.route_table_name)
        self._hurried = BudgetedClients(clients, clock).optional
        self._controls: dict[str, Controls] = {}
        self._asked_at: dict[str, float] = {}

    def clients(self) -> Services:
        """Clients for this thread's next call, which give up quickly and skip what has failed."""
        budget.set(Budget(sender_deadline=self._clock.now() + BOOKKEEPING_SECONDS))
        return self._hurried

    def controls(self, route: str, report: Report, max_age: float = CONTROLS_SECONDS) -> Controls:
        """If the table does not answer, what was last read stands."""
        now = self._clock.now()
        if now - self._asked_at.get(route, -math.inf) >= max_age:
            self._asked_at[route] = now
            try:
                self._controls[route] = self._table.read(route)
            except AWS_ERRORS as error:
                report.fault("ControlsFailed", error)
        return self._controls.get(route, Controls())

    def note_failures(self, route: str, tried: Sequence[Outcome], report: Report) -> None:
        """One success ends the route's run of failures. Failures alone add to it."""
        known = self._controls.get(route, Controls())
        now = self._clock.now()
        table = RouteControls(self.clients(), self._settings.route_table_name)
        failed = [each for each in tried if each.state != DELIVERED]
        try:
            if len(failed) == len(tried):
                keys = [
                    each.job.message.key for each in failed if counts_against_route(each, known)
                ]
                began = min(each.attempt.at for each in failed if each.attempt)
                self._controls[route] = table.add_failures(route, known, keys, began, now)
            elif known.down_since(now):
                self._controls[route] = table.end_failures(
                    route, succeeded_at=now, recovered_at=now
                )
            elif failed or known.failed_at or known.failing:
                self._controls[route] = table.end_failures(route, succeeded_at=now)
        except AWS_ERRORS as error:
            report.fault("ControlsFailed", error)

    def record(self, outcomes: Sequence[Outcome], report: Report, *, are_new: bool) -> None:
        """What the table does not take goes on the second queue, to be recorded later."""
        now = self._clock.now()
        journeys = [journey_of(*each, now) for each in outcomes]
        if are_new:
            try:
                journeys = self._journeys().add_new(journeys, self._kept_seconds)
            except Exception as error:
                report.note("RecordTogetherFailed", error)
        if not journeys or self._merge(journeys, report):
            return
        try:
            self.clients().sqs.send_message(
                QueueUrl=self._settings.slow_queue_url,
                MessageBody=json.dumps({"unrecorded": journeys}),
                DelaySeconds=CONTROLS_SECONDS,
            )
        except AWS_ERRORS as error:  # the commands will say that the state is unknown
            report.note("RecordLost", error)

    def record_late(self, text: str, report: Report) -> bool:
        journeys = []
        for fields in json.loads(text)["unrecorded"]:
            journey = Journey(*fields)
            attempts = tuple(Attempt(*each) for each in journey.attempts)
            journeys.append(journey._replace(attempts=attempts))
        return self._merge(journeys, report)

    def _merge(self, journeys: list[Journey], report: Report) -> bool:
        try:
            self._journeys().merge(journeys, self._kept_seconds)
        except Exception as error:
            report.note("RecordFailed", error)
            report.count("RecordFailed", len(journeys))
            return False
        return True

    def _journeys(self) -> Journeys:
        return Journeys(self.clients(), self._settings.route_table_name, self._clock)

    @property
    def _kept_seconds(self) -> int:
        return int(self._settings.archive_days or 30) * 86400
