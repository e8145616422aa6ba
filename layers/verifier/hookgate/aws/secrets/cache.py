"""When to ask about a source's secret again, and what to do while there is no answer."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from hookgate.aws.runtime.budget import BudgetedClients
from hookgate.aws.runtime.clients import AWS_ERRORS, Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.table import Table
from hookgate.aws.secrets.fetch import NOTHING, Fetcher
from hookgate.aws.secrets.in_force import Facts, LiveVersion, current_problem, in_force
from hookgate.aws.secrets.store import StoredSecret
from hookgate.aws.secrets.version_records import VersionRecords
from hookgate.config.sources import Source
from hookgate.errors import SecretError, VerificationError

T = TypeVar("T")

RECHECK_SECONDS = 5  # a mismatch asks again at most this often, while the answers come
FRESH_SECONDS = 30  # half the 60 s promised for a revocation, as reads are eventually consistent
OUTAGE_SECONDS = 15 * 60

_MISMATCHES = ("signature_mismatch", "secret_header_mismatch", "verify_token_mismatch")


@dataclass(frozen=True)
class LastFetch:
    """What the last attempt to fetch left us with."""

    facts: Facts = NOTHING
    live: tuple[LiveVersion, ...] = ()
    asked_at: float = -math.inf
    is_complete: bool = False
    failing_since: float = math.inf


class Cache(ABC):
    """The timing, which is the same for a source's secret and a tenant's."""

    def __init__(self, clients: BudgetedClients, clock: Clock) -> None:
        self._clients = clients
        self._clock = clock

    @abstractmethod
    def _last(self, source: Source) -> LastFetch: ...

    @abstractmethod
    def _keep(self, source: Source, answer: LastFetch) -> None: ...

    @abstractmethod
    def _fetch(
        self, clients: Services, source: Source, last: LastFetch, now: float, report: Report
    ) -> LastFetch: ...

    @abstractmethod
    def _problem(self, source: Source, answer: LastFetch) -> SecretError | None:
        """What is wrong with the stored secret, which makes a mismatch our fault."""

    def check(self, source: Source, report: Report, test: Callable[[list[LiveVersion]], T]) -> T:
        """Run `test` on the versions in force. Before refusing, look for a newer one."""
        answer = self._last(source)
        age = self._clock.now() - answer.asked_at
        try:
            result = self._run(test, source, answer)
        except VerificationError as error:
            may_help = error.reason in _MISMATCHES or isinstance(error, SecretError)
            if not may_help or (answer.is_complete and 0 <= age < RECHECK_SECONDS):
                raise
        else:
            if 0 <= age < (FRESH_SECONDS if answer.is_complete else RECHECK_SECONDS):
                return result
            # It passed, so all that a newer answer can add is that the secret was revoked.
            newer = self._ask(self._clients.optional, source, answer, report)
            return result if newer.live == answer.live else self._run(test, source, newer)
        return self._run(test, source, self._ask(self._clients.needed, source, answer, report))

    def _ask(self, clients: Services, source: Source, last: LastFetch, report: Report) -> LastFetch:
        now = self._clock.now()  # before the call: a version stored while it runs is unseen
        try:
            answer = self._fetch(clients, source, last, now, report)
        except AWS_ERRORS as error:
            report.fault("SecretsFailed", error)
            since = min(now, last.failing_since)
            answer = replace(last, asked_at=now, is_complete=False, failing_since=since)
        self._keep(source, answer)
        return answer

    def _run(self, test: Callable[[list[LiveVersion]], T], source: Source, answer: LastFetch) -> T:
        now = self._clock.now()
        live = [each for each in answer.live if now < each.valid_until]
        try:
            if not live or now - answer.failing_since > OUTAGE_SECONDS:
                raise VerificationError("signature_mismatch")
            return test(live)
        except VerificationError as error:
            if error.reason not in _MISMATCHES:
                raise
            # It is the sender's mistake only if we know that we hold all the right secrets.
            if not answer.is_complete:
                raise SecretError("secrets_unavailable", "the secret could not be read") from None
            problem = self._problem(source, answer)
            if problem:
                raise SecretError(problem.reason, problem.detail) from None
            raise


class SecretCache(Cache):
    """The secrets in force for each source, as one receiver last read them."""

    def __init__(self, clients: BudgetedClients, prefix: str, table: str, clock: Clock) -> None:
        super().__init__(clients, clock)
        self._prefix = prefix
        self._table = table
        self._answers: dict[str, LastFetch] = {}
        self._proven: set[str] = set()

    def prove(self, source: Source, version: LiveVersion, report: Report) -> None:
        """Record that the sender has been seen using a pending version."""
        if version.version_id not in self._proven:
            try:
                self._records(source).note(version.version_id, proven_at=self._clock.now())
                self._proven.add(version.version_id)
            except AWS_ERRORS as error:
                report.fault("ProofFailed", error)  # the next delivery tries again

    def _last(self, source: Source) -> LastFetch:
        return self._answers.get(source.name) or LastFetch()

    def _keep(self, source: Source, answer: LastFetch) -> None:
        self._answers[source.name] = answer

    def _fetch(
        self, clients: Services, source: Source, last: LastFetch, now: float, report: Report
    ) -> LastFetch:
        stored = StoredSecret(clients.secretsmanager, self._prefix + source.name)
        fetcher = Fetcher(stored, self._records(source), source.overlap_seconds)
        facts, is_complete = fetcher.fetch(last.facts, now, report)
        live = in_force(facts, source.scheme, source.overlap_seconds, now)
        return LastFetch(facts, tuple(live), now, is_complete)

    def _problem(self, source: Source, answer: LastFetch) -> SecretError | None:
        return current_problem(answer.facts, source.scheme)

    def _records(self, source: Source) -> VersionRecords:
        return VersionRecords(Table(self._clients.optional, self._table), source.name)
