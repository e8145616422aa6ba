"""Sign as a sender would: for the library's `sign`, test deliveries, and what routes forward."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import quote, unquote_plus

from hookgate.errors import ConfigError, SecretError
from hookgate.signing.algorithms import ENCODE, PUBLIC_KEY_ALGORITHMS, make_signature
from hookgate.signing.reading.field_template import Field, Template
from hookgate.signing.reading.fields import FIRST_ITEM
from hookgate.signing.reading.json_paths import json_steps
from hookgate.signing.reading.request import Request
from hookgate.signing.reading.timestamps import format_timestamp
from hookgate.signing.reading.url_spellings import url_spellings
from hookgate.signing.scheme import Scheme
from hookgate.signing.signature import Signature
from hookgate.signing.verifying.matching import signed_bytes

PRIVATE_KEY_PREFIX = "whsk_"
_NOT_WRITTEN = {"form", "listed_headers", "query_in_lower_case"}


@dataclass(frozen=True)
class SignedRequest:
    """A whole request, as its sender would send it."""

    headers: dict[str, str]
    body: bytes
    url: str | None
    method: str


def why_cannot_sign(scheme: Scheme) -> str | None:
    """Holding the source's secret."""
    signature = scheme.signatures[0]
    if signature.algorithm in PUBLIC_KEY_ALGORITHMS or not scheme.needs_secret:
        return "only its sender holds the private key"
    return _beyond_us(signature)


def _beyond_us(signature: Signature) -> str | None:
    kinds = {field.kind for slot in signature.slots for field in slot}
    kinds.add(signature.location.fields[0].kind)
    if signature.block or signature.algorithm.startswith("rsa") or kinds & _NOT_WRITTEN:
        return "hookgate can check this kind of signature, but not make one"
    return None


def sign_draft(
    scheme: Scheme,
    secret: str,
    draft: "Draft",
    now: float,
    delivery_id: str | None,
    event_type: str | None,
) -> SignedRequest:
    """Sign in the scheme's first way that suits the secret, and in that way's first place."""
    reason = _beyond_us(scheme.signatures[0])
    if reason:
        raise ConfigError(f"cannot sign as '{scheme.name}': {reason}")
    signature, material = signing_material(scheme, secret, draft.constants or {})
    if draft.keep_body and signature.location.fields[0].kind == "json":
        raise _no_place(scheme, signature)  # or a timestamp in the body would be missed first
    draft.put(scheme.delivery_id, delivery_id, or_new=os.urandom(16).hex())
    draft.put(scheme.event_type, event_type)
    draft.put(signature.timestamp, format_timestamp(now, signature.timestamp_format))
    if not add_signature(draft, signature, [material], now):
        raise _no_place(scheme, signature)
    return draft.signed()


def _no_place(scheme: Scheme, signature: Signature) -> ConfigError:
    if signature.location.fields[0].kind == "query":
        return ConfigError(
            f"'{scheme.name}' carries its signature in the URL; use sign_request, with a url"
        )
    return ConfigError(f"'{scheme.name}' carries its signature in the body; use sign_request")


def add_signature(draft: "Draft", way: Signature, materials: Sequence[bytes], now: float) -> bool:
    """One for each material. False if its place cannot be written."""
    draft.items = []
    if way.timestamp and way.timestamp.fields[0].kind == "item":
        draft.put(way.timestamp, format_timestamp(now, way.timestamp_format))
    for slot in way.slots:
        draft.supply(slot, now)
    items = way.separator.join(draft.items)
    draft.put(way.location, items or None)

    request = draft.request()
    if request.url:
        request = request.at(url_spellings(request.url, way.url_rules)[0])
    try:
        signed = signed_bytes(way, request)
        made = [make_signature(way.algorithm, each, signed) for each in materials]
    except (ValueError, TypeError):
        raise SecretError("secret_unusable", "signing needs the private key") from None
    prefix = way.prefix_for(draft.constants)
    text = way.separator.join(prefix + ENCODE[way.encoding](raw) for raw in made)
    if way.spelling:
        text = way.spelling.replace("{items}", items).replace("{signature}", text)
    elif items:
        text = items + way.separator + text
    return draft.put(way.location, text)


