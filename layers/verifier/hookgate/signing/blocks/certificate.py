"""An RSA signature, under a certificate whose address the request gives.

The certificate is trusted because of where it comes from: over HTTPS, from the sender's own host.
"""

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from hookgate.errors import SecretError, VerificationError
from hookgate.signing.algorithms import CHECKERS
from hookgate.signing.blocks import Case, Passed, mismatch
from hookgate.signing.requirements import check_requirements
from hookgate.signing.verifier import match, offered_signatures, signed_bytes


def check(case: Case) -> Passed:
    signature, request = case.signature, case.request
    # All that can be refused without the certificate is, so that it causes no fetch.
    offered_signatures(signature, request)
    check_requirements(signature, request)
    signed_bytes(signature, request)
    pem = case.fetch()
    try:
        certificate = x509.load_pem_x509_certificate(pem)
        der = certificate.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
        checker = CHECKERS[signature.algorithm](der)
    except (ValueError, UnsupportedAlgorithm):
        raise SecretError(
            "public_key_unavailable", "what was fetched is no RSA certificate"
        ) from None
    # A retry may have been signed while the certificate was still valid.
    if not is_valid_at(certificate, case.now, case.scheme.late_seconds):
        raise mismatch("the certificate has expired, or is not valid yet")
    try:
        return match(signature, [(0, checker)], request)
    except VerificationError:
        raise mismatch("the certificate, the signed bytes or a signed constant differ") from None


def is_valid_at(certificate: x509.Certificate, moment: float, grace: float = 0) -> bool:
    first, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    return first.timestamp() <= moment <= last.timestamp() + grace
