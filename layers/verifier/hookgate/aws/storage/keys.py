"""What makes two requests the same delivery. None of this may change: stored keys depend on it."""

import hashlib
import os
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

from hookgate.aws.storage.without_secrets import fields_named_like_credentials, unsigned_query
from hookgate.config.event_filter import names_of
from hookgate.config.sources import Source
from hookgate.signing.algorithms import sha256
from hookgate.signing.reading.field_template import Template, as_text
from hookgate.signing.reading.fields import NAMED
from hookgate.signing.reading.request import TEST_HEADER, Request, to_bytes
from hookgate.signing.scheme import Scheme
from hookgate.signing.verifying.delivery import Delivery


class Identity(NamedTuple):
    """Where the table remembers one delivery."""

    item: str
    # Where distinct events can want the same item: the one that it takes if another came first.
    variant: str | None = None
    is_by_body: bool = False


class SignatureUse(NamedTuple):
    """With replay_guard: one signature, and what it is being used to bring in."""

    item: str
    fingerprint: str
    # The body's digest, or "any" where the body is not signed and this is all that protects it.
    body_digest: str

    @property
    def protects_the_body(self) -> bool:
        return self.body_digest == "any"


@dataclass(frozen=True)
class Keys:
    """A delivery's key, and the items by which its repeats are known."""

    key: str  # the message's
    identity: Identity | None  # None if nothing can ever count as its repeat
    former: Identity | None = None  # where an earlier release would have put it, if elsewhere
    members: tuple[Identity, ...] = ()  # a batch is also a repeat if each of these is
    signature: SignatureUse | None = None
    real: "Keys | None" = None  # for a test: those of the sender's own copy, which are only read


MAX_MEMBERS = 20


def key_for_id(source: str, delivery_id: str) -> str:
    return _digest(source, "id", [to_bytes(delivery_id)])


