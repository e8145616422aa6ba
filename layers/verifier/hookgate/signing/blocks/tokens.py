"""What the three kinds of token share. Each passes its one algorithm: a token never chooses."""

import hashlib
import json
import warnings
from typing import Any

import jwt

from hookgate.errors import VerificationError
from hookgate.signing.blocks import Case, mismatch
from hookgate.signing.field_template import as_text
from hookgate.signing.request import parse_json
from hookgate.signing.requirements import matches

# The sender chooses the secret's length, and a warning would only clutter the log.
warnings.filterwarnings("ignore", message="The HMAC key is")


def read_token(case: Case) -> tuple[str, dict[str, Any]]:
    """The token, and its header, which is not yet to be trusted."""
    signature = case.signature
    text = as_text(signature.location.read(case.request)).strip()
    if not text:
        raise VerificationError("signature_missing", f"expected {signature.location.text}")
    try:
        token = text.removeprefix(signature.prefix)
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


def check_claims(case: Case, claims: dict[str, Any]) -> None:
    """Not left to PyJWT, which would read the clock."""
    signature, request = case.signature, case.request
    constants = {**(request.constants or {}), "url": (request.url or "").partition("?")[0]}
    for name, pattern in signature.claims.items():
        value = claims.get(name, "")
        texts = (
            v if isinstance(v, str) else json.dumps(v)
            for v in (value if isinstance(value, list) else [value])
        )
        if not any(matches(pattern, text, constants) for text in texts):
            raise VerificationError(
                "field_mismatch", f"the claim '{name}' is not what the source requires"
            )
    if name := signature.claim_for_body:
        digest = hashlib.sha256(request.body).hexdigest()
        if str(claims.get(name)).lower() != digest:
            raise mismatch("the token is for another body")
    _check_times(case, claims)


def _check_times(case: Case, claims: dict[str, Any]) -> None:
    slack = case.scheme.tolerance_seconds
    try:
        begins = max(float(claims.get(name, 0)) for name in ("iat", "nbf"))
        ends = float(claims.get("exp") or claims.get("iat") or "inf")
    except (TypeError, ValueError):
        raise VerificationError("signature_malformed", "a time in the token is no number") from None
    if not begins <= case.now + slack:
        raise VerificationError("timestamp_future", "the token is not valid yet")
    if not case.now <= ends + max(slack, case.scheme.late_seconds):
        raise VerificationError("timestamp_stale", "the token has expired")
