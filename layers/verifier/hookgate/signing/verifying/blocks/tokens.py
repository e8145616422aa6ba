"""What all kinds of token share. Each passes its one algorithm: a token never chooses."""

import hashlib
import json
import warnings
from collections.abc import Sequence
from typing import Any

import jwt

from hookgate.errors import VerificationError
from hookgate.signing.algorithms import DECODE
from hookgate.signing.reading.field_template import as_text
from hookgate.signing.reading.request import parse_json
from hookgate.signing.verifying.blocks.inputs import Inputs
from hookgate.signing.verifying.delivery import Signed, SignedFields
from hookgate.signing.verifying.matching import mismatch
from hookgate.signing.verifying.repeated_fields import refuse_repeated_json
from hookgate.signing.verifying.requirements import matches

# The sender chooses the secret's length, and a warning would only clutter the log.
warnings.filterwarnings("ignore", message="The HMAC key is")

MAX_HEADER = 32 << 10  # anyone can make us parse it; Apple's, with its certificates, is under 6 KB


def read_token(inputs: Inputs) -> tuple[str, dict[str, Any]]:
    """The token, and its header, which is not yet to be trusted."""
    signature = inputs.signature
    text = as_text(signature.location.read(inputs.request)).strip()
    if not text:
        raise VerificationError("signature_missing", f"expected {signature.location.text}")
    token = text.removeprefix(signature.prefix)
    if not 0 < token.find(".") <= MAX_HEADER or token.count(".") != 2:
        raise VerificationError("signature_malformed", "expected a JWT")
    try:
        return token, jwt.get_unverified_header(token)
    except (jwt.PyJWTError, ValueError, RecursionError):
        raise VerificationError("signature_malformed", "expected a JWT") from None


def open_token(token: str, material: Any, algorithm: str) -> dict[str, Any] | None:
    """Its claims, with numbers as text, or None unless the signature is right."""
    try:
        claims = parse_json(jwt.PyJWS().decode(token, material, algorithms=[algorithm]))
    except (jwt.PyJWTError, ValueError, TypeError):
        return None
    return claims if isinstance(claims, dict) else None


def signed_token(inputs: Inputs, token: str, required: Sequence[Sequence[str]] = ()) -> Signed:
    """The result for a token that has verified. `required` are paths to claims that were read."""
    signed = token.rpartition(".")[0]
    claims = DECODE["base64url"](token.split(".")[1])
    refuse_repeated_json(claims, [*required, *([name] for name in inputs.signature.claims)])
    place = inputs.signature.location.fields[0]
    if place.kind != "json" or "." in place.name:
        return Signed(0, [signed.encode()])
    # A token in the body is the event, and whatever stands beside it is unsigned.
    content = inputs.request.holding({place.name: token})
    return Signed(0, [signed.encode()], SignedFields((place,), content))


def check_claims(inputs: Inputs, claims: dict[str, Any]) -> None:
    """Not left to PyJWT, which would read the clock."""
    signature = inputs.signature
    request = inputs.request
    constants = {**(request.constants or {}), "url": (request.url or "").partition("?")[0]}
    for name, pattern in signature.claims.items():
        value = claims.get(name, "")
        values = value if isinstance(value, list) else [value]
        texts = (each if isinstance(each, str) else json.dumps(each) for each in values)
        if not any(matches(pattern, text, constants) for text in texts):
            raise VerificationError(
                "field_mismatch", f"the claim '{name}' is not what the source requires"
            )
    name = signature.claim_for_body
    if name:
        digest = hashlib.sha256(request.body).hexdigest()
        if str(claims.get(name)).lower() != digest:
            raise mismatch("the token is for another body")
    _check_times(inputs, claims)


def _check_times(inputs: Inputs, claims: dict[str, Any]) -> None:
    slack = inputs.scheme.tolerance_seconds
    try:
        begins = max(float(claims.get(name, 0)) for name in ("iat", "nbf"))
        ends = float(claims.get("exp") or claims.get("iat") or "inf")
    except (TypeError, ValueError):
        raise VerificationError("signature_malformed", "a time in the token is no number") from None
    if not begins <= inputs.now + slack:
        raise VerificationError("timestamp_future", "the token is not valid yet")
    if not inputs.now <= ends + max(slack, inputs.scheme.late_seconds):
        raise VerificationError("timestamp_stale", "the token has expired")
