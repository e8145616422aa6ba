"""What makes two requests the same delivery. None of this may change: stored keys depend on it."""

import hashlib
import os
from dataclasses import dataclass

from hookgate.aws.storage.message import unsigned_query
from hookgate.config.sources import Source
from hookgate.signing.algorithms import sha256
from hookgate.signing.request import to_bytes
from hookgate.signing.verifier import Delivery


@dataclass(frozen=True)
class Keys:
    key: str  # the message's
    # The item that remembers it, or None if nothing can ever count as its repeat.
    item: str | None
    # Where distinct events can want the same item: the one that it takes if another came first.
    sibling: str | None = None
    # With replay_guard: the item for its signed content, and a digest of the body.
    guard: str | None = None
    body_digest: str = ""


def key_for_id(source: str, delivery_id: str) -> str:
    return _digest(source, "id", [to_bytes(delivery_id)])


def keys_for_delivery(source: Source, delivery: Delivery, received_at: float) -> Keys:
    scheme, request = source.scheme, delivery.request
    chunks = scheme.dedup_key and scheme.dedup_key.chunks(request)
    variant = scheme.distinct_by.chunks(request) if scheme.distinct_by else None
    item: str | None
    period = None
    if chunks:
        item = _digest(source.name, "fields", chunks)
    elif not scheme.dedup_key and (delivery_id := delivery.delivery_id):
        item = key_for_id(source.name, delivery_id)
    elif scheme.equal_bodies_are_distinct:
        item = None
    else:
        query = request.raw_query if delivery.signature.signs_url else unsigned_query(delivery)
        item = _digest(source.name, "body", [to_bytes(query), request.body])
        if not variant and scheme.event_type and scheme.event_type.fields[0].kind == "header":
            variant = scheme.event_type.chunks(request)  # created and updated can have one body
        # An equal body after the retention is a new event, and a consumer must see it as one.
        period = b"%d" % (received_at // scheme.retention_seconds)
    sibling = _digest(item, "variant", variant) if item and variant else None
    key = sibling or item or os.urandom(32).hex()
    if period:
        key = _digest(key, "period", [period])
    if not scheme.replay_guard:
        return Keys(key, item, sibling)
    # The signed bytes as one run: moving a byte from one field to the next keeps a signature.
    guard = _digest(source.name, "guard", [sha256(delivery.signed)])
    bound = hashlib.sha256(request.body).hexdigest() if delivery.signature.signs_body else "any"
    return Keys(key, item or key, sibling, guard, bound)


def _digest(scope: str, kind: str, chunks: list[bytes]) -> str:
    digest = hashlib.sha256(f"{scope}:{kind}".encode())
    for chunk in chunks:
        digest.update(b":%d:" % len(chunk))
        digest.update(chunk)
    return digest.hexdigest()
