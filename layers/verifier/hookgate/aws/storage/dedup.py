"""Drop repeats: claim the item, send, commit. In doubt, risk a duplicate rather than a loss.

absent --claim--> leased --commit--> committed --retention ends--> absent
                    '--- release, or the lease lapses ---> absent
"""

import math
import os
from typing import Any

from hookgate.aws.runtime.clients import AWS_ERRORS, Services, error_code
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.storage.keys import Keys

Item = dict[str, Any]

LEASE_MARGIN_SECONDS = 2
# How long a copy waits for the one in flight: under a second in all.
WAITS = (0.05, 0.1, 0.2, 0.4)

# One attribute ends a lease and a key alike. TTL deletes late, so expiry is tested here.
# The last clause is for the SDK's retry of a put that succeeded but lost its reply.
CLAIMABLE = "attribute_not_exists(pk) OR expires_at <= :now OR lease_owner = :owner"
RELEASABLE = "lease_owner = :owner"


def new_owner() -> str:
    return os.urandom(16).hex()


def siblings_of(item: str) -> str:
    """The item that lists the other events under one ID, so that `forget` can find them."""
    return f"siblings#{item}"


class Claim:
    """One invocation's hold on one delivery's items: its replay guard, if any, and its own."""

    def __init__(
        self,
        clients: Services,
        table: str,
        clock: Clock,
        report: Report,
        keys: Keys,
        retention: int,
    ) -> None:
        self._clients, self._table, self._clock, self._report = clients, table, clock, report
        self._keys, self._retention = keys, retention
        self._owner = {"S": new_owner()}
        self._item = keys.item
        self._held: list[str] = []

    def take(self, deadline: float) -> str | None:
        """None means send it. Otherwise the outcome: `duplicate`, `replay` or `in_flight`."""
        keys, until = self._keys, deadline + LEASE_MARGIN_SECONDS
        try:
            if keys.guard and (holder := self._acquire(keys.guard, until)) is not None:
                is_same = _text(holder, "other_key") in (keys.item, keys.sibling or keys.item)
                return self._yield_to(holder, "duplicate" if is_same else "replay")
            holder = self._acquire(self._item, until) if self._item else None
            if holder is not None and keys.sibling and self._is_another_event(holder):
                self._item = keys.sibling
                holder = self._acquire(self._item, until)
        except AWS_ERRORS as error:
            self._report.fault("DedupFailedOpen", error)  # several senders never retry
            return None
        return None if holder is None else self._yield_to(holder, "duplicate")

    def spend_guard(self) -> None:
        """For a filtered delivery. Its signature can then bring in nothing but that delivery."""
        if self._keys.guard:
            now = self._clock.now()
            spent = {"filtered_key": {"S": self._keys.key}, "committed_at": _time(now)}
            try:
                self._put_if_free(self._keys.guard, now + self._retention, spent)
            except AWS_ERRORS as error:
                self._report.fault("CommitFailed", error)

    def _acquire(self, pk: str, until: float) -> Item | None:
        """None once the lease is ours, or the item that stands in the way."""
        self._held.append(pk)  # from here on the put may have landed, whatever it reports
        lease = {"lease_owner": self._owner, **self._variant}
        holder = self._put_if_free(pk, until, lease)
        for wait in WAITS:
            if holder is None or _is_committed(holder) or self._is_another_event(holder):
                break
            self._clock.sleep(wait)
            holder = self._put_if_free(pk, until, lease)
        if holder is not None:
            self._held.pop()
        return holder

    def _put_if_free(self, pk: str, until: float, attributes: Item) -> Item | None:
        condition = CLAIMABLE
        values = {":now": {"N": str(int(self._clock.now()))}, ":owner": self._owner}
        if pk == self._keys.guard:  # a filtered delivery may come again once the filter is mended
            condition += " OR filtered_key = :key"
            values[":key"] = {"S": self._keys.key}
        try:
            self._clients.dynamodb.put_item(
                TableName=self._table,
                Item={"pk": {"S": pk}, "expires_at": _time(until), **attributes},
                ConditionExpression=condition,
                ExpressionAttributeValues=values,
                ReturnValuesOnConditionCheckFailure="ALL_OLD",
            )
        except AWS_ERRORS as error:
            if error_code(error) != "ConditionalCheckFailedException":
                raise
            return dict(getattr(error, "response", {}).get("Item", {}))
        return None

    @property
    def _variant(self) -> Item:
        return {"variant": {"S": self._keys.sibling}} if self._keys.sibling else {}

    def _is_another_event(self, holder: Item) -> bool:
        """An item that does not say which event it is for stands for all under its ID."""
        theirs = _text(holder, "variant")
        return bool(theirs and self._keys.sibling) and theirs != self._keys.sibling

    def _yield_to(self, holder: Item, outcome: str) -> str:
        if not _is_committed(holder):
            self.release()
            return "in_flight"  # a lease alone proves nothing: its owner may yet fail
        # A retry that was signed afresh: spend its signature too. Not if its body is new,
        # or borrowing an old ID would shut out content that was never queued.
        if _text(holder, "body_digest") == self._keys.body_digest:
            self._commit(self._held)
        else:
            self.release()
        return outcome

    def commit(self) -> None:
        """Record that the message is stored, which is true whoever holds the lease."""
        self._commit([pk for pk in (self._item, self._keys.guard) if pk])

    def _commit(self, pks: list[str]) -> None:
        keys, now = self._keys, self._clock.now()
        expiry = _time(now + self._retention)
        try:
            for pk in pks:
                item: Item = {"pk": {"S": pk}, "committed_at": _time(now), "expires_at": expiry}
                if pk == self._item:
                    item |= self._variant | (
                        {"message_key": {"S": keys.key}} if keys.key != pk else {}
                    )
                if keys.guard:
                    other = keys.guard if pk == self._item else self._item
                    item |= {"other_key": {"S": other}, "body_digest": {"S": keys.body_digest}}
                self._clients.dynamodb.put_item(TableName=self._table, Item=item)
            if keys.item and keys.sibling and keys.sibling in pks:
                self._clients.dynamodb.update_item(
                    TableName=self._table,
                    Key={"pk": {"S": siblings_of(keys.item)}},
                    UpdateExpression="ADD siblings :new SET expires_at = :expiry",
                    ExpressionAttributeValues={":new": {"SS": [keys.sibling]}, ":expiry": expiry},
                )
        except AWS_ERRORS as error:
            self._report.fault("CommitFailed", error)

    def release(self) -> None:
        """Let a retry in at once. If this fails, the lease lapses by itself."""
        for pk in self._held:
            try:
                self._clients.dynamodb.delete_item(
                    TableName=self._table,
                    Key={"pk": {"S": pk}},
                    ConditionExpression=RELEASABLE,
                    ExpressionAttributeValues={":owner": self._owner},
                )
            except AWS_ERRORS as error:
                if error_code(error) != "ConditionalCheckFailedException":
                    self._report.fault("ReleaseFailed", error)
                    return


def _is_committed(item: Item) -> bool:
    return "committed_at" in item


def _text(item: Item, name: str) -> str | None:
    return item[name].get("S") if name in item else None


def _time(seconds: float) -> dict[str, str]:
    return {"N": str(math.ceil(seconds))}
