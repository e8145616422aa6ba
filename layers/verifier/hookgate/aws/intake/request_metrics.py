"""Which metrics a request moves. Each costs money or may page someone, so a stranger moves none."""

from dataclasses import dataclass

from hookgate.aws.gateway import STATUSES, GatewayEvent
from hookgate.aws.runtime.report import Report
from hookgate.aws.storage.sender_networks import SenderNetworks

_METRICS = {
    "queued": "Queued",
    "parked": "Parked",
    "duplicate": "Duplicate",
    "replay": "Duplicate",
    "filtered": "Filtered",
    "handshake": "Handshake",
    "secret_not_set": "SecretNotSet",
    "in_flight": "InFlight",
}
# These show that the stack is broken, whoever happened to call.
_OUR_FAULTS = ("secrets_unavailable", "config_invalid", "internal_error")
# These need no AWS call to answer, and cause none here.
_UNCHECKED = ("address_not_allowed", "method_not_allowed", "event_invalid", "body_too_large")
_UNSIGNED = ("handshake", "challenge_invalid")


@dataclass(frozen=True)
class RequestMetrics:
    """Counts a request, unless it is a stranger's."""

    networks: SenderNetworks

    def count(self, outcome: str, event: GatewayEvent | None, report: Report) -> None:
        status = STATUSES[outcome]
        report.by_source = report.is_authentic or self._is_from_the_sender(outcome, event, report)
        if report.by_source or outcome in _OUR_FAULTS:
            report.count(_METRICS.get(outcome) or ("Rejected" if status < 500 else "Unavailable"))
        if not (report.by_source and event and report.source) or event.is_test:
            return
        # 1 or 0 for each would-be delivery: a minimum of 1 means that the source let nothing in.
        if outcome not in ("handshake", "in_flight"):
            report.count("TurnedAway", int(status >= 400))
        # Tenants share a sender's network, or choose their own, so it would tell nobody apart.
        if outcome in ("queued", "parked", "filtered") and not event.tenant:
            self.networks.remember(report.source, event.address, report)

    def _is_from_the_sender(self, outcome: str, event: GatewayEvent | None, report: Report) -> bool:
        if not (event and report.source) or outcome in (*_OUR_FAULTS, *_UNCHECKED, *_UNSIGNED):
            return False
        if event.tenant:  # only a stored secret can be unusable, so that is no stranger's doing
            return outcome == "secret_unusable"
        return self.networks.includes(report.source, event.address, report)
