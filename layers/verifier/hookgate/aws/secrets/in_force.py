"""Which versions of a source's secret are in force, and until when."""

import math
from dataclasses import dataclass

from hookgate.aws.runtime.clients import AWS_ERRORS, Clients
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.secrets.store import CURRENT, PENDING, PREVIOUS, Stages, StoredSecret, Version
from hookgate.aws.secrets.version_records import VersionRecords
from hookgate.config.sources import Source
from hookgate.errors import SecretError
from hookgate.signing.secret import Secret, check_secret, parse_secret


@dataclass(frozen=True)
class LiveVersion:
    secret: Secret
    stage: str
    version_id: str
    valid_until: float = math.inf


class VersionLoader:
    def __init__(
        self, clients: Clients, prefix: str, table: str, source: Source, clock: Clock
    ) -> None:
        self._clients, self._table, self._source, self._clock = clients, table, source, clock
        self._name = prefix + source.name
        # None of these ever changes once known, so a routine reload is a single call.
        self._versions: dict[str, Version] = {}
        self._promotions: dict[tuple[str, str], float] = {}
        self._proven: str | None = None

    def load(self, report: Report) -> tuple[list[LiveVersion], bool]:
        """The versions, newest first, and whether they are surely all of them.

        Raises LookupError if the current version cannot be read yet.
        """
        stages = self._stored.stages()
        if not stages.current:
            raise SecretError("secret_not_set", f"{self._name} has no value")
        self._versions = {k: v for k, v in self._versions.items() if k in stages.holders.values()}
        current = LiveVersion(self._read(stages.current), CURRENT, stages.current)
        versions, complete = [current], True
        if stages.pending:
            try:
                versions = self._pending(stages.pending, current) + versions
            except AWS_ERRORS as error:
                report.fault("SecretsFailed", error)
                complete = False
        if stages.previous and self._source.overlap_seconds:
            secret = None
            # If the time of the promotion cannot be learnt, it was at least no earlier than this.
            promoted_at = self._versions[current.version_id].created_at
            try:
                if secret := self._read_if_usable(stages.previous):
                    promoted_at = self._promoted_at(stages, stages.previous, stages.current)
            except AWS_ERRORS as error:
                report.fault("SecretsFailed", error)
                complete = False
            if secret:
                until = promoted_at + self._source.overlap_seconds
                versions.append(LiveVersion(secret, PREVIOUS, stages.previous, until))
        return versions, complete

    def prove(self, version: LiveVersion, report: Report) -> None:
        """Record that the sender has been seen using a pending version."""
        if self._proven != version.version_id:
            try:
                self._records.note(version.version_id, proven_at=self._clock.now())
                self._proven = version.version_id
            except AWS_ERRORS as error:
                report.fault("ProofFailed", error)  # the next delivery tries again

    def _pending(self, version_id: str, current: LiveVersion) -> list[LiveVersion]:
        secret = self._read_if_usable(version_id)
        # To test a schedule, Secrets Manager stages a copy of the current value.
        if not secret or secret.text == current.secret.text:
            return []
        # An older version may be one whose rotation ended long ago and left the stage behind.
        older = self._made(version_id) <= self._made(current.version_id)
        if older and self._records.get(version_id).is_spent(current.version_id):
            return []
        return [LiveVersion(secret, PENDING, version_id)]

    def _promoted_at(self, stages: Stages, previous: str, current: str) -> float:
        if (previous, current) in self._promotions:
            return self._promotions[previous, current]
        record = self._records.get(current)
        if record.promoted_at is not None and record.replaces == previous:
            at = record.promoted_at
        elif stages.holders.get(PENDING) == current or self._made(previous) > self._made(current):
            # Promoted or rolled back by hand. The last change dates it, so keep that date
            # before another edit moves it.
            at = max(self._made(current), stages.changed_at or self._clock.now())
            self._records.note(current, overwrite=True, promoted_at=at, replaces=previous)
        else:
            at = self._made(current)  # a plain put-secret-value is current from its creation
        self._promotions[previous, current] = at
        return at

    def _read(self, version_id: str) -> Secret:
        version = self._versions.get(version_id) or self._stored.version(version_id)
        if version is None:
            raise LookupError(version_id)
        self._versions[version_id] = version
        return check_secret(self._source.scheme, parse_secret(version.stored))

    def _read_if_usable(self, version_id: str) -> Secret | None:
        try:
            return self._read(version_id)
        except (SecretError, LookupError):
            return None

    def _made(self, version_id: str) -> float:
        return self._versions[version_id].created_at

    @property
    def _stored(self) -> StoredSecret:
        return StoredSecret(self._clients.secretsmanager, self._name)

    @property
    def _records(self) -> VersionRecords:
        return VersionRecords(self._clients.dynamodb, self._table, self._source.name)
