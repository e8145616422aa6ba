"""The cryptography: how a secret's material, its raw bytes, checks or makes a signature."""

import binascii
import hashlib
import hmac
import re
from collections.abc import Callable
from typing import Any, Protocol

from hookgate.errors import SecretError

Chunks = list[bytes]


class Checker(Protocol):
    """Checks signatures under one secret."""

    material: bytes

    def matches(self, chunks: Chunks, signatures: list[bytes]) -> bool: ...


class HmacChecker:
    """Checks and makes HMACs."""

    def __init__(self, material: bytes, digest: str) -> None:
        self.material = material
        self._keyed = hmac.new(material, digestmod=digest)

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


class TokenChecker:
    """The sender signs nothing and sends the secret itself."""

    def __init__(self, material: bytes) -> None:
        self.material = material

    def matches(self, chunks: Chunks, signatures: list[bytes]) -> bool:
        return any(same_token(self.material, signature) for signature in signatures)


class PublicKeyChecker:
    """Checks signatures under a public key."""

    # Each candidate costs a pass over the body, unlike with HMAC.
    MAX_SIGNATURES = 8

    def __init__(self, material: bytes, algorithm: str) -> None:
        try:
            from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
            from cryptography.hazmat.primitives import hashes, serialization
            from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa
        except ImportError:
            raise SecretError("secret_unusable", f"{algorithm} needs hookgate[crypto]") from None
        self.material = material
        self._invalid = InvalidSignature
        self._verify: Callable[[bytes, bytes], None]
        if algorithm == "ed25519":
            self._verify = ed25519.Ed25519PublicKey.from_public_bytes(material).verify
            return
        try:
            public = serialization.load_der_public_key(material)
        except UnsupportedAlgorithm:
            raise ValueError("unknown kind of key") from None
        if algorithm.startswith("rsa-"):
            if not isinstance(public, rsa.RSAPublicKey) or public.key_size < 2048:
                raise ValueError("not an RSA key of 2,048 bits or more")
            digest = hashes.SHA1() if algorithm == "rsa-sha1" else hashes.SHA256()
            self._verify = lambda raw, data: public.verify(raw, data, padding.PKCS1v15(), digest)
            return
        if not isinstance(public, ec.EllipticCurvePublicKey) or public.curve.name != "secp256r1":
            raise ValueError("not a P-256 key")
        self._verify = lambda der, data: public.verify(der, data, ec.ECDSA(hashes.SHA256()))

    def matches(self, chunks: Chunks, signatures: list[bytes]) -> bool:
        data = b"".join(chunks)
        for signature in signatures[: self.MAX_SIGNATURES]:
            try:
                self._verify(signature, data)
            except self._invalid:
                continue
            return True
        return False


CHECKERS: dict[str, Callable[[bytes], Checker]] = {
    "hmac-sha256": lambda material: HmacChecker(material, "sha256"),
    "hmac-sha512": lambda material: HmacChecker(material, "sha512"),
    "hmac-sha1": lambda material: HmacChecker(material, "sha1"),
    "hmac-md5": lambda material: HmacChecker(material, "md5"),
    "token": TokenChecker,
    "rsa-sha256": lambda material: PublicKeyChecker(material, "rsa-sha256"),
    "rsa-sha1": lambda material: PublicKeyChecker(material, "rsa-sha1"),
    "ed25519": lambda material: PublicKeyChecker(material, "ed25519"),
    "ecdsa-p256": lambda material: PublicKeyChecker(material, "ecdsa-p256"),
}
PUBLIC_KEY_ALGORITHMS = ("ed25519", "ecdsa-p256", "rsa-sha256", "rsa-sha1")
SIGNATURE_SIZES = {
    "hmac-sha256": 32,
    "hmac-sha512": 64,
    "hmac-sha1": 20,
    "hmac-md5": 16,
    "ed25519": 64,
}


def make_signature(algorithm: str, material: bytes, chunks: Chunks) -> bytes:
    """Sign as the sender does. For a public-key algorithm, `material` is the private key."""
    if algorithm == "token":
        return material
    if algorithm not in PUBLIC_KEY_ALGORITHMS:
        return HmacChecker(material, algorithm.removeprefix("hmac-")).sign(chunks)
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec, ed25519

    if algorithm == "ed25519":
        return ed25519.Ed25519PrivateKey.from_private_bytes(material[:32]).sign(b"".join(chunks))
    private: Any = serialization.load_der_private_key(material, None)
    return bytes(private.sign(b"".join(chunks), ec.ECDSA(hashes.SHA256())))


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


def _from_pem(text: str) -> bytes:
    """With or without its BEGIN and END lines."""
    return _from_base64(re.sub(r"-----[A-Z ]+-----|\s|\\n", "", text))


def _from_login(text: str) -> bytes:
    """What HTTP Basic sends for user:password. Text with no colon is taken to be that already."""
    return (_to_base64(text.encode()) if ":" in text else text).encode()


def decode_signature(encoding: str, text: str) -> bytes:
    raw = DECODE[encoding](text)
    # Base64's last character has spare bits, so several texts decode alike. Only one was sent.
    if encoding.startswith("base64"):
        bare = ENCODE[encoding](raw).rstrip("=")
        if text not in (bare, bare + "=" * (-len(bare) % 4)):
            raise ValueError("not the usual spelling")
    return raw


# Each decoder raises ValueError on text that is not in its encoding.
DECODE: dict[str, Callable[[str], bytes]] = {
    "hex": binascii.a2b_hex,
    "base64": _from_base64,
    "base64url": lambda text: _from_base64(text.replace("-", "+").replace("_", "/")),
    "pem": _from_pem,
    "basic": _from_login,
    "text": str.encode,
}
ENCODE: dict[str, Callable[[bytes], str]] = {
    "hex": bytes.hex,
    "base64": _to_base64,
    "base64url": lambda raw: _to_base64(raw).replace("+", "-").replace("/", "_").rstrip("="),
    "pem": _to_base64,
    "basic": bytes.decode,
    "text": bytes.decode,
}
