"""What Secrets Manager does not record about a version: its proof, and when it was promoted."""

from dataclasses import dataclass
from typing import Any

from hookgate.aws.runtime.table import Item, Table, text


@dataclass(frozen=True)
class VersionRecord:
    """What has happened to one version, and when."""

    replaces: str | None = None  # the version that was current when this one was staged
    started_at: float | None = None
    notified_at: float | None = None
    told_at: float | None = None  # from here on, the sender's API may have it
    proven_at: float | None = None
    promoted_at: float | None = None
    owed_at: float | None = None  # a command set out to give it to the sender; 0 once that is done
    cancelled_at: float | None = None  # it is dropped once the sender has the current one again

    def is_spent(self, current: str | None) -> bool:
        """Whether this version has had its turn, whatever stage still clings to it."""
        return self.promoted_at is not None and self.replaces != current


@dataclass(frozen=True)
class VersionRecords:
    """One small item for each version. None expires, so an ended overlap stays ended."""

    table: Table
    source: str

    def get(self, version_id: str) -> VersionRecord:
        return _record(self.table.get(self._pk(version_id)))

    def note(
        self, version_id: str, *, overwrite: bool = False, **facts: str | float
    ) -> VersionRecord:
        """Add facts. Unless told to overwrite, the first value of each stands."""
        clauses = []
        values: Item = {}
        for name, value in facts.items():
            new = f":{name}" if overwrite else f"if_not_exists({name}, :{name})"
            clauses.append(f"{name} = {new}")  # none of these names is a reserved word
            values[f":{name}"] = text(value) if isinstance(value, str) else {"N": f"{value:.3f}"}
        item = self.table.update(self._pk(version_id), None, "SET " + ", ".join(clauses), values)
        return _record(item or {})

    def _pk(self, version_id: str) -> str:
        return f"version#{self.source}#{version_id}"


def _record(item: dict[str, Any]) -> VersionRecord:
    facts: dict[str, Any] = {
        name: value["S"] if "S" in value else float(value["N"])
        for name, value in item.items()
        if name in VersionRecord.__match_args__
    }
    return VersionRecord(**facts)
