"""A source's secret in Secrets Manager: its versions and the stages that they hold."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, cast

from hookgate.aws.runtime.clients import AWS_ERRORS, error_code
from hookgate.errors import SecretError

if TYPE_CHECKING:
    from mypy_boto3_secretsmanager import SecretsManagerClient

CURRENT, PENDING, PREVIOUS = "AWSCURRENT", "AWSPENDING", "AWSPREVIOUS"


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


@dataclass(frozen=True)
class Version:
    stored: str = field(repr=False)
    created_at: float


def token_secret_name(prefix: str, source: str) -> str:
    """Where a sender's API token lives: outside the prefix that the receiver may read."""
    return f"{prefix.rstrip('/')}.tokens/{source}"


@dataclass(frozen=True)
class StoredSecret:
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
        changed, upcoming, rotated = (
            moment.timestamp() if (moment := cast(datetime | None, found.get(name))) else None
            for name in ("LastChangedDate", "NextRotationDate", "LastRotatedDate")
        )
        return Stages(
            {stage: version for version, stages in versions.items() for stage in stages},
            changed,
            bool(found.get("RotationEnabled")),
            upcoming,
            rotated,
            found.get("RotationRules") or {},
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
        try:
            stored = found["SecretBinary"].decode() if stored is None else stored
        except UnicodeDecodeError:
            raise SecretError("secret_unusable", "it is binary, not text") from None
        return Version(stored, found["CreatedDate"].timestamp())

    def unstage(self, stage: str, version_id: str) -> None:
        self.client.update_secret_version_stage(
            SecretId=self.name, VersionStage=stage, RemoveFromVersionId=version_id
        )

    def revoke(self) -> list[str]:
        """Leave only the current version in force. Returns the stages that it removed."""
        removed = []
        # Pending goes first, and the stages are read anew: a promotion may be under way.
        for stage in (PENDING, PREVIOUS):
            stages = self.stages()
            if version_id := stages.holders.get(stage):
                self.unstage(stage, version_id)
                removed += [stage] if version_id != stages.current else []
        return removed
