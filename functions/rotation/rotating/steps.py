"""One source's rotation. Every step reads where things stand, so any may be repeated."""

from dataclasses import replace
from importlib import import_module
from typing import Any

from hookgate.aws.runtime.clients import Clients
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.runtime.table import Table
from hookgate.aws.secrets.cache import RECHECK_SECONDS
from hookgate.aws.secrets.fetch import Fetcher
from hookgate.aws.secrets.overlap import keep_open_overlaps
from hookgate.aws.secrets.store import CURRENT, PENDING, Stages, StoredSecret
from hookgate.aws.secrets.version_records import VersionRecord, VersionRecords
from hookgate.aws.sender_apis.hook import (
    Hook,
    SenderApi,
    SenderApiError,
    open_hook,
    require_our_hook,
)
from hookgate.config.sources import Source
from hookgate.signing.secret import Secret, generate_secret, parse_secret
from rotating.errors import AwaitingProof, RotationError
from rotating.notice import publish_notice

# A receiver finds a version that is RECHECK_SECONDS old; the rest allows for eventual consistency.
SETTLE_SECONDS = 2 * RECHECK_SECONDS
PINGS = 3
POLLS_PER_PING = 5
RESTORED = "the sender has the current secret"
TELLING_SECONDS = 60  # the longest that one call to a sender's API takes, with its retries


