"""Apple's App Store: the event is a JWS, always ES256, that brings a chain of three certificates.

The root counts only if the scheme pins it. Revocation is not checked. Apple signs for all apps
with the same keys, so the app and the environment must be the source's own.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

from hookgate.errors import VerificationError
from hookgate.signing.algorithms import DECODE
from hookgate.signing.signature import Signature
from hookgate.signing.verifying.blocks.certificate import is_valid_at
from hookgate.signing.verifying.blocks.inputs import Inputs
from hookgate.signing.verifying.blocks.tokens import open_token, read_token, signed_token
from hookgate.signing.verifying.delivery import Signed
from hookgate.signing.verifying.matching import mismatch
from hookgate.signing.verifying.requirements import matches

# A notification has one of these, and it says which app the event is for.
SECTIONS = ("data", "summary", "externalPurchaseToken", "appData")
REQUIRED = ("bundleId", "appAppleId", "environment", "externalPurchaseId")
_BAD_CERTIFICATE = (
    *(ValueError, TypeError, AttributeError, InvalidSignature, UnsupportedAlgorithm),
    *(x509.ExtensionNotFound, x509.DuplicateExtension, x509.InvalidVersion),
)


def check(inputs: Inputs) -> Signed:
    token, claims = open_chained_token(inputs)
    _check_app(claims, inputs.request.constants or {})
    return signed_token(inputs, token, [[name, each] for name in SECTIONS for each in REQUIRED])


def open_chained_token(inputs: Inputs) -> tuple[str, dict[str, Any]]:
    token, header = read_token(inputs)
    try:
        chain = _trusted_chain(inputs.signature, header.get("x5c"))
        claims = open_token(token, chain[0].public_key(), "ES256")
        # A retry days later is judged as of its signing.
        signed_at = float((claims or {}).get("signedDate", inputs.now * 1000)) / 1000
    except _BAD_CERTIFICATE:
        raise mismatch("the token's certificates do not lead to a trusted root") from None
    if claims is None:
        raise mismatch("the token is not signed with ES256 under its own certificate")
    if not all(is_valid_at(each, signed_at) for each in chain):
        raise mismatch("a certificate was not valid when the token was signed")
    return token, claims


def _trusted_chain(signature: Signature, offered: Any) -> list[x509.Certificate]:
    leaf, intermediate, root = (DECODE["base64"](each) for each in offered)
    for pinned in signature.trusted_roots:
        # Either a whole certificate, or the SHA-256 of one, which the token must then bring.
        if len(pinned) == 64 and pinned.lower() != hashlib.sha256(root).hexdigest():
            continue
        anchor = root if len(pinned) == 64 else DECODE["pem"](pinned)
        chain = [x509.load_der_x509_certificate(each) for each in (leaf, intermediate, anchor)]
        if chain[1].issuer != chain[2].subject:
            continue
        chain[0].verify_directly_issued_by(chain[1])
        chain[1].verify_directly_issued_by(chain[2])
        if not chain[1].extensions.get_extension_for_class(x509.BasicConstraints).value.ca:
            break
        # The same root vouches for certificates of many other kinds, some given to anyone.
        for certificate, marker in zip(chain, signature.chain_extensions, strict=False):
            certificate.extensions.get_extension_for_oid(x509.ObjectIdentifier(marker))
        return chain
    raise ValueError("no trusted root")


def _check_app(claims: dict[str, Any], constants: Mapping[str, str]) -> None:
    section = next((name for name in SECTIONS if isinstance(claims.get(name), dict)), "")
    app = claims[section] if section else {}
    environment = app.get("environment")
    if section == "externalPurchaseToken":  # it names no environment, but its ID shows which
        is_sandbox = str(app.get("externalPurchaseId")).startswith("SANDBOX")
        environment = "Sandbox" if is_sandbox else "Production"
    found = {"bundle_id": app.get("bundleId"), "environment": environment}
    # The sandbox may leave the app's ID out.
    if "app_apple_id" in constants and (environment == "Production" or app.get("appAppleId")):
        found["app_apple_id"] = app.get("appAppleId")
    for name, value in found.items():
        if not (isinstance(value, str) and matches(f"{{constant:{name}}}", value, constants)):
            raise VerificationError("field_mismatch", f"the token is not for the source's {name}")
