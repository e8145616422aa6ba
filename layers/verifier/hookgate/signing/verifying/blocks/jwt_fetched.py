"""A JWT under one of a sender's published certificates, always RS256."""

import json

from cryptography import x509

from hookgate.errors import SecretError
from hookgate.signing.verifying.blocks.inputs import Inputs
from hookgate.signing.verifying.blocks.tokens import (
    check_claims,
    open_token,
    read_token,
    signed_token,
)
from hookgate.signing.verifying.delivery import Signed
from hookgate.signing.verifying.matching import mismatch


def check(inputs: Inputs) -> Signed:
    token, header = read_token(inputs)
    name = str(header.get("kid"))
    url = str(inputs.signature.keys_from)
    certificate = _certificate(inputs.public_key(url), name)
    if not certificate:  # the sender may have begun to use it since we last looked
        certificate = _certificate(inputs.public_key(url, again=True), name)
    claims = open_token(token, certificate.public_key(), "RS256") if certificate else None
    if claims is None:
        raise mismatch("the token is not signed with RS256 under one of the sender's keys")
    check_claims(inputs, claims)
    return signed_token(inputs, token)


def _certificate(published: bytes, name: str) -> x509.Certificate | None:
    """From a JSON object that holds each certificate under its key's ID."""
    try:
        pem = json.loads(published).get(name)
        return x509.load_pem_x509_certificate(pem.encode()) if pem else None
    except (ValueError, AttributeError):
        raise SecretError("public_key_unavailable", "what was fetched is no set of keys") from None