class Rotation:
    """The change of one source's secret."""

    def __init__(
        self, source: Source, settings: Settings, clients: Clients, clock: Clock, report: Report
    ) -> None:
        self._source = source
        self._settings = settings
        self._clients = clients
        self._clock = clock
        self._report = report
        self._stored = StoredSecret(clients.secretsmanager, settings.secret_prefix + source.name)
        self._records = VersionRecords(Table(clients, settings.table_name), source.name)

    def step(self, step: str, version: str, rotation_token: str | None = None) -> str:
        """Run one of Secrets Manager's steps, and say what was done."""
        if step not in ("createSecret", "setSecret", "testSecret", "finishSecret"):
            raise RotationError("the step is unknown")
        stages = self._stored.stages()
        if version in (stages.current, stages.previous):
            return "already promoted"
        self._require_pending(stages, version)
        if step == "testSecret" and not self._is_new(stages, version):
            # Attaching a schedule runs this step alone, on a version with nothing new in it.
            # Passing is safe, because finishSecret looks for the proof again.
            return "nothing to test"
        self._require_ours_to_make()
        if step == "createSecret":
            return self._create(stages, version, rotation_token)
        if step == "setSecret":
            return self._tell_sender(stages, version)
        if step == "testSecret":
            return self._await_proof(stages, version)
        return self._promote(stages, version)

    def start(self, version: str) -> str:
        """Rotate now, without RotateSecret, which would also turn a cancelled schedule back on."""
        self._require_ours_to_make()
        stages = self._stored.stages()
        if version == stages.current:
            return "already promoted"
        if stages.pending not in (None, version):
            raise RotationError("another rotation is open")
        self._create(stages, version, None)
        return self._carry_on(self._staged(version), version)

    def restore(self) -> str:
        """Give the sender the current secret, and only then drop any pending one.

        If this fails or dies, the pending secret stays in force, and the sweep carries on.
        """
        api = self._api()
        if not api:
            raise RotationError("this source has no sender's API to call")
        pending = self._stored.stages().pending
        if pending:
            # From here on, no step gives it to the sender or promotes it. One may be under way.
            record = self._records.note(pending, cancelled_at=self._clock.now())
            if not (record.told_at or record.proven_at or record.promoted_at):
                return self._drop_untold(api, pending)
            calls_end_at = (record.told_at or 0) + TELLING_SECONDS
            self._clock.sleep(max(SETTLE_SECONDS, calls_end_at - self._clock.now()))
        self._give_current(api)
        if pending:
            self._clock.sleep(SETTLE_SECONDS)  # for deliveries that are already signed
            self._drop(pending)
        return RESTORED

    def _drop_untold(self, api: SenderApi, pending: str) -> str:
        """We never gave it to the sender, so a broken token must not keep it from being dropped."""
        try:
            self._give_current(api)
            result = RESTORED
        except SenderApiError as error:
            if self._records.get(pending).proven_at:  # a person has given it, after all
                raise
            result = f"the sender was not given the current secret: {error}"
        self._drop(pending)
        return result

    def _drop(self, pending: str) -> None:
        if self._stored.stages().holders.get(PENDING) == pending:  # or a sweep was quicker
            self._stored.unstage(PENDING, pending)

    def _give_current(self, api: SenderApi) -> None:
        current = self._stored.stages().current
        if len(self._value(current).listed) > 1:
            raise SenderApiError("the secret is a list, so it is not clear which one is the hook's")
        self._records.note(str(current), overwrite=True, owed_at=self._clock.now())
        hook = self._hook()
        require_our_hook(api.target(hook), self._source, self._settings)
        self._clock.sleep(SETTLE_SECONDS)  # it may be new to the receivers
        given = None
        # Looked at again after each call, since a rotation may have begun or ended meanwhile.
        while (wanted := self._version_for_the_hook()) != given:
            api.set_secret(hook, self._value(wanted).text)
            given = wanted
        self._records.note(str(current), overwrite=True, owed_at=0)

    def _version_for_the_hook(self) -> str | None:
        stages = self._stored.stages()
        if stages.pending:
            record = self._records.get(stages.pending)
            if record.told_at and not record.cancelled_at:
                return stages.pending
        return stages.current

    def _give_what_is_owed(self, current: str | None) -> str | None:
        """A command could not give the sender the current secret. Its own expires meanwhile."""
        api = self._api() if current else None
        if not (current and api):
            return None
        if not self._records.get(current).owed_at:
            return None
        self._give_current(api)
        return RESTORED

    def _staged(self, version: str) -> Stages:
        """Reads are eventually consistent, so wait until our own write shows."""
        for _ in range(SETTLE_SECONDS):
            stages = self._stored.stages()
            if stages.pending == version and self._stored.version(version):
                return stages
            self._clock.sleep(1)
        raise AwaitingProof("the new secret does not show yet; the next sweep carries on")

    def finish_if_proven(self) -> str | None:
        stages = self._stored.stages()
        lingering = stages.holders.get(PENDING)
        if not lingering:
            return None
        record = self._records.get(lingering)
        if stages.pending and record.cancelled_at:
            return None
        if stages.pending and not record.is_spent(stages.current):
            return self._promote(stages, lingering) if record.proven_at else None
        # A leftover stage would block the next rotation once the version is no longer current.
        # Secrets Manager may be closing its own rotation, so a fresh one is left alone.
        if record.promoted_at and self._clock.now() - record.promoted_at > 60:
            self._stored.unstage(PENDING, lingering)
            return "cleared a leftover AWSPENDING"
        return None

    def resume(self) -> str | None:
        stages = self._stored.stages()
        version = stages.pending
        if not version:
            return self._give_what_is_owed(stages.current)
        record = self._begin(stages, version)
        waited = self._clock.now() - (record.started_at or 0)
        self._report.count("RotationWaitSeconds", max(0, waited))
        if record.cancelled_at:
            return self.restore()
        if not self._is_new(stages, version):
            return "the pending version has no new value"
        self._require_ours_to_make()
        return self._carry_on(stages, version)

    def _carry_on(self, stages: Stages, version: str) -> str:
        self._tell_sender(stages, version)
        self._await_proof(stages, version)
        return self._promote(self._stored.stages(), version)

    def _create(self, stages: Stages, version: str, rotation_token: str | None) -> str:
        self._begin(stages, version)
        if self._stored.version(version):
            return "already staged"  # a version's value can never be changed
        old = self._value(stages.current)
        if len(old.listed) > 1:
            raise RotationError("the secret is a list, so it is not clear which one to replace")
        secret = replace(old, listed=(generate_secret(self._source.scheme),))
        extra: dict[str, Any] = {"RotationToken": rotation_token} if rotation_token else {}
        self._stored.client.put_secret_value(
            SecretId=self._stored.name,
            ClientRequestToken=version,
            SecretString=secret.stored(),
            VersionStages=[PENDING],
            **extra,
        )
        return "staged"

    def _tell_sender(self, stages: Stages, version: str) -> str:
        secret = self._value(version)
        record = self._open_record(stages, version)
        if record.proven_at or record.notified_at:
            return "the sender already has it" if record.proven_at else "notice already sent"
        api = self._api()
        # Not before every warm receiver would accept it, and not if it was revoked meanwhile.
        if api:
            hook = self._hook()
            require_our_hook(api.target(hook), self._source, self._settings)
            self._clock.sleep(SETTLE_SECONDS)
            # Noted before the last look, so that a cancel either sees this or is seen by it.
            self._records.note(version, overwrite=True, told_at=self._clock.now())
            stages = self._stored.stages()
            self._require_pending(stages, version)
            self._open_record(stages, version)
            api.set_secret(hook, secret.text)
            return "told the sender"
        publish_notice(self._clients.sns, self._settings, self._source, version)
        self._records.note(version, notified_at=self._clock.now())
        return "sent the notice"

    def _await_proof(self, stages: Stages, version: str) -> str:
        if self._open_record(stages, version).proven_at:
            return "proven"
        unused = AwaitingProof("no delivery has used the new secret yet; the current one stays")
        api = self._api()
        if not api:
            raise unused
        hook = self._hook()
        for _ in range(PINGS):
            if not api.ping(hook):  # the next real delivery is the proof
                raise unused
            for _ in range(POLLS_PER_PING):
                self._clock.sleep(1)
                if self._records.get(version).proven_at:
                    return "proven"
        raise RotationError("no ping arrived under the new secret; does allowed_ips let GitHub in?")

    def _promote(self, stages: Stages, version: str) -> str:
        if version == stages.current:
            return "already promoted"
        self._require_pending(stages, version)
        if not self._open_record(stages, version).proven_at:
            raise AwaitingProof("not promoting a secret that the sender has not been seen to use")
        fetcher = Fetcher(self._stored, self._records, self._source.overlap_seconds)
        keep_open_overlaps(fetcher, self._clock.now())
        # Written first, so that no receiver sees the promotion without its time.
        self._records.note(version, overwrite=True, promoted_at=self._clock.now())
        # One call, so there is no half-promoted state. The sweep clears AWSPENDING later.
        self._stored.client.update_secret_version_stage(
            SecretId=self._stored.name,
            VersionStage=CURRENT,
            MoveToVersionId=version,
            RemoveFromVersionId=stages.holders[CURRENT],
        )
        self._report.count("Rotated")
        return "promoted"

    def _begin(self, stages: Stages, version: str) -> VersionRecord:
        if not stages.current:
            raise RotationError("the secret has no current value to rotate from")
        return self._records.note(version, started_at=self._clock.now(), replaces=stages.current)

    def _open_record(self, stages: Stages, version: str) -> VersionRecord:
        record = self._begin(stages, version)
        if record.cancelled_at:
            raise RotationError("this rotation is being cancelled")
        if record.replaces != stages.current:
            raise RotationError(
                "another value was stored after this rotation began, and will not be displaced; "
                f"end it with: hookgate rotate cancel {self._source.name}"
            )
        return record

    def _require_pending(self, stages: Stages, version: str) -> None:
        if version != stages.pending:
            raise RotationError("this version is not pending: it was cancelled or revoked")

    def _require_ours_to_make(self) -> None:
        source = self._source
        if source.rotation and source.scheme.secret_from != "sender":
            return
        advice = (
            f"the sender issues the secret of '{source.name}', so none is invented here. Make a "
            f"new one at the sender and store it in {self._stored.name} with put-secret-value or "
            f"`hookgate secret set {source.name}`: that is the whole rotation. "
            f"`hookgate rotate cancel {source.name}` ends this attempt"
        )
        if source.scheme.secret_from != "sender":
            advice += '. If you choose this secret yourself, set rotation = "manual" on the source'
        raise RotationError(advice)

    def _is_new(self, stages: Stages, version: str) -> bool:
        if self._stored.version(version) is None:
            return False
        return self._value(version).text != self._value(stages.current).text

    def _value(self, version: str | None) -> Secret:
        found = version and self._stored.version(version)
        if not found:
            raise RotationError("the version has no value yet")
        return parse_secret(found.stored)

    def _api(self) -> SenderApi | None:
        if self._source.rotation == "manual":
            return None
        return import_module(f"hookgate.aws.sender_apis.{self._source.rotation}")

    def _hook(self) -> Hook:
        return open_hook(self._source, self._settings, self._clients, self._clock)
