"""Drop repeats: claim the key, send, commit. In doubt, risk a duplicate rather than a loss.

absent --claim--> leased --commit--> committed --retention ends--> absent
                    '--- release, or the lease lapses ---> absent
"""

import hashlib
import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hookgate.aws.runtime.clients import AWS_ERRORS, Clients, error_code
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.config.sources import Source
from hookgate.signing.algorithms import sha256
from hookgate.signing.request import to_bytes
from hookgate.signing.verifier import Delivery

if TYPE_CHECKING:
    from mypy_boto3_dynamodb import DynamoDBClient

Item = dict[str, Any]

LEASE_MARGIN_SECONDS = 2
# How long a copy waits for the one in flight: under a second in all.
WAITS = (0.05, 0.1, 0.2, 0.4)

# One attribute ends a lease and a key alike. TTL deletes late, so expiry is tested here.
# The last clause is for the SDK's retry of a put that succeeded but lost its reply.
CLAIMABLE = "attribute_not_exists(pk) OR expires_at <= :now OR lease_owner = :owner"
RELEASABLE = "lease_owner = :owner"


@dataclass(frozen=True)
class Keys:
    key: str
    # With replay_guard: a key for the signed content, and a digest of the body.
    guard: str | None = None
    body_digest: str = ""
    # A key that can never repeat is not worth storing.
    unique: bool = False


def key_for_id(source: str, delivery_id: str) -> str:
    return _digest(source, "id", [to_bytes(delivery_id)])


def keys_for_delivery(source: Source, delivery: Delivery) -> Keys:
    scheme, request = source.scheme, delivery.request
    chunks = scheme.dedup_key and scheme.dedup_key.chunks(request)
    unique = False
    if chunks:
        key = _digest(source.name, "fields", chunks)
    elif not scheme.dedup_key and (delivery_id := delivery.delivery_id):
        key = key_for_id(source.name, delivery_id)
    elif scheme.equal_bodies_are_distinct:
        key, unique = os.urandom(32).hex(), True
    else:
        query = request.raw_query if delivery.signature.signs_url else ""
        key = _digest(source.name, "body", [to_bytes(query), request.body])
    if not scheme.replay_guard:
        return Keys(key, unique=unique)
    # The signed bytes as one run: moving a byte from one field to the next keeps a signature.
    guard = _digest(source.name, "guard", [sha256(delivery.signed)])
    bound = hashlib.sha256(request.body).hexdigest() if delivery.signature.signs_body else "any"
    return Keys(key, guard, bound)


def _digest(source: str, kind: str, chunks: list[bytes]) -> str:
    digest = hashlib.sha256(f"{source}:{kind}".encode())
    for chunk in chunks:
        digest.update(b":%d:" % len(chunk))
        digest.update(chunk)
    return digest.hexdigest()


def new_owner() -> str:
    return os.urandom(16).hex()


class Claim:
    """One invocation's hold on one delivery's keys."""

    def __init__(
        self, clients: Clients, table: str, clock: Clock, report: Report, keys: Keys, retention: int
    ) -> None:
        self._clients, self._table, self._clock, self._report = clients, table, clock, report
        self._keys, self._retention = keys, retention
        self._owner = {"S": new_owner()}
        self._wanted = [] if keys.unique else [key for key in (keys.guard, keys.key) if key]
        self._held: list[str] = []

    def take(self, deadline: float) -> str | None:
        """None means send it. Otherwise the outcome: `duplicate`, `replay` or `in_flight`."""
        for key in self._wanted:
            self._held.append(key)  # from here on the put may have landed, whatever it reports
            try:
                holder = self._acquire(key, deadline + LEASE_MARGIN_SECONDS)
            except AWS_ERRORS as error:
                self._report.fault("DedupFailedOpen", error)  # several senders never retry
                return None
            if holder is not None:
                self._held.pop()
                return self._yield_to(holder, key)
        return None

    def _acquire(self, key: str, until: float) -> Item | None:
        """None once the lease is ours, or the item that stands in the way."""
        for wait in WAITS:
            holder = self._put_lease(key, until)
            if holder is None or _is_committed(holder):
                return holder
            self._clock.sleep(wait)
        return self._put_lease(key, until)

    def _put_lease(self, key: str, until: float) -> Item | None:
        try:
            self._clients.dynamodb.put_item(
                TableName=self._table,
                Item={"pk": {"S": key}, "lease_owner": self._owner, "expires_at": _time(until)},
                ConditionExpression=CLAIMABLE,
                ExpressionAttributeValues={
                    ":now": {"N": str(int(self._clock.now()))},
                    ":owner": self._owner,
                },
                ReturnValuesOnConditionCheckFailure="ALL_OLD",
            )
        except AWS_ERRORS as error:
            if error_code(error) != "ConditionalCheckFailedException":
                raise
            return dict(getattr(error, "response", {}).get("Item", {}))
        return None

    def _yield_to(self, holder: Item, key: str) -> str:
        if not _is_committed(holder):
            self.release()
            return "in_flight"  # a lease alone proves nothing: its owner may yet fail
        if key == self._keys.guard:
            return (
                "duplicate" if holder.get("other_key", {}).get("S") == self._keys.key else "replay"
            )
        # A retry that was signed afresh: spend its signature too. Not if its body is new,
        # or borrowing an old ID would shut out content that was never queued.
        if holder.get("body_digest", {}).get("S") == self._keys.body_digest:
            self._commit(self._held)
        else:
            self.release()
        return "duplicate"

    def commit(self) -> None:
        """Record that the message is on the queue, which is true whoever holds the lease."""
        self._commit(self._wanted[::-1])

    def _commit(self, keys: list[str]) -> None:
        now = self._clock.now()
        item: Item = {"committed_at": _time(now), "expires_at": _time(now + self._retention)}
        try:
            for key in keys:
                if self._keys.guard:
                    other = self._keys.guard if key == self._keys.key else self._keys.key
                    item |= {
                        "other_key": {"S": other},
                        "body_digest": {"S": self._keys.body_digest},
                    }
                self._clients.dynamodb.put_item(
                    TableName=self._table, Item={"pk": {"S": key}, **item}
                )
        except AWS_ERRORS as error:
            self._report.fault("CommitFailed", error)

    def release(self) -> None:
        """Let a retry in at once. If this fails, the lease lapses by itself."""
        for key in self._held:
            try:
                self._clients.dynamodb.delete_item(
                    TableName=self._table,
                    Key={"pk": {"S": key}},
                    ConditionExpression=RELEASABLE,
                    ExpressionAttributeValues={":owner": self._owner},
                )
            except AWS_ERRORS as error:
                if error_code(error) != "ConditionalCheckFailedException":
                    self._report.fault("ReleaseFailed", error)
                    return


def forget(dynamodb: "DynamoDBClient", table: str, key: str) -> int:
    """Drop a delivery's key, and its replay guard if it has one. Returns how many there were."""
    item = dynamodb.get_item(TableName=table, Key={"pk": {"S": key}}, ConsistentRead=True)
    if "Item" not in item:
        return 0
    # The guard goes first, so that an interrupted run can be repeated.
    keys = [each for each in (item["Item"].get("other_key", {}).get("S"), key) if each]
    for each in keys:
        dynamodb.delete_item(TableName=table, Key={"pk": {"S": each}})
    return len(keys)


def _is_committed(item: Item) -> bool:
    return "committed_at" in item


def _time(seconds: float) -> dict[str, str]:
    return {"N": str(math.ceil(seconds))}
