"""When to ask for a source's versions again, and what to do while there is no answer."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from hookgate.aws.runtime.clients import AWS_ERRORS, Clients
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.secrets.in_force import LiveVersion, VersionLoader
from hookgate.config.sources import Source
from hookgate.errors import SecretError, VerificationError

T = TypeVar("T")

RECHECK_SECONDS = 5  # a mismatch asks again at most this often
FRESH_SECONDS = 30  # half the 60 s promised for a revocation, as reads are eventually consistent
OUTAGE_SECONDS = 15 * 60

_MISMATCHES = ("signature_mismatch", "secret_header_mismatch", "verify_token_mismatch")


@dataclass
class _Entry:
    loader: VersionLoader
    versions: list[LiveVersion] = field(default_factory=list)  # newest first
    problem: SecretError | None = None
    loaded_at: float = -math.inf
    asked_at: float = -math.inf
    complete: bool = False  # whether the last attempt learnt everything


class SecretCache:
    def __init__(self, clients: Clients, prefix: str, table: str, clock: Clock) -> None:
        self._clients, self._prefix, self._table, self._clock = clients, prefix, table, clock
        self._entries: dict[str, _Entry] = {}
        self._lock = threading.Lock()

    def check(self, source: Source, report: Report, test: Callable[[list[LiveVersion]], T]) -> T:
        """Run `test` on the versions in force. After a mismatch, look for a newer one and rerun."""
        if source.name not in self._entries:
            loader = VersionLoader(self._clients, self._prefix, self._table, source, self._clock)
            self._entries.setdefault(source.name, _Entry(loader))
        entry = self._entries[source.name]
        if not 0 <= self._clock.now() - entry.loaded_at < FRESH_SECONDS:
            self._refresh(entry, report)
        versions = entry.versions
        try:
            return test(self._in_force(entry))
        except VerificationError as error:
            if error.reason not in _MISMATCHES and not isinstance(error, SecretError):
                raise
            self._refresh(entry, report)
            if entry.versions is versions and entry.complete:
                raise
        try:
            return test(self._in_force(entry))
        except VerificationError as error:
            if error.reason in _MISMATCHES and not entry.complete:
                raise SecretError("secrets_unavailable", "could not look for a newer key") from None
            raise

    def prove(self, source: Source, version: LiveVersion, report: Report) -> None:
        self._entries[source.name].loader.prove(version, report)

    def _in_force(self, entry: _Entry) -> list[LiveVersion]:
        now = self._clock.now()
        if now - entry.loaded_at > OUTAGE_SECONDS:
            raise SecretError("secrets_unavailable", "Secrets Manager does not answer")
        if entry.problem:
            raise SecretError(entry.problem.reason, entry.problem.detail)
        return [version for version in entry.versions if now < version.valid_until]

    def _refresh(self, entry: _Entry, report: Report) -> None:
        with self._lock:
            # Taken before the call: a version stored while it runs must count as unseen.
            now = self._clock.now()
            if 0 <= now - entry.asked_at < RECHECK_SECONDS:
                return
            entry.asked_at = now
            try:
                entry.versions, entry.complete = entry.loader.load(report)
                entry.problem = None
            except SecretError as error:
                entry.versions, entry.complete, entry.problem = [], True, error
            except (*AWS_ERRORS, LookupError) as error:
                entry.complete = False
                report.fault("SecretsFailed", error)
                return
            entry.loaded_at = now
