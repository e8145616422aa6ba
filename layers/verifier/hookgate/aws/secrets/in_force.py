"""Which versions of a secret are in force, and until when. Facts go in; nothing is fetched.

| The version                        | Is in force until                                         |
|------------------------------------|-----------------------------------------------------------|
| AWSCURRENT                         | it is replaced                                            |
| AWSPENDING                         | it is promoted or dropped; not if it has had its turn     |
| AWSPREVIOUS                        | an overlap after `promotion_time`                         |
| One with a `RETIRED` stage         | an overlap after the time in it, while there is a previous|

Whatever could not be read is resolved in the sender's favour, but never beyond an overlap after
the secret's last change. Revoking removes stages, so it needs nothing else to be readable.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from hookgate.aws.secrets.store import CURRENT, PENDING, PREVIOUS, Stages, Version
from hookgate.aws.secrets.version_records import VersionRecord
from hookgate.errors import SecretError
from hookgate.signing.scheme import Scheme
from hookgate.signing.secret import Secret, check_secret, parse_secret


@dataclass(frozen=True)
class Facts:
    """A version or a record that was not read is missing from its mapping."""

    stages: Stages
    versions: Mapping[str, Version]
    records: Mapping[str, VersionRecord]

    def made(self, version_id: str | None) -> float | None:
        found = self.versions.get(version_id or "")
        return found.created_at if found else None

    @property
    def last_change(self) -> float:
        """No promotion can be later than this."""
        return max(self.stages.changed_at or 0, self.made(self.stages.current) or 0)


@dataclass(frozen=True)
class LiveVersion:
    """A version of a secret that is in force."""

    secret: Secret
    stage: str
    version_id: str
    valid_until: float = math.inf


def in_force(facts: Facts, scheme: Scheme, overlap: int, now: float) -> list[LiveVersion]:
    """Newest first. A version whose value is unread or unusable is left out."""
    stages = facts.stages
    problem = current_problem(facts, scheme)
    if problem and problem.reason == "secret_not_set":
        return []
    ends = [
        (PENDING, stages.pending, _pending_until(facts, overlap)),
        (CURRENT, stages.current, math.inf),
    ]
    if overlap:
        ends += [(PREVIOUS, version, at + overlap) for version, at in retirements(facts).items()]
    live: dict[str, LiveVersion] = {}
    for stage, version, until in ends:
        if not version or now >= until:
            continue
        secret = _usable(facts, version, scheme)
        if secret:
            live.setdefault(version, LiveVersion(secret, stage, version, until))
    # To test a schedule, Secrets Manager stages a copy of the current value, which proves nothing.
    pending = live.get(stages.pending or "")
    current = live.get(stages.current or "")
    if pending and current and pending.secret.listed == current.secret.listed:
        del live[pending.version_id]
    return list(live.values())


def retirements(facts: Facts) -> dict[str, float]:
    """When each earlier version that has not been revoked stopped being current, latest first."""
    stages = facts.stages
    if not stages.previous:
        return {}
    older = {
        v: at for v, at in stages.retired.items() if v not in (stages.current, stages.previous)
    }
    latest_first = sorted(older.items(), key=lambda each: -each[1])
    return {stages.previous: promotion_time(facts)[0], **dict(latest_first)}


def promotion_time(facts: Facts) -> tuple[float, bool]:
    """When the current version replaced the previous one, which Secrets Manager does not say.

    Also whether that time should be written down, because the next edit would move it.
    """
    current = facts.stages.current or ""
    previous = facts.stages.previous or ""
    made = facts.made(current)
    ours = facts.records.get(current)
    theirs = facts.records.get(previous)
    if made is None or ours is None or theirs is None:
        return facts.last_change, False  # something is unread
    was_swapped = theirs.replaces == current  # the two have changed places before
    swapped_at = 0.0
    if was_swapped and theirs.promoted_at:
        swapped_at = theirs.promoted_at
    if ours.replaces == previous and ours.promoted_at and ours.promoted_at >= swapped_at:
        return ours.promoted_at, False  # it was written down
    was_staged = ours.started_at or facts.stages.holders.get(PENDING) == current
    if was_staged or swapped_at or (facts.made(previous) or 0) > made:
        return facts.last_change, True  # promoted or rolled back by hand
    return made, False  # a plain put-secret-value is current from its creation


def is_doubtful_pending(facts: Facts) -> bool:
    """Whether the pending stage may only be left over from a rotation that ended long ago."""
    pending = facts.made(facts.stages.pending)
    current = facts.made(facts.stages.current)
    return pending is not None and (current is None or pending <= current)


def _pending_until(facts: Facts, overlap: int) -> float:
    if not is_doubtful_pending(facts):
        return math.inf
    record = facts.records.get(facts.stages.pending or "")
    if record is None:
        return facts.last_change + overlap
    return -math.inf if record.is_spent(facts.stages.current) else math.inf


def current_problem(facts: Facts, scheme: Scheme) -> SecretError | None:
    """What is wrong with the current version, if it has been read."""
    if not facts.stages.current:
        return SecretError("secret_not_set", "the source's secret has no value")
    try:
        version = facts.versions.get(facts.stages.current)
        if version:
            check_secret(scheme, parse_secret(version.stored))
    except SecretError as error:
        return error.with_traceback(None)
    return None


def _usable(facts: Facts, version_id: str, scheme: Scheme) -> Secret | None:
    try:
        return check_secret(scheme, parse_secret(facts.versions[version_id].stored))
    except (SecretError, KeyError):
        return None
