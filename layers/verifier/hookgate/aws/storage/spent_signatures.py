"""`replay_guard`: a signature brings in one delivery, and after that only copies of that delivery.

free --spend--> bound to one use --settle--> spent --its window and the retention end--> free

Where the body is not signed, this is a check on authenticity. It fails closed, and a signature
stays bound even if its delivery was never stored. Elsewhere it only stops a signed body from
coming again under another ID or type: it fails open, and an unsettled signature is let go.
"""

from dataclasses import dataclass, field

from hookgate.aws.runtime.budget import BudgetedClients, budget
from hookgate.aws.runtime.clients import AWS_ERRORS
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.table import Item, Table, number_in, seconds, text, text_in
from hookgate.aws.storage.dedup import (
    LEASE_MARGIN_SECONDS,
    RELEASABLE,
    WAITS,
    is_committed,
    new_owner,
)
from hookgate.aws.storage.keys import Keys, SignatureUse
from hookgate.signing.scheme import Scheme

FREE = "attribute_not_exists(pk) OR expires_at <= :now"


@dataclass
class SpentSignature:
    """One invocation's use of one signature."""

    clients: BudgetedClients
    table: str
    clock: Clock
    report: Report
    scheme: Scheme
    keys: Keys
    use: SignatureUse
    _owner: str = field(default_factory=new_owner)
    _is_spent: bool = False

    def spend(self) -> str | None:
        """None means go on. Otherwise the outcome, and nothing of the request may be stored."""
        try:
            for wait in (*WAITS, None):
                outcome = self._judge(self._bind())
                if outcome != "in_flight" or wait is None:
                    break
                self.clock.sleep(wait)
        except AWS_ERRORS as error:
            if self.use.protects_the_body:
                self.report.note("GuardFailed", error)
                return "guard_unavailable"
            self.report.fault("DedupFailedOpen", error)
            return None
        return outcome

    def _bind(self) -> Item | None:
        clients = self.clients.optional
        until = lease_end = budget.get().function_deadline + LEASE_MARGIN_SECONDS
        if self.use.protects_the_body:
            clients = self.clients.needed
            until = self._expiry
        bound = {
            "bound_to": text(self.use.fingerprint),
            "lease_owner": text(self._owner),
            "in_flight_until": seconds(lease_end),
            "expires_at": seconds(until),
        }
        now = {":now": seconds(int(self.clock.now()))}
        return Table(clients, self.table).put_if(self.use.item, bound, FREE, now)

    def _judge(self, holder: Item | None) -> str | None:
        if holder is None:
            return None
        if text_in(holder, "bound_to") == self.use.fingerprint:
            self._is_spent = is_committed(holder)
            return None
        # A 2xx must wait until the other request is known to be stored.
        if not is_committed(holder):
            is_over = 0 < number_in(holder, "in_flight_until") < self.clock.now()
            return "signature_in_use" if is_over else "in_flight"
        if "bound_to" in holder:
            return "replay"
        return self._judge_by_key(holder)

    def _judge_by_key(self, holder: Item) -> str | None:
        """An item of an earlier release names its delivery, and holds no fingerprint."""
        identity = self.keys.identity
        stored_as = text_in(holder, "other_key")
        if identity and stored_as and stored_as in (identity.item, identity.variant):
            return "duplicate"
        if text_in(holder, "filtered_key") != self.keys.key:
            return "replay"
        # Filtered then, and perhaps wanted now. But an ID in an unsigned body proves nothing.
        is_by_id = self.scheme.delivery_id and not self.scheme.dedup_key
        return "replay" if is_by_id and self.use.protects_the_body else None

    def settle(self) -> None:
        """What it brought is stored, or was dropped on purpose."""
        spent = {
            "bound_to": text(self.use.fingerprint),
            "committed_at": seconds(self.clock.now()),
            "expires_at": seconds(self._expiry),
        }
        try:
            if not self._is_spent:
                Table(self.clients.optional, self.table).put(self.use.item, spent)
        except AWS_ERRORS as error:
            self.report.fault("CommitFailed", error)

    def give_up(self) -> None:
        """What it brought was not stored."""
        table = Table(self.clients.optional, self.table)
        owner = {":owner": text(self._owner)}
        try:
            if not (self.use.protects_the_body or self._is_spent):
                table.delete_if(self.use.item, RELEASABLE, owner)
        except AWS_ERRORS as error:
            self.report.fault("ReleaseFailed", error)

    @property
    def _expiry(self) -> float:
        scheme = self.scheme
        kept = self.scheme.retention_seconds
        if self.use.protects_the_body:  # however short the retention, until it is too old to pass
            window = scheme.tolerance_seconds + max(scheme.tolerance_seconds, scheme.late_seconds)
            kept = max(kept, window + 1)
        return self.clock.now() + kept
