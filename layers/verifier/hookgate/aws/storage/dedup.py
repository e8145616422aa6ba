"""Drop repeats: claim the item, send, commit. In doubt, risk a duplicate rather than a loss.

absent --claim--> leased --commit--> committed --retention ends--> absent
                    '--- release, or the lease lapses ---> absent
"""

import os

from hookgate.aws.runtime.clients import AWS_ERRORS
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.table import Item, Table, number_in, seconds, text, text_in
from hookgate.aws.storage.keys import Identity, Keys

LEASE_MARGIN_SECONDS = 2
# How long a copy waits for the one in flight: under a second in all.
WAITS = (0.05, 0.1, 0.2, 0.4)

# One attribute ends a lease and a key alike. TTL deletes late, so expiry is tested here.
# The last clause is for the SDK's retry of a put that succeeded but lost its reply.
CLAIMABLE = "attribute_not_exists(pk) OR expires_at <= :now OR lease_owner = :owner"
RELEASABLE = "lease_owner = :owner"


def new_owner() -> str:
    return os.urandom(16).hex()


def variants_of(item: str) -> str:
    """The item that lists the other events under one ID, so that `forget` can find them."""
    return f"siblings#{item}"


def is_committed(item: Item) -> bool:
    return "committed_at" in item


def keys_when_filtered(keys: Keys) -> Keys:
    """Items apart from the usual ones, so that it is still let in once the filter is mended."""
    if not keys.identity:
        return Keys(keys.key, None)
    item = f"filtered#{keys.identity.variant or keys.identity.item}"
    return Keys(item, Identity(item))


class Claim:
    """One invocation's hold on one delivery's item."""

    def __init__(self, table: Table, clock: Clock, report: Report, keys: Keys, retention: int):
        self._table = table
        self._clock = clock
        self._report = report
        self._keys = keys
        self._retention = retention
        self._owner = text(new_owner())
        self._item = keys.identity.item if keys.identity else None
        self._variant = keys.identity.variant if keys.identity else None
        self._is_held = False
        self.first_copy: Item = {}  # after `duplicate`: the item that showed it to be one

    def take(self, deadline: float) -> str | None:
        """None means send it. Otherwise the outcome: `duplicate` or `in_flight`."""
        if not self._item:
            return None
        until = deadline + LEASE_MARGIN_SECONDS
        try:
            if self._is_remembered_elsewhere(self._keys):
                return "duplicate"
            holder = self._acquire(self._item, until)
            if holder is not None and self._variant and _is_another_event(holder, self._variant):
                if self._is_remembered_as_a_former_variant():
                    return "duplicate"
                self._item = self._variant
                holder = self._acquire(self._item, until)
        except AWS_ERRORS as error:
            self._report.fault("DedupFailedOpen", error)  # several senders never retry
            return None
        if holder is None:
            return None
        if not is_committed(holder):
            return "in_flight"  # a lease alone proves nothing: its owner may yet fail
        self.first_copy = holder
        return "duplicate"

    def _is_remembered_elsewhere(self, keys: Keys) -> bool:
        former = keys.former
        members = keys.members
        real = keys.real
        if real and real.identity and self._is_remembered(real.identity):
            return True
        if real and self._is_remembered_elsewhere(real):
            return True
        if former and former.item != self._item and self._is_remembered(former):
            return True
        return bool(members) and all(map(self._is_remembered, members))

    def _is_remembered_as_a_former_variant(self) -> bool:
        """An earlier release may have used the same item, but told its events apart another way."""
        former = self._keys.former
        if not (former and former.variant and former.item == self._item):
            return False
        return self._is_remembered(former)

    def _is_remembered(self, identity: Identity) -> bool:
        found = self._table.get(identity.item)
        if identity.variant and _is_another_event(found, identity.variant):
            found = self._table.get(identity.variant)
        return is_committed(found) and number_in(found, "expires_at") > self._clock.now()

    def _acquire(self, pk: str, until: float) -> Item | None:
        """None once the lease is ours, or the item that stands in the way."""
        self._is_held = True  # from here on the put may have landed, whatever it reports
        lease = {"expires_at": seconds(until), "lease_owner": self._owner, **self._which_event}
        for wait in (*WAITS, None):
            values = {":now": seconds(int(self._clock.now())), ":owner": self._owner}
            holder = self._table.put_if(pk, lease, CLAIMABLE, values)
            if holder is None:
                return None
            if wait is None or is_committed(holder) or _is_another_event(holder, self._variant):
                break
            self._clock.sleep(wait)
        self._is_held = False
        return holder

    @property
    def _which_event(self) -> Item:
        return {"variant": text(self._variant)} if self._variant else {}

    def commit(self) -> None:
        """Record that the message is stored, which is true whoever holds the lease."""
        keys = self._keys
        now = self._clock.now()
        if not (self._item and keys.identity):
            return
        times = {"committed_at": seconds(now), "expires_at": seconds(now + self._retention)}
        item = {**times, **self._which_event}
        if keys.key != self._item:
            item["message_key"] = text(keys.key)
        if keys.signature:
            item["body_digest"] = text(keys.signature.body_digest)
        if keys.signature and not keys.signature.protects_the_body:
            item["other_key"] = text(keys.signature.item)  # `forget` frees that signature too
        if keys.members:
            item["members"] = {"SS": sorted({member.item for member in keys.members})}
        try:
            self._table.put(self._item, item)
            for member in keys.members:
                self._table.put(member.item, times)
            if self._item == self._variant:
                expression = "ADD siblings :new SET expires_at = :expiry"
                values = {":new": {"SS": [self._item]}, ":expiry": times["expires_at"]}
                variants = variants_of(keys.identity.item)
                self._table.update_without_reading(variants, expression, values)
        except AWS_ERRORS as error:
            self._report.fault("CommitFailed", error)

    def release(self) -> None:
        """Let a retry in at once. If this fails, the lease lapses by itself."""
        try:
            if self._item and self._is_held:
                self._table.delete_if(self._item, RELEASABLE, {":owner": self._owner})
        except AWS_ERRORS as error:
            self._report.fault("ReleaseFailed", error)


def _is_another_event(holder: Item, variant: str | None) -> bool:
    """An item that does not say which event it is for stands for all under its ID."""
    theirs = text_in(holder, "variant")
    return bool(theirs and variant) and theirs != variant