def keys_for_delivery(source: Source, delivery: Delivery, received_at: float) -> Keys:
    scheme = source.scheme
    identity = _identity(source.path, scheme, delivery)
    key = (identity.variant or identity.item) if identity else os.urandom(32).hex()
    if identity and identity.is_by_body:
        # An equal body after the retention is a new event, and a consumer must see it as one.
        key = _digest(key, "period", [b"%d" % (received_at // scheme.retention_seconds)])
    keys = Keys(key, identity, members=_members(source, delivery))
    if scheme.formerly or delivery.signed_fields:
        as_it_came = copy(delivery)
        as_it_came.signed_fields = None
        former = _identity(source.path, scheme.formerly or scheme, as_it_came)
        keys = replace(keys, former=former if former != identity else None)
    # A bare secret signs nothing, so its body stands in. With no body, all would look like one.
    has_nothing_to_spend = delivery.signature.algorithm == "token" and _is_empty(delivery.request)
    if scheme.replay_guard and not has_nothing_to_spend:
        use = _signature_use(source.path, delivery)
        keys = replace(keys, signature=use, identity=identity or Identity(use.fingerprint))
    if TEST_HEADER in delivery.request.headers:
        return _apart_from_the_real_one(keys)
    return keys


def key_of_test(key: str) -> str:
    return _digest(key, "test", [])


def _apart_from_the_real_one(keys: Keys) -> Keys:
    """A test may hold a real event, and anyone can add the mark. Tests are skipped or tried once.

    So it is a repeat of the sender's own copy, but the sender's copy is never a repeat of it.
    """

    def apart(real: Identity) -> Identity:
        return Identity(key_of_test(real.item), real.variant and key_of_test(real.variant))

    if not keys.identity:
        return keys
    members = tuple(map(apart, keys.members))
    return Keys(key_of_test(keys.key), apart(keys.identity), None, members, keys.signature, keys)


def _identity(source: str, scheme: Scheme, delivery: Delivery) -> Identity | None:
    def chunks_of(template: Template | None) -> list[bytes] | None:
        return template.chunks(delivery.view(template)) if template else None

    variant = chunks_of(scheme.distinct_by)
    is_by_body = False
    by_id = None if scheme.dedup_key else scheme.delivery_id
    chunks = chunks_of(scheme.dedup_key)
    if chunks:
        item = _digest(source, "fields", chunks)
    elif by_id and (delivery_id := ",".join(by_id.rows(delivery.view(by_id)) or []).strip()):
        item = key_for_id(source, delivery_id)
    elif scheme.equal_bodies_are_distinct:
        return None
    else:
        request = delivery.request
        is_by_body = True
        query = request.raw_query if delivery.signature.signs_url else unsigned_query(delivery)
        item = _digest(source, "body", [to_bytes(query), request.body])
        if _is_empty(request):  # so any news is in the query or the headers
            if not (query or variant):
                return None
            if not (variant or delivery.signature.signs_url):  # a signed query is the event
                variant = _news_in_headers(delivery)
                variant += map(to_bytes, fields_named_like_credentials(delivery))
        elif not variant and scheme.event_type and scheme.event_type.fields[0].kind == "header":
            variant = chunks_of(scheme.event_type)  # created and updated can have one body
    return Identity(item, _digest(item, "variant", variant) if variant else None, is_by_body)


def _is_empty(request: Request) -> bool:
    return not request.body.strip()


def _news_in_headers(delivery: Delivery) -> list[bytes]:
    """The sender's headers, less those that a retry is known to change."""
    timestamp = delivery.signature.timestamp
    changing = set(delivery.scheme.signature_headers)
    if timestamp:
        changing |= {field.header_name for field in timestamp.fields}
    return [
        to_bytes(f"{name}:{value}")
        for name, value in sorted(delivery.request.headers.items())
        if name not in changing and not name.startswith(("x-amzn-", "x-forwarded-"))
    ]


def _members(source: Source, delivery: Delivery) -> tuple[Identity, ...]:
    """Items that are signed one by one can be put together into a batch that was never sent."""
    signed = delivery.signed_fields
    if not signed or len(signed.items) > MAX_MEMBERS or delivery.body_is_unsigned:
        return ()
    found = []
    for item in signed.items:
        alone = copy(delivery)
        alone.signed_fields = signed._replace(content=item)
        if not source.wants(names_of(source.scheme, item, alone.view)):
            continue  # it was never queued, and must not make the others look new
        identity = _identity(source.path, source.scheme, alone)
        if identity is None or identity.variant or identity.is_by_body:
            return ()
        found.append(identity)
    return tuple(found)


def _signature_use(source: str, delivery: Delivery) -> SignatureUse:
    scheme = delivery.scheme
    request = delivery.request
    body_digest = hashlib.sha256(request.body).hexdigest()
    # All that the signature may leave open and that we act on: the body, and whichever headers and
    # query fields give the ID and the type. Not the key, which a change of settings would move.
    templates = (scheme.delivery_id, scheme.dedup_key, scheme.distinct_by, scheme.event_type)
    fields = {f for each in (*templates, *scheme.event_names) if each for f in each.fields}
    used_for = [body_digest, unsigned_query(delivery)]
    for field in sorted(fields):
        if field.kind in ("header", "query"):
            used_for.append(as_text(NAMED[field.kind](field.name)(request)))
    return SignatureUse(
        # The signed bytes as one run: moving a byte from one field to the next keeps a signature.
        item=_digest(source, "guard", [sha256(delivery.signed)]),
        fingerprint=_digest(source, "use", [to_bytes(each) for each in used_for]),
        body_digest=body_digest if not delivery.body_is_unsigned else "any",
    )


def _digest(scope: str, kind: str, chunks: list[bytes]) -> str:
    digest = hashlib.sha256(f"{scope}:{kind}".encode())
    for chunk in chunks:
        digest.update(b":%d:" % len(chunk))
        digest.update(chunk)
    return digest.hexdigest()
