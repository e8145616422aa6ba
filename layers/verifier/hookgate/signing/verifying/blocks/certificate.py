"""An RSA signature, under a certificate whose address the request gives.

The certificate is trusted because of where it comes from: over HTTPS, from the sender's own host.
"""

from typing import cast

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from hookgate.errors import SecretError, VerificationError
from hookgate.signing.algorithms import CHECKERS, Checker
from hookgate.signing.reading.field_template import Template, as_text
from hookgate.signing.verifying.blocks.inputs import Inputs
from hookgate.signing.verifying.delivery import Signed
from hookgate.signing.verifying.matching import match, mismatch, offered_signatures, signed_bytes
from hookgate.signing.verifying.requirements import check_requirements, matches

WRONG_SIGNATURE = "the certificate, the signed bytes or a signed constant differ"


def check(inputs: Inputs) -> Signed:
    signature = inputs.signature
    request = inputs.request
    # All that can be refused without the certificate is, so that it causes no fetch.
    offered_signatures(signature, request)
    check_requirements(signature, request)
    signed_bytes(signature, request)
    url = as_text(cast("Template", signature.keys_from).read(request))  # never text for this block
    checker = certificate_at(inputs, url, signature.keys_allowed, signature.algorithm)
    try:
        return Signed(*match(signature, [(0, checker)], request))
    except VerificationError:
        raise mismatch(WRONG_SIGNATURE) from None


def certificate_at(inputs: Inputs, url: str, allowed: str, algorithm: str) -> Checker:
    if not matches(allowed, url, inputs.request.constants):
        raise VerificationError("field_mismatch", "the scheme allows no key from that address")
    pem = inputs.public_key(url)
    try:
        certificate = x509.load_pem_x509_certificate(pem)
        der = certificate.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
        checker = CHECKERS[algorithm](der)
    except (ValueError, UnsupportedAlgorithm):
        raise SecretError(
            "public_key_unavailable", "what was fetched is no RSA certificate"
        ) from None
    # A retry may have been signed while the certificate was still valid.
    if not is_valid_at(certificate, inputs.now, inputs.scheme.late_seconds):
        raise mismatch("the certificate has expired, or is not valid yet")
    return checker


def is_valid_at(certificate: x509.Certificate, moment: float, grace: float = 0) -> bool:
    first = certificate.not_valid_before_utc
    last = certificate.not_valid_after_utc
    return first.timestamp() <= moment <= last.timestamp() + grace