def signing_material(
    scheme: Scheme, secret: str, constants: Mapping[str, str]
) -> tuple[Signature, bytes]:
    usable = []
    for signature in scheme.signatures:
        text = secret
        if signature.algorithm in PUBLIC_KEY_ALGORITHMS and signature.key_prefix:
            if not secret.startswith(PRIVATE_KEY_PREFIX):
                continue
            text = signature.key_prefix + secret.removeprefix(PRIVATE_KEY_PREFIX)
        needed = {slot[0].name for slot in signature.slots if slot[0].kind == "constant"}
        try:
            if needed <= constants.keys():
                usable.append((len(needed), signature, signature.material(text)))
        except ValueError:
            continue
    if not usable:
        raise SecretError("secret_unusable", f"the secret cannot sign for '{scheme.name}'")
    return max(usable, key=lambda each: each[0])[1:]


@dataclass
class Draft:
    """A request that is being made ready to sign."""

    headers: dict[str, str]
    body: bytes
    url: str | None
    method: str
    constants: Mapping[str, str] | None
    keep_body: bool

    def __post_init__(self) -> None:
        self.items: list[str] = []

    def request(self) -> Request:
        return Request(self.headers, self.body, self.url, self.method, self.constants)

    def signed(self) -> SignedRequest:
        return SignedRequest(self.headers, self.body, self.url, self.method)

    def remove_header(self, name: str) -> None:
        self.headers = {k: v for k, v in self.headers.items() if k.lower() != name.lower()}

    def remove_from_query(self, name: str) -> None:
        if not self.url:
            return
        base, _, query = self.url.partition("?")
        fields = filter(None, query.split("&"))
        kept = [each for each in fields if unquote_plus(each.partition("=")[0]) != name]
        self.url = f"{base}?{'&'.join(kept)}" if kept else base

    def put(self, template: Template | None, value: str | None, or_new: str = "") -> bool:
        """Write a value where the template will read it."""
        if not template:
            return False
        if value is None:
            # Only a header is made up: the caller's body stays as it is.
            if not or_new or template.fields[0].kind != "header" or template.read(self.request()):
                return False
            value = or_new
        if len(template.slots) > 1 and template.rows(self.request()) == [value]:
            return True  # it is there already
        pieces = value.split(".", len(template.slots) - 1)
        written = [self.write(s[0], p) for s, p in zip(template.slots, pieces, strict=False)]
        return all(written)

    def supply(self, slot: tuple[Field, ...], now: float) -> None:
        """Fill in a signed field that is still absent and that the sender would make up."""
        field = slot[0]
        request = self.request()
        text = "|".join(":".join(filter(None, each)) for each in slot)
        if field.kind == "body_hash_in_query":
            is_form = request.form is not None and self.body.lstrip()[:1] not in (b"{", b"[")
            if self.url and not is_form and f"{field.name}=" not in request.raw_query:
                self.write(Field("query", field.name), hashlib.sha256(self.body).hexdigest())
        elif field.kind in ("header", "json") and not Template(f"{{{text}}}").read(request):
            is_time = field.name.lower().endswith("timestamp")
            self.write(field, str(int(now)) if is_time else os.urandom(16).hex())

    def write(self, field: Field, value: str) -> bool:
        if field.kind == "bearer_token":
            field = Field("header", "Authorization")
            value = f"Bearer {value}"
        if field.kind == "basic_password":
            field = Field("header", "Authorization")
            value = f"Basic {basic_login(value)}"
        if field.kind == "header":
            self.remove_header(field.name)
            self.headers[field.name] = value
        elif field.kind == "item":
            self.items.append(field.name.removeprefix(FIRST_ITEM) + value)
        elif field.kind == "query" and self.url:
            self.url += f"{'&' if '?' in self.url else '?'}{field.name}={quote(value, safe='')}"
        elif field.kind == "json" and not self.keep_body:
            try:
                document = _with(json.loads(self.body), json_steps(field.name), value)
            except (ValueError, RecursionError):
                raise ConfigError(f"the body must be JSON, to carry '{field.name}'") from None
            self.body = json.dumps(document, separators=(",", ":")).encode()
        else:
            return False
        return True


def basic_login(password: str) -> str:
    """Under a user name of ours, since the sender's is not kept."""
    return ENCODE["base64"](f"hookgate:{password}".encode())


def _with(node: object, steps: list[str], value: str) -> object:
    if not steps:
        return value
    if steps[0] == "[]":
        items = node if isinstance(node, list) and node else [node]
        return [_with(each, steps[1:], value) for each in items]
    fields = node if isinstance(node, dict) else {}
    return {**fields, steps[0]: _with(fields.get(steps[0]), steps[1:], value)}
