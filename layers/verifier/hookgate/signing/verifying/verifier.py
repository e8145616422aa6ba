"""The one engine that verifies every scheme."""

from collections.abc import Callable
from functools import lru_cache
from importlib import import_module

from hookgate.errors import SecretError, VerificationError
from hookgate.signing.algorithms import CHECKERS, Checker
from hookgate.signing.reading.field_template import as_text
from hookgate.signing.reading.request import Request
from hookgate.signing.reading.timestamps import parse_timestamp
from hookgate.signing.scheme import HowItSigns, Scheme
from hookgate.signing.signature import Signature
from hookgate.signing.verifying.blocks.inputs import Inputs, PublicKeys
from hookgate.signing.verifying.delivery import Delivery, Signed
from hookgate.signing.verifying.matching import match
from hookgate.signing.verifying.repeated_fields import refuse_repeated_fields
from hookgate.signing.verifying.requirements import check_copies, check_requirements


def authenticate(
    scheme: Scheme,
    secrets: tuple[str, ...],
    request: Request,
    now: float,
    public_keys: PublicKeys | None = None,
    waives_require: Callable[[Scheme, Request], bool] | None = None,
) -> Delivery:
    """Try each of the scheme's ways of signing. Raises VerificationError if none passes."""
    # Not the errors themselves: their tracebacks would keep the body alive after we return.
    failures: list[tuple[int, str, str]] = []
    for signature, checkers in checkers_for(scheme, secrets):
        chunks = None  # the signed bytes, once the signature has matched
        fields = None
        try:
            if signature.block:
                inputs = Inputs(scheme, signature, checkers, request, now, public_keys)
                index, chunks, fields = _run_block(inputs)
            else:
                index, chunks = match(signature, checkers, request)
            if fields or signature.checked_fields:
                signed = fields.fields if fields else ()
                refuse_repeated_fields(request, signed + signature.checked_fields)
            if signature.require and not (waives_require and waives_require(scheme, request)):
                check_requirements(signature, request)
            if signature.copies:
                check_copies(signature, request)
        except SecretError:
            raise
        except VerificationError as error:
            progress = _PROGRESS[error.reason] if chunks is None else _SIGNATURE_MATCHED
            failures.append((progress, error.reason, error.detail))
            continue
        # The age comes second, so that "stale" proves the secret right.
        if signature.timestamp:
            text = as_text(signature.timestamp.read(request))
            _check_age(text, signature.timestamp_format, scheme, now)
        return Delivery(scheme, request, signature, chunks, index, fields)
    # Report the way of signing that got furthest.
    _, reason, detail = max(failures, key=lambda each: each[0])
    raise VerificationError(reason, detail)


# How far a way of signing had got when it failed with each reason.
_SIGNATURE_MATCHED = 4
_PROGRESS = {
    "signature_missing": 0,
    "signature_malformed": 1,
    "timestamp_missing": 2,
    "signed_field_missing": 2,
    "field_mismatch": 2,
    "signature_mismatch": 3,
    "field_repeated": _SIGNATURE_MATCHED,
    "timestamp_stale": _SIGNATURE_MATCHED,
    "timestamp_future": _SIGNATURE_MATCHED,
}


def _run_block(inputs: Inputs) -> Signed:
    name = inputs.signature.block.replace("-", "_")
    try:
        module = import_module(f"hookgate.signing.verifying.blocks.{name}")
    except ImportError:
        raise SecretError(
            "secret_unusable", f"'{inputs.scheme.name}' needs hookgate[crypto]"
        ) from None
    signed: Signed = module.check(inputs)
    return signed


@lru_cache(maxsize=256)
def checkers_for(
    scheme: Scheme, secrets: tuple[str, ...]
) -> list[tuple[Signature, list[tuple[int, Checker]]]]:
    """For each way of signing, the secrets that suit it, with their positions."""
    if not (scheme.needs_secret and secrets):  # with none, every signature is a mismatch
        return [(signature, []) for signature in scheme.signatures]
    found = []
    for signature in scheme.signatures:
        checkers = []
        for index, secret in enumerate(secrets):
            try:
                material = signature.material(secret or "")
                checkers.append((index, CHECKERS[signature.algorithm](material)))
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


def _check_age(text: str, form: str, scheme: HowItSigns, now: float) -> None:
    if not text:
        raise VerificationError("timestamp_missing")
    try:
        age = now - parse_timestamp(text, form)
    except (ValueError, OverflowError):
        raise VerificationError("timestamp_malformed", f"expected {form}") from None
    if abs(age) <= scheme.tolerance_seconds or 0 < age <= scheme.late_seconds:
        return
    if age > 0:
        limit = max(scheme.tolerance_seconds, scheme.late_seconds)
        raise VerificationError("timestamp_stale", f"{age:.0f} s old; the limit is {limit} s")
    limit = scheme.tolerance_seconds
    raise VerificationError("timestamp_future", f"{-age:.0f} s ahead; the limit is {limit} s")
