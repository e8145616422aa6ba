"""The rotation function's handler: Secrets Manager's four steps, and a sweep every 5 minutes."""

import base64
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from hookgate.aws.runtime.clients import AWS_ERRORS, Clients, describe_error
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.runtime.telemetry import Telemetry, begin_invocation
from hookgate.aws.sender_apis.hook import RateLimited
from hookgate.config.sources import open_sources, sources_path
from hookgate.errors import HookgateError
from rotating.errors import AwaitingProof, RotationError
from rotating.steps import RESTORED, Rotation


def handler(event: dict[str, Any], context: object) -> dict[str, Any] | None:
    begin_invocation(context)
    if event.get("Action") == "describe":
        # For an earlier release's command line. Today's asks functions/describe for the sources.
        sources = base64.b64encode(sources_path().read_bytes()).decode()
        return {"sources": sources, "actions": ["start", "restore"]}
    rotator = _wire(Settings.from_environment())
    if event.get("Action") == "start":
        return rotator.start(event["Source"], event["Version"])
    if event.get("Action") == "restore":
        return rotator.restore(event["Source"])
    if "Step" in event:
        rotator.step(event)
    else:
        rotator.sweep()
    return None


@dataclass(frozen=True)
class Rotator:
    """Runs a rotation's steps for whoever asks, and logs how each ended."""

    settings: Settings
    clients: Clients
    clock: Clock
    telemetry: Telemetry

    def step(self, event: dict[str, Any]) -> None:
        report = Report()
        report.fields["step"] = event["Step"]
        try:
            rotation = self._rotation(self._source_of(event.get("SecretId", "")), report)
            token = event.get("ClientRequestToken", "")
            report.fields["result"] = rotation.step(
                event["Step"], token, event.get("RotationToken")
            )
        except Exception as error:
            # Raising is how a step says "not yet" as well as "failed".
            raise _record(error, report) from None
        finally:
            self._publish(report)

    def start(self, name: str, version: str) -> dict[str, Any]:
        """`hookgate rotate start`. Whatever is left to do after this, the sweep does."""
        report = Report()
        report.fields["step"] = "start"
        try:
            report.fields["result"] = self._rotation(name, report).start(version)
        except Exception as error:
            _record(error, report)
        self._publish(report)
        return {"result": report.fields["result"], "failed": "RotationFailed" in report.metrics}

    def restore(self, name: str) -> dict[str, Any]:
        """For the commands that could leave the sender with a secret that we refuse.

        A failure moves no alarm, since the person who asked is told. A sweep's failure does.
        """
        report = Report()
        report.fields["step"] = "restore"
        try:
            report.fields["result"] = self._rotation(name, report).restore()
        except Exception as error:
            report.fields["result"] = str(_record(error, Report()))
        self._publish(report)
        return {"result": report.fields["result"], "failed": report.fields["result"] != RESTORED}

    def sweep(self) -> None:
        """Carry on each open rotation, whether or not Secrets Manager is still retrying it."""
        sources = open_sources(self.settings.sources_file)
        # Promotions first, so that one sender's slow API cannot hold up another's.
        for carry_on in (Rotation.finish_if_proven, Rotation.resume):
            for name in sources:
                report = Report()
                try:
                    done = sources[name].rotation and carry_on(self._rotation(name, report))
                    if done:
                        report.fields["result"] = done
                except Exception as error:
                    _record(error, report)
                if report.fields:
                    report.fields["step"] = "sweep"
                    self._publish(report)

    def _source_of(self, secret_id: str) -> str:
        name = secret_id
        prefix = self.settings.secret_prefix
        if secret_id.startswith("arn:"):
            name = secret_id.split(":", 6)[-1].rpartition("-")[0]
        if not prefix or not name.startswith(prefix):
            raise RotationError(f"{name} is not one of this stack's secrets ({prefix}*)")
        return name.removeprefix(prefix)

    def _rotation(self, name: str, report: Report) -> Rotation:
        source = open_sources(self.settings.sources_file).get(name)
        if source is None:
            raise RotationError(f"sources.toml has no source named '{name}'")
        report.source = source.name
        return Rotation(source, self.settings, self.clients, self.clock, report)

    def _publish(self, report: Report) -> None:
        self.telemetry.publish("rotation", report, failed="RotationFailed" in report.metrics)


def _record(error: Exception, report: Report) -> HookgateError:
    """Note a failure in words that cannot hold a secret, and return it in that form."""
    if not isinstance(error, HookgateError):
        who = "AWS answered" if isinstance(error, AWS_ERRORS) else "unexpected"
        error = RotationError(f"{who} {describe_error(error)}")
    report.fields["result"] = str(error)
    if not isinstance(error, AwaitingProof | RateLimited):  # those are only waits
        report.count("RotationFailed")
    return error


@lru_cache(maxsize=1)
def _wire(settings: Settings) -> Rotator:
    return Rotator(settings, Clients(), Clock(), Telemetry())
