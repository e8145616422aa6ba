"""A JWS, always ES256, that brings its own chain: a leaf, an intermediate and a root.

The root counts only if the scheme pins it. Revocation is not checked.
"""

import hashlib
from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

from hookgate.signing.algorithms import DECODE
from hookgate.signing.blocks import Case, Passed, mismatch
from hookgate.signing.blocks.certificate import is_valid_at
from hookgate.signing.blocks.tokens import open_token, read_token

_BAD_CERTIFICATE = (
    *(ValueError, TypeError, AttributeError, InvalidSignature, UnsupportedAlgorithm),
    *(x509.ExtensionNotFound, x509.DuplicateExtension, x509.InvalidVersion),
)


def check(case: Case) -> Passed:
    token, header = read_token(case)
    try:
        chain = _trusted_chain(case, header.get("x5c"))
        claims = open_token(token, chain[0].public_key(), "ES256")
        # A retry days later is judged as of its signing.
        signed_at = float((claims or {}).get("signedDate", case.now * 1000)) / 1000
    except _BAD_CERTIFICATE:
        raise mismatch("the token's certificates do not lead to a trusted root") from None
    if claims is None:
        raise mismatch("the token is not signed with ES256 under its own certificate")
    if not all(is_valid_at(each, signed_at) for each in chain):
        raise mismatch("a certificate was not valid when the token was signed")
    return 0, [token.rpartition(".")[0].encode()]


def _trusted_chain(case: Case, offered: Any) -> list[x509.Certificate]:
    leaf, intermediate, root = (DECODE["base64"](each) for each in offered)
    for pinned in case.signature.trusted_roots:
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
        for certificate, marker in zip(chain, case.signature.chain_extensions, strict=False):
            certificate.extensions.get_extension_for_oid(x509.ObjectIdentifier(marker))
        return chain
    raise ValueError("no trusted root")
