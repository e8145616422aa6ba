"""When to ask for a source's keys again, and what to do while there is no answer."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from hookgate.aws.clients import AWS_ERRORS, Clients
from hookgate.aws.clock import Clock
from hookgate.aws.keyring import Key, Keyring
from hookgate.aws.report import Report
from hookgate.errors import SecretError, VerificationError
from hookgate.sources import Source

T = TypeVar("T")

RECHECK_SECONDS = 5  # a mismatch asks again at most this often
FRESH_SECONDS = 30  # half the 60 s promised for a revocation, as reads are eventually consistent
OUTAGE_SECONDS = 15 * 60

_MISMATCHES = ("signature_mismatch", "secret_header_mismatch", "verify_token_mismatch")


@dataclass
class _Entry:
    keyring: Keyring
    keys: list[Key] = field(default_factory=list)  # newest first
    problem: SecretError | None = None
    loaded_at: float = -math.inf
    asked_at: float = -math.inf
    complete: bool = False  # whether the last attempt learnt everything


class KeyCache:
    def __init__(self, clients: Clients, prefix: str, table: str, clock: Clock) -> None:
        self._clients, self._prefix, self._table, self._clock = clients, prefix, table, clock
        self._entries: dict[str, _Entry] = {}
        self._lock = threading.Lock()

    def check(self, source: Source, report: Report, test: Callable[[list[Key]], T]) -> T:
        """Run `test` on the keys in force. After a mismatch, look for a newer key and rerun it."""
        if source.name not in self._entries:
            keyring = Keyring(self._clients, self._prefix, self._table, source, self._clock)
            self._entries.setdefault(source.name, _Entry(keyring))
        entry = self._entries[source.name]
        if not 0 <= self._clock.now() - entry.loaded_at < FRESH_SECONDS:
            self._refresh(entry, report)
        keys = entry.keys
        try:
            return test(self._in_force(entry))
        except VerificationError as error:
            if error.reason not in _MISMATCHES and not isinstance(error, SecretError):
                raise
            self._refresh(entry, report)
            if entry.keys is keys and entry.complete:
                raise
        try:
            return test(self._in_force(entry))
        except VerificationError as error:
            if error.reason in _MISMATCHES and not entry.complete:
                raise SecretError("secrets_unavailable", "could not look for a newer key") from None
            raise

    def prove(self, source: Source, key: Key, report: Report) -> None:
        self._entries[source.name].keyring.prove(key, report)

    def _in_force(self, entry: _Entry) -> list[Key]:
        now = self._clock.now()
        if now - entry.loaded_at > OUTAGE_SECONDS:
            raise SecretError("secrets_unavailable", "Secrets Manager does not answer")
        if entry.problem:
            raise SecretError(entry.problem.reason, entry.problem.detail)
        return [key for key in entry.keys if now < key.valid_until]

    def _refresh(self, entry: _Entry, report: Report) -> None:
        with self._lock:
            # Taken before the call: a key stored while it runs must count as unseen.
            now = self._clock.now()
            if 0 <= now - entry.asked_at < RECHECK_SECONDS:
                return
            entry.asked_at = now
            try:
                entry.keys, entry.complete = entry.keyring.load(report)
                entry.problem = None
            except SecretError as error:
                entry.keys, entry.complete, entry.problem = [], True, error
            except (*AWS_ERRORS, LookupError) as error:
                entry.complete = False
                report.fault("SecretsFailed", error)
                return
            entry.loaded_at = now
