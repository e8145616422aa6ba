"""Make a delivery's message, leaving out whatever could be a credential."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from urllib.parse import unquote, unquote_plus

from hookgate.aws.storage.echoes import IN_QUERY, without_echoes, without_fields
from hookgate.aws.storage.message import Message, label, well_formed
from hookgate.config.headers import CREDENTIAL
from hookgate.config.sources import Source
from hookgate.signing.as_sender.places import places_used
from hookgate.signing.reading.field_template import as_text
from hookgate.signing.reading.request import to_bytes
from hookgate.signing.reading.uncommon_fields import basic_password
from hookgate.signing.verifying.delivery import Delivery

_ABOUT_A_TOKEN = re.compile(r"token[-_]?(id|type|name|symbol|address)")  # and no credential


def make_message(
    source: Source, delivery: Delivery, key: str, received_at: float, secrets: Sequence[str] = ()
) -> Message:
    """`secrets` are all that are in force for the source."""
    request = delivery.request
    places = source.scheme.token_places
    bare = _bare_secrets(delivery, secrets) if places else []
    names = [place.name for place in places if place.kind in IN_QUERY]
    hidden = {*source.scheme.signature_headers, source.secret_header, "x-hookgate-tenant"}
    moment = datetime.fromtimestamp(received_at, UTC).isoformat(timespec="milliseconds")

    def cleaned(text: str | None) -> str | None:
        if not (bare and text):
            return text
        return without_echoes(to_bytes(text), bare, names).decode("utf-8", "surrogatepass")

    body = without_fields(request.body, request.headers.get("content-type", ""), places, bare)
    body = without_echoes(body, bare, names)
    return Message(
        key=key,
        source=source.name,
        delivery_id=label(cleaned(delivery.delivery_id)),
        event_type=label(cleaned(delivery.event_type)),
        received_at=moment.replace("+00:00", "Z"),
        method=request.method,
        query=label(cleaned(request.raw_query) or None) if delivery.signature.signs_url else None,
        headers={
            name: well_formed(cleaned(value) or "")
            for name, value in request.headers.items()
            if name not in hidden and not CREDENTIAL.search(name)
        },
        body=body,
        unsigned_query=label(cleaned(_kept_query(source, delivery, secrets)) or None),
        tenant=source.tenant,
        ordered_by=label(cleaned(_ordered_by(source, delivery)), 256),
        signature_places=places_used(delivery) or None,
    )


def _ordered_by(source: Source, delivery: Delivery) -> str | None:
    """None if it cannot be read, or if the events of a batch are about different things."""
    if not source.order_by:
        return None
    values = set(source.order_by.items(delivery.view(source.order_by)))
    return (values.pop() or None) if len(values) == 1 else None


def _bare_secrets(delivery: Delivery, in_force: Sequence[str]) -> list[str]:
    """Longest first, since one may lie inside another."""
    request = delivery.request
    way = delivery.signature
    found = set(in_force)
    if way.algorithm == "token":
        found.add(as_text(way.location.read(request)).strip().removeprefix(way.prefix))
    if basic_password(request) in found:
        found.add(request.headers["authorization"].split()[-1])
    # A stored secret can be a whole header, of which a sender would repeat only the token.
    found |= {re.sub("(?i)^(basic|bearer|token) +", "", each) for each in found}
    return sorted(filter(None, found), key=len, reverse=True)


def unsigned_query(delivery: Delivery) -> str:
    """What keys are made from. It proves nothing, but without a body, it is the data."""
    if delivery.signature.signs_url or delivery.request.body:
        return ""
    ours = {field.name for field in delivery.signature.location.fields}
    kept = []
    for name, field in _query_fields(delivery):
        if name not in ours and not CREDENTIAL.search(name.lower()):
            kept.append(field)
    return "&".join(kept)


def fields_named_like_credentials(delivery: Delivery) -> list[str]:
    """What `unsigned_query` leaves out, less the source's own secret. It can tell events apart."""
    places = _place_names(delivery)
    return [
        field
        for name, field in _query_fields(delivery)
        if name not in places and CREDENTIAL.search(name.lower())
    ]


def _kept_query(source: Source, delivery: Delivery, secrets: Sequence[str]) -> str:
    """A query is where people put passwords, so it is kept only if it is wanted or is the data."""
    if delivery.signature.signs_url or (delivery.request.body and not source.keep_query):
        return ""
    places = _place_names(delivery)
    kept = []
    for name, field in _query_fields(delivery):
        is_a_credential = CREDENTIAL.search(_ABOUT_A_TOKEN.sub("", name.lower()))
        spellings = (field, unquote(field), unquote_plus(field))
        has_secret = any(secret in text for secret in secrets for text in spellings)
        if not (is_a_credential or has_secret or name in places):
            kept.append(field)
    return "&".join(kept)


def _place_names(delivery: Delivery) -> set[str]:
    return {field.name for way in delivery.scheme.signatures for field in way.location.fields}


def _query_fields(delivery: Delivery) -> list[tuple[str, str]]:
    """Each field's decoded name, and the whole field as it came."""
    fields = delivery.request.raw_query.split("&")
    return [(unquote_plus(field.partition("=")[0]), field) for field in fields]
