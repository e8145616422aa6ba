"""The cryptography: how a secret becomes a key, and how a key checks or makes a signature."""

import binascii
import hashlib
import hmac
from collections.abc import Callable
from typing import Any, Protocol

from hookgate.errors import SecretError

Chunks = list[bytes]


class Key(Protocol):
    raw: bytes

    def matches(self, chunks: Chunks, signatures: list[bytes]) -> bool: ...


class HmacKey:
    def __init__(self, raw: bytes, digest: str) -> None:
        self.raw = raw
        self._keyed = hmac.new(raw, digestmod=digest)

    def sign(self, chunks: Chunks) -> bytes:
        mac = self._keyed.copy()
        for chunk in chunks:
            mac.update(chunk)
        return mac.digest()

    def matches(self, chunks: Chunks, signatures: list[bytes]) -> bool:
        expected = self.sign(chunks)
        for signature in signatures:  # noqa: SIM110 - a generator costs more than the comparison
            if hmac.compare_digest(expected, signature):
                return True
        return False


class TokenKey:
    """The sender signs nothing and sends the secret itself."""

    def __init__(self, raw: bytes) -> None:
        self.raw = raw

    def matches(self, chunks: Chunks, signatures: list[bytes]) -> bool:
        return any(same_token(self.raw, signature) for signature in signatures)


class PublicKey:
    # Each candidate costs a pass over the body, unlike with HMAC.
    MAX_SIGNATURES = 8

    def __init__(self, raw: bytes, algorithm: str) -> None:
        try:
            from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
            from cryptography.hazmat.primitives import hashes, serialization
            from cryptography.hazmat.primitives.asymmetric import ec, ed25519
        except ImportError:
            raise SecretError("secret_unusable", f"{algorithm} needs hookgate[crypto]") from None
        self.raw = raw
        self._invalid = InvalidSignature
        self._verify: Callable[[bytes, bytes], None]
        if algorithm == "ed25519":
            self._verify = ed25519.Ed25519PublicKey.from_public_bytes(raw).verify
            return
        try:
            key = serialization.load_der_public_key(raw)
        except UnsupportedAlgorithm:
            raise ValueError("unknown kind of key") from None
        if not isinstance(key, ec.EllipticCurvePublicKey) or key.curve.name != "secp256r1":
            raise ValueError("not a P-256 key")
        self._verify = lambda der, data: key.verify(der, data, ec.ECDSA(hashes.SHA256()))

    def matches(self, chunks: Chunks, signatures: list[bytes]) -> bool:
        data = b"".join(chunks)
        for signature in signatures[: self.MAX_SIGNATURES]:
            try:
                self._verify(signature, data)
            except self._invalid:
                continue
            return True
        return False


KEYS: dict[str, Callable[[bytes], Key]] = {
    "hmac-sha256": lambda raw: HmacKey(raw, "sha256"),
    "hmac-sha512": lambda raw: HmacKey(raw, "sha512"),
    "hmac-sha1": lambda raw: HmacKey(raw, "sha1"),
    "token": TokenKey,
    "ed25519": lambda raw: PublicKey(raw, "ed25519"),
    "ecdsa-p256": lambda raw: PublicKey(raw, "ecdsa-p256"),
}
PUBLIC_KEY_ALGORITHMS = ("ed25519", "ecdsa-p256")
SIGNATURE_SIZES = {"hmac-sha256": 32, "hmac-sha512": 64, "hmac-sha1": 20, "ed25519": 64}


def make_signature(algorithm: str, raw: bytes, chunks: Chunks) -> bytes:
    """Sign as the sender does. For a public-key algorithm, `raw` is the private key."""
    if algorithm == "token":
        return raw
    if algorithm not in PUBLIC_KEY_ALGORITHMS:
        return HmacKey(raw, algorithm.removeprefix("hmac-")).sign(chunks)
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec, ed25519

    if algorithm == "ed25519":
        return ed25519.Ed25519PrivateKey.from_private_bytes(raw[:32]).sign(b"".join(chunks))
    key: Any = serialization.load_der_private_key(raw, None)
    return bytes(key.sign(b"".join(chunks), ec.ECDSA(hashes.SHA256())))


def same_token(ours: bytes, theirs: bytes) -> bool:
    # Hashing first keeps even the token's length out of the timing.
    return hmac.compare_digest(hashlib.sha256(ours).digest(), hashlib.sha256(theirs).digest())


def sha256(chunks: Chunks) -> bytes:
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
    return digest.digest()


def _to_base64(raw: bytes) -> str:
    return binascii.b2a_base64(raw, newline=False).decode()


def _from_base64(text: str) -> bytes:
    bare = text.rstrip("=")
    return binascii.a2b_base64(bare + "=" * (-len(bare) % 4), strict_mode=True)


# Each decoder raises ValueError on text that is not in its encoding.
DECODE: dict[str, Callable[[str], bytes]] = {
    "hex": binascii.a2b_hex,
    "base64": _from_base64,
    "text": str.encode,
}
ENCODE: dict[str, Callable[[bytes], str]] = {
    "hex": bytes.hex,
    "base64": _to_base64,
    "text": bytes.decode,
}
