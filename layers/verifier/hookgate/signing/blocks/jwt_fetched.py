"""A JWT under one of a sender's published certificates, always RS256."""

import json

from cryptography import x509

from hookgate.errors import SecretError
from hookgate.signing.blocks import Case, Passed, mismatch
from hookgate.signing.blocks.tokens import check_claims, open_token, read_token


def check(case: Case) -> Passed:
    token, header = read_token(case)
    name = str(header.get("kid"))
    # The sender may have begun to use a certificate since we last looked.
    certificate = _certificate(case.fetch(), name) or _certificate(case.fetch(again=True), name)
    claims = open_token(token, certificate.public_key(), "RS256") if certificate else None
    if claims is None:
        raise mismatch("the token is not signed with RS256 under one of the sender's keys")
    check_claims(case, claims)
    return 0, [token.rpartition(".")[0].encode()]


def _certificate(published: bytes, name: str) -> x509.Certificate | None:
    """From a JSON object that holds each certificate under its key's ID."""
    try:
        pem = json.loads(published).get(name)
        return x509.load_pem_x509_certificate(pem.encode()) if pem else None
    except (ValueError, AttributeError):
        raise SecretError("public_key_unavailable", "what was fetched is no set of keys") from None
