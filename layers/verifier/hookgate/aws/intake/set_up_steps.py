"""What a handshake may ask of us besides a reply."""

from collections.abc import Callable

from hookgate.aws.intake.ration import Ration
from hookgate.aws.runtime.clients import AWS_ERRORS
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.table import Table
from hookgate.aws.storage.offered_tokens import save_offered
from hookgate.aws.storage.sender_networks import network_of
from hookgate.errors import SecretError


class SetUpSteps:
    """Confirms subscriptions, and holds the tokens that senders offer."""

    def __init__(self, table: Table, clock: Clock, fetch: Callable[[str], bytes]) -> None:
        self._table = table
        self._clock = clock
        self._ration = Ration(clock)
        self._fetch = fetch

    def confirm_subscription(self, url: str) -> None:
        try:
            self._fetch(url)
        except OSError:
            raise SecretError("handshake_unfinished", "the confirmation address failed") from None

    def save_offered_token(self, source: str, value: str, is_signed: bool, report: Report) -> None:
        """For `hookgate secret show --offered`. It lets nothing in."""
        problem = "the offered value could not be kept"
        # Each network has a ration of its own, so that a stranger cannot use up the sender's.
        network = network_of(str(report.fields.get("address")))
        try:
            if is_signed or self._ration.take(source, network):
                if save_offered(self._table, source, value, self._clock.now(), is_signed):
                    return
                problem = "a signed value is already held; if the secret has changed, store it"
        except AWS_ERRORS as error:
            report.note("HoldFailed", error)
        raise SecretError("handshake_unfinished", problem)
