"""Where a request carried its signatures and its time, and signing another request likewise.

What is noted holds no value: only each place, with its algorithm or the form of its time.

    {"header:x-slack-signature": "hmac-sha256", "header:x-slack-request-timestamp": "seconds"}
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from hookgate.errors import VerificationError
from hookgate.signing.algorithms import PUBLIC_KEY_ALGORITHMS, same_token
from hookgate.signing.as_sender.signer import (
    Draft,
    add_signature,
    signing_material,
    why_cannot_sign,
)
from hookgate.signing.reading.field_template import Field, Template, as_text
from hookgate.signing.reading.timestamps import form_of, format_timestamp
from hookgate.signing.scheme import Scheme
from hookgate.signing.signature import Signature
from hookgate.signing.verifying.delivery import Delivery
from hookgate.signing.verifying.matching import offered_signatures


class Place(NamedTuple):
    """One header or query field that can carry a signature."""

    name: str
    way: Signature  # the way of signing, with this place as its only location


@lru_cache(maxsize=256)
def _places(scheme: Scheme) -> list[Place]:
    if why_cannot_sign(scheme):
        return []
    return [
        Place(_name(field), replace(way, location=Template(field.text)))
        for way in (*scheme.signatures, *scheme.also_sends)
        for field in way.location.fields
        if field.kind in ("header", "query", "bearer_token", "basic_password") and not way.block
    ]


@lru_cache(maxsize=256)
def _time_headers(scheme: Scheme) -> list[Field]:
    fields = (field for way in scheme.signatures for field in way.time_fields)
    return list(dict.fromkeys(field for field in fields if field.kind == "header"))


def _name(field: Field) -> str:
    return f"header:{field.header_name}" if field.kind == "header" else field.text.strip("{}")


def places_used(delivery: Delivery) -> dict[str, str]:
    request = delivery.request
    found: dict[str, str] = {}
    for name, way in _places(delivery.scheme):
        with suppress(VerificationError):
            offered = offered_signatures(way, request)
            if way.algorithm != "token" or _is_the_token(name, offered, delivery):
                found.setdefault(name, way.algorithm)
    if not found:
        return found
    for field in _time_headers(delivery.scheme):
        form = form_of(request.headers.get(field.header_name, ""))
        if form:
            found[_name(field)] = form
    return found


def _is_the_token(place: str, offered: list[bytes], delivery: Delivery) -> bool:
    """Or anyone who could add `?token=x` would have us put a secret in the app's URL."""
    if delivery.signature.algorithm != "token":  # GitLab can send a second secret beside it
        return place.startswith("header:")
    matched = offered_signatures(delivery.signature, delivery.request)
    return any(same_token(each, matched[0]) for each in offered)


def sign_in_places(
    scheme: Scheme,
    secrets: Sequence[str],
    draft: Draft,
    now: float,
    used: Mapping[str, str] | None,
    taken: frozenset[str] = frozenset(),
) -> None:
    """Sign wherever `used` says, but not in the `taken` headers if there is another place.

    With no `used`, it signs as the sender usually does.
    """
    constants = draft.constants or {}
    usual, _ = signing_material(scheme, secrets[0], constants)
    forms = _time_forms(scheme, draft, used)
    ways = _ways(scheme, secrets[0], used or {}, taken) or _usual_ways(scheme, usual, forms, used)
    for field in _time_headers(scheme):
        draft.remove_header(field.name)
    for way in ways:
        headers = [field for field in way.time_fields if field.kind == "header"]
        for field in [each for each in headers if _name(each) in forms] or headers[:1]:
            form = forms.get(_name(field), way.timestamp_format)
            draft.write(field, format_timestamp(now, form))
        if way.time_fields and not headers and way.time_fields[0].kind == "query":
            draft.remove_from_query(way.time_fields[0].name)
            draft.write(way.time_fields[0], format_timestamp(now, way.timestamp_format))
        materials = [way.material(secrets[0])]
        if scheme.sends_several_signatures and way.separator:
            for other in secrets[1:]:
                with suppress(ValueError):  # an earlier secret may be of another kind
                    materials.append(way.material(other))
        add_signature(draft, way, materials, now)


def _time_forms(scheme: Scheme, draft: Draft, used: Mapping[str, str] | None) -> dict[str, str]:
    """A message from before places were noted still has most senders' time among its headers."""
    forms = {}
    for field in _time_headers(scheme):
        kept = as_text(Template(field.text).read(draft.request()))
        form = (used or {}).get(_name(field)) or form_of(kept)
        if form:
            forms[_name(field)] = form
    return forms


def _ways(
    scheme: Scheme, secret: str, used: Mapping[str, str], taken: frozenset[str]
) -> list[Signature]:
    chosen: dict[str, Signature] = {}
    for name, way in _places(scheme):
        is_free = way.location.fields[0].header_name not in taken
        if name in used and is_free and _can_sign(way, secret):
            is_better = name not in chosen or chosen[name].algorithm != used[name] == way.algorithm
            if is_better:
                chosen[name] = way
    return list(chosen.values())


def _usual_ways(
    scheme: Scheme, usual: Signature, forms: Mapping[str, str], used: Mapping[str, str] | None
) -> list[Signature]:
    """Where a sender has two families of names, the time's shows which it used."""
    names = [_name(field) for field in usual.time_fields]
    family = next((n for n, name in enumerate(names) if name in forms), 0)
    fields = usual.location.fields
    way = replace(usual, location=Template(fields[min(family, len(fields) - 1)].text))
    return [way] if used else [way, *scheme.also_sends]


def _can_sign(way: Signature, secret: str) -> bool:
    if way.algorithm in PUBLIC_KEY_ALGORITHMS:
        return False
    try:
        way.material(secret)
    except ValueError:
        return False
    return True
