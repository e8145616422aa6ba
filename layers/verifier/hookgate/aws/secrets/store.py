"""A source's secret in Secrets Manager: its versions and the stages that they hold."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING

from hookgate.aws.runtime.clients import AWS_ERRORS, error_code

if TYPE_CHECKING:
    from mypy_boto3_secretsmanager import SecretsManagerClient

CURRENT = "AWSCURRENT"
PENDING = "AWSPENDING"
PREVIOUS = "AWSPREVIOUS"
# Only one version can be AWSPREVIOUS. An older one whose overlap is still open holds a stage of
# ours, which says when it stopped being current: hookgate-retired-<Unix time>-<its version ID>.
RETIRED = "hookgate-retired-"


@dataclass(frozen=True)
class Stages:
    """Which version holds each stage, all read at one moment."""

    holders: dict[str, str]
    changed_at: float | None = None
    rotation_enabled: bool = False
    next_rotation_at: float | None = None  # the latest that it will be
    rotated_at: float | None = None
    schedule: Mapping[str, object] = field(default_factory=dict)  # kept while rotation is off
    is_deleted: bool = False  # but it can still be restored
    kms_key: str | None = None  # None for the key that AWS manages

    @property
    def current(self) -> str | None:
        return self.holders.get(CURRENT)

    @property
    def previous(self) -> str | None:
        return self.holders.get(PREVIOUS)

    @property
    def pending(self) -> str | None:
        """AWSPENDING may linger on a version after its promotion, where it means nothing."""
        version = self.holders.get(PENDING)
        return None if version in (self.current, self.previous) else version

    @property
    def retired(self) -> dict[str, float]:
        """The versions that hold a stage of ours, each with the time that it names."""
        found = ((v, re.match(RETIRED + "([0-9]+)-", stage)) for stage, v in self.holders.items())
        return {version: float(match[1]) for version, match in found if match}


@dataclass(frozen=True)
class Version:
    """One value of a secret."""

    stored: str = field(repr=False)
    created_at: float


def token_secret_name(prefix: str, source: str) -> str:
    """Where a sender's API token lives: outside the prefix that the receiver may read."""
    return f"{prefix.rstrip('/')}.tokens/{source}"


def route_secret_name(prefix: str, route: str) -> str:
    """Likewise for the secret that a route signs with."""
    return f"{prefix.rstrip('/')}.routes/{route}"


@dataclass(frozen=True)
class StoredSecret:
    """One secret in Secrets Manager."""

    client: "SecretsManagerClient"
    name: str

    def stages(self) -> Stages:
        try:
            found = self.client.describe_secret(SecretId=self.name)
        except AWS_ERRORS as error:
            if error_code(error) == "ResourceNotFoundException":
                return Stages({})
            raise
        if found.get("DeletedDate"):
            return Stages({}, is_deleted=True)
        versions = found.get("VersionIdsToStages") or {}
        return Stages(
            holders={stage: version for version, stages in versions.items() for stage in stages},
            changed_at=_in_seconds(found.get("LastChangedDate")),
            rotation_enabled=bool(found.get("RotationEnabled")),
            next_rotation_at=_in_seconds(found.get("NextRotationDate")),
            rotated_at=_in_seconds(found.get("LastRotatedDate")),
            schedule=found.get("RotationRules") or {},
            kms_key=found.get("KmsKeyId"),
        )

    def version(self, version_id: str) -> Version | None:
        """None while it has no value, as a pending version has none before `createSecret`."""
        try:
            found = self.client.get_secret_value(SecretId=self.name, VersionId=version_id)
        except AWS_ERRORS as error:
            if error_code(error) == "ResourceNotFoundException":
                return None
            raise
        stored = found.get("SecretString")
        if stored is None and "SecretBinary" not in found:
            return None
        if stored is None:
            stored = found["SecretBinary"].decode(errors="surrogateescape")
        return Version(stored, found["CreatedDate"].timestamp())

    def stage(self, stage: str, version_id: str) -> None:
        """Attach a stage that no version holds."""
        self.client.update_secret_version_stage(
            SecretId=self.name, VersionStage=stage, MoveToVersionId=version_id
        )

    def unstage(self, stage: str, version_id: str) -> None:
        self.client.update_secret_version_stage(
            SecretId=self.name, VersionStage=stage, RemoveFromVersionId=version_id
        )

    def revoke(self) -> list[str]:
        """Leave only the current version in force. Returns the stages that it removed."""
        removed = []
        # Pending goes first, and the stages are read anew: a promotion may be under way.
        for prefix in (PENDING, RETIRED, PREVIOUS):
            stages = self.stages()
            for stage, version_id in stages.holders.items():
                if stage.startswith(prefix):
                    self.unstage(stage, version_id)
                    if version_id != stages.current:
                        removed.append(stage)
        return removed


def _in_seconds(moment: datetime | None) -> float | None:
    return moment.timestamp() if moment else None
