"""The one engine that verifies every scheme."""

from collections.abc import Sequence
from functools import lru_cache

from hookgate.errors import SecretError, VerificationError
from hookgate.signing.algorithms import (
    CHECKERS,
    SIGNATURE_SIZES,
    Checker,
    Chunks,
    decode_signature,
    sha256,
)
from hookgate.signing.blocks import Case, PublicKeys, run_block
from hookgate.signing.field_template import as_text
from hookgate.signing.fields import json_nodes, json_steps
from hookgate.signing.request import Request, Unparsed
from hookgate.signing.requirements import check_requirements
from hookgate.signing.scheme import Scheme, Signature
from hookgate.signing.timestamps import parse_timestamp
from hookgate.signing.url_spellings import url_spellings


class Delivery:
    """An authentic request. Its body is parsed only if you ask for something inside it."""

    __slots__ = ("request", "scheme", "secret_index", "signature", "signed")

    def __init__(
        self, scheme: Scheme, request: Request, signature: Signature, signed: Chunks, index: int
    ) -> None:
        self.scheme = scheme
        self.request = request
        self.signature = signature
        self.signed = signed
        self.secret_index = index

    @property
    def delivery_id(self) -> str | None:
        template = self.scheme.delivery_id
        return ",".join((template and template.rows(self.request)) or []).strip() or None

    @property
    def event_types(self) -> list[str]:
        """A batch may hold several."""
        found = self.scheme.event_type.items(self.request) if self.scheme.event_type else []
        return list(dict.fromkeys(filter(None, found)))

    @property
    def event_type(self) -> str | None:
        return ",".join(self.event_types) or None

    @property
    def missing(self) -> list[str]:
        """The JSON fields that the scheme requires and the body lacks."""
        if not self.scheme.require_json or self.request.json is Unparsed.TOO_COMPLEX:
            return []  # our own parsing limit is no reason to refuse a delivery
        return [
            path
            for path in self.scheme.require_json
            if any(n in (None, "", [], {}) for n in json_nodes(self.request.json, json_steps(path)))
        ]


def authenticate(
    scheme: Scheme,
    secrets: tuple[str, ...],
    request: Request,
    now: float,
    public_keys: PublicKeys | None = None,
) -> Delivery:
    # Not the errors themselves: their tracebacks would keep the body alive after we return.
    failures: list[tuple[str, str]] = []
    for signature, checkers in checkers_for(scheme, secrets):
        try:
            if signature.block:
                index, signed = run_block(
                    Case(scheme, signature, checkers, request, now, public_keys)
                )
            else:
                index, signed = match(signature, checkers, request)
            if signature.require:
                check_requirements(signature, request)
        except SecretError:
            raise
        except VerificationError as error:
            failures.append((error.reason, error.detail))
            continue
        # The age comes second, so that "stale" proves the secret right.
        if signature.timestamp:
            text = as_text(signature.timestamp.read(request))
            _check_age(text, signature.timestamp_format, scheme, now)
        return Delivery(scheme, request, signature, signed, index)
    # Report the way of signing that got furthest.
    raise VerificationError(*max(failures, key=lambda each: _PROGRESS[each[0]]))


_PROGRESS = {
    "signature_missing": 0,
    "signature_malformed": 1,
    "timestamp_missing": 2,
    "signed_field_missing": 2,
    "field_mismatch": 2,
    "signature_mismatch": 3,
    "timestamp_stale": 4,
    "timestamp_future": 4,
}


@lru_cache(maxsize=256)
def checkers_for(
    scheme: Scheme, secrets: tuple[str, ...]
) -> list[tuple[Signature, list[tuple[int, Checker]]]]:
    """For each way of signing, the secrets that suit it, with their positions."""
    if not scheme.needs_secret:
        return [(signature, []) for signature in scheme.signatures]
    found = []
    for signature in scheme.signatures:
        checkers = []
        for index, secret in enumerate(secrets):
            try:
                checkers.append(
                    (index, CHECKERS[signature.algorithm](signature.material(secret or "")))
                )
            except ValueError:
                continue
        found.append((signature, checkers))
    if not any(checkers for _, checkers in found):
        wanted = scheme.signatures[0]
        raise SecretError(
            "secret_unusable",
            f"the secret is empty, or is not the {wanted.algorithm} key in "
            f"{wanted.key_prefix}<{wanted.key_encoding}> form that '{scheme.name}' needs",
        )
    return found


def match(
    signature: Signature, checkers: Sequence[tuple[int, Checker]], request: Request
) -> tuple[int, Chunks]:
    offered = offered_signatures(signature, request)
    spellings = [request]
    if signature.url_rules and request.url:
        spellings = [request.at(url) for url in url_spellings(request.url, signature.url_rules)]
    for spelling in spellings:
        signed = signed_bytes(signature, spelling)
        for index, checker in checkers:
            if checker.matches(signed, offered):
                return index, signed
    raise VerificationError("signature_mismatch", "the secret or the signed bytes differ")


def offered_signatures(signature: Signature, request: Request) -> list[bytes]:
    """Every well-formed signature in the request. Items of other kinds are skipped."""
    value = signature.location.read(request)
    if not isinstance(value, str):
        raise VerificationError("signature_missing", f"expected {signature.location.text}")
    prefix, size = signature.prefix_for(request.constants), SIGNATURE_SIZES.get(signature.algorithm)
    offered = []
    for entry in value.split(signature.separator) if signature.separator else (value,):
        entry = entry.strip()
        if entry.startswith(prefix):
            try:
                raw = decode_signature(signature.encoding, entry[len(prefix) :])
            except ValueError:
                continue
            if size is None or len(raw) == size:
                offered.append(raw)
    if not offered:
        raise VerificationError(
            "signature_malformed",
            f"expected {prefix}<{signature.encoding}> in {signature.location.text}",
        )
    return offered


def signed_bytes(signature: Signature, request: Request) -> Chunks:
    if signature.signed is None:
        return [request.body]  # a token signs nothing; the body stands for the request
    chunks = signature.signed.chunks(request)
    if chunks is not None:
        return [sha256(chunks)] if signature.prehash else chunks
    if signature.timestamp and signature.timestamp.read(request) is None:
        raise VerificationError("timestamp_missing", f"expected {signature.timestamp.text}")
    raise VerificationError("signed_field_missing", f"expected all of {signature.signed.text}")


def _check_age(text: str, form: str, scheme: Scheme, now: float) -> None:
    if not text:
        raise VerificationError("timestamp_missing")
    try:
        age = now - parse_timestamp(text, form)
    except (ValueError, OverflowError):
        raise VerificationError("timestamp_malformed", f"expected {form}") from None
    tolerance = max(scheme.tolerance_seconds, scheme.late_seconds if age > 0 else 0)
    if not abs(age) <= tolerance:
        reason, side = ("timestamp_stale", "old") if age > 0 else ("timestamp_future", "ahead")
        raise VerificationError(reason, f"{abs(age):.0f} s {side}; the limit is {tolerance} s")
