"""Private keys and certificates, derived from a seed so that the sample events never change."""

import hashlib
from datetime import UTC, datetime
from functools import cache
from itertools import count
from math import factorial, gcd

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

APPLE_LEAF, APPLE_INTERMEDIATE = "1.2.840.113635.100.6.11.1", "1.2.840.113635.100.6.2.1"


def ed25519_key(seed):
    return ed25519.Ed25519PrivateKey.from_private_bytes(seed)


def p256_key(seed):
    return ec.derive_private_key(int.from_bytes(seed), ec.SECP256R1())


@cache
def rsa_key(seed):
    small, e = factorial(2000), 65537

    def prime(label):
        start = int.from_bytes(hashlib.shake_256(seed + label).digest(128)) | 3 << 1022 | 1
        odd = (n for n in count(start, 2) if gcd(n, small) == 1 and n % e != 1)
        return next(n for n in odd if pow(2, n - 1, n) == 1)

    p, q = prime(b"p"), prime(b"q")
    d, public = pow(e, -1, (p - 1) * (q - 1)), rsa.RSAPublicNumbers(e, p * q)
    return rsa.RSAPrivateNumbers(
        p, q, d, d % (p - 1), d % (q - 1), pow(q, -1, p), public
    ).private_key()


def public_bytes(key, encoding=Encoding.DER):
    return key.public_key().public_bytes(encoding, PublicFormat.SubjectPublicKeyInfo)


def certificate(key, name="leaf", issuer=None, *, ca=False, marker=None, until=2100):
    """Self-signed, unless `issuer` is another's key and name."""
    signer, signers_name = issuer or (key, name)
    made = (
        x509.CertificateBuilder(serial_number=1, public_key=key.public_key())
        .subject_name(x509.Name.from_rfc4514_string(f"CN={name}"))
        .issuer_name(x509.Name.from_rfc4514_string(f"CN={signers_name}"))
        .not_valid_before(datetime(2020, 1, 1, tzinfo=UTC))
        .not_valid_after(datetime(until, 1, 1, tzinfo=UTC))
        .add_extension(x509.BasicConstraints(ca, None), critical=True)
    )
    if marker:
        made = made.add_extension(
            x509.UnrecognizedExtension(x509.ObjectIdentifier(marker), b"\x05\x00"), False
        )
    how = {} if isinstance(signer, rsa.RSAPrivateKey) else {"ecdsa_deterministic": True}
    return made.sign(signer, hashes.SHA256(), **how)


def certificate_pem(seed, **options):
    return certificate(rsa_key(seed), **options).public_bytes(Encoding.PEM).decode()


def apple_chain(seed, *, leaf=None, middle=None):
    """A leaf for p256_key(seed), an intermediate and a root, as DER."""
    root, between = (
        (p256_key(hashlib.sha256(seed + n.encode()).digest()), n) for n in ("root", "ca")
    )
    chain = (
        certificate(p256_key(seed), "leaf", between, **{"marker": APPLE_LEAF, **(leaf or {})}),
        certificate(*between, root, **{"ca": True, "marker": APPLE_INTERMEDIATE, **(middle or {})}),
        certificate(*root, ca=True),
    )
    return [each.public_bytes(Encoding.DER) for each in chain]
