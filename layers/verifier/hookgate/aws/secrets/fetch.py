"""Read the facts that in_force.py decides on, in as few calls as will do."""

from dataclasses import dataclass

from hookgate.aws.runtime.clients import AWS_ERRORS
from hookgate.aws.runtime.report import Report
from hookgate.aws.secrets.in_force import Facts, is_doubtful_pending, promotion_time
from hookgate.aws.secrets.store import Stages, StoredSecret, Version
from hookgate.aws.secrets.version_records import VersionRecord, VersionRecords

NOTHING = Facts(Stages({}), {}, {})


@dataclass(frozen=True)
class Fetcher:
    """Reads one secret's stages, values and records."""

    stored: StoredSecret
    records: VersionRecords
    overlap: int

    def fetch(self, known: Facts, now: float, report: Report) -> tuple[Facts, bool]:
        """The facts, and whether all that matter were read. Raises if the stages cannot be.

        A version never changes, and a record matters only as of the secret's last change. So
        `known` usually leaves just the one call for the stages.
        """
        stages = self.stored.stages()
        unchanged = (stages.holders, stages.changed_at) == (
            known.stages.holders,
            known.stages.changed_at,
        )
        versions = {k: v for k, v in known.versions.items() if k in stages.holders.values()}
        records = dict(known.records) if unchanged else {}
        facts = Facts(stages, versions, records)
        faults = len(report.faults)
        may_overlap = self.overlap and now < (stages.changed_at or now) + self.overlap
        earlier = [stages.previous, *stages.retired] if stages.previous and may_overlap else []
        self._read_versions([stages.current, stages.pending, *earlier], versions, report)
        wanted = [stages.current, stages.previous] if earlier else []
        if is_doubtful_pending(facts):
            wanted.append(stages.pending)
        self._read_records(facts, wanted, records, report)
        # Reads are eventually consistent, so a new version may be listed before it has a value.
        has_current = not stages.current or stages.current in versions
        return facts, has_current and len(report.faults) == faults

    def _read_versions(
        self, wanted: list[str | None], versions: dict[str, Version], report: Report
    ) -> None:
        for version_id in wanted:
            if not version_id or version_id in versions:
                continue
            try:
                found = self.stored.version(version_id)
                if found:
                    versions[version_id] = found
            except AWS_ERRORS as error:
                report.fault("SecretsFailed", error)

    def _read_records(
        self,
        facts: Facts,
        wanted: list[str | None],
        records: dict[str, VersionRecord],
        report: Report,
    ) -> None:
        try:
            for version_id in wanted:
                if version_id and version_id not in records:
                    records[version_id] = self.records.get(version_id)
            current = facts.stages.current
            previous = facts.stages.previous
            at, is_unrecorded = promotion_time(facts)
            if current and previous and is_unrecorded:
                records[current] = self.records.note(
                    current, overwrite=True, promoted_at=at, replaces=previous
                )
        except AWS_ERRORS as error:
            report.fault("SecretsFailed", error)
