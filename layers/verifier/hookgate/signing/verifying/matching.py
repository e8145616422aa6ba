"""Compare the signatures that a request offers with the bytes that the scheme says are signed."""

from collections.abc import Sequence

from hookgate.errors import VerificationError
from hookgate.signing.algorithms import SIGNATURE_SIZES, Checker, Chunks, decode_signature, sha256
from hookgate.signing.reading.request import Request
from hookgate.signing.reading.url_spellings import url_spellings
from hookgate.signing.signature import Signature

Checkers = Sequence[tuple[int, Checker]]  # each with its secret's position


def match(signature: Signature, checkers: Checkers, request: Request) -> tuple[int, Chunks]:
    """Which secret matched, and the signed bytes."""
    offered = offered_signatures(signature, request)
    spellings = [request]
    if signature.url_rules and request.url:
        spellings = [request.at(url) for url in url_spellings(request.url, signature.url_rules)]
    for spelling in spellings:
        signed = signed_bytes(signature, spelling)
        for index, checker in checkers:
            if checker.matches(signed, offered):
                return index, signed
    why = "the secret or the signed bytes differ"
    if request.body[:8] == b"payload=":
        why += "; of a form, some senders sign only one field, so choose the JSON content type"
    raise VerificationError("signature_mismatch", why)


def offered_signatures(signature: Signature, request: Request) -> list[bytes]:
    """Every well-formed signature in the request. Items of other kinds are skipped."""
    value = signature.location.read(request)
    if not isinstance(value, str):
        raise VerificationError("signature_missing", f"expected {signature.location.text}")
    prefix = signature.prefix_for(request.constants)
    size = SIGNATURE_SIZES.get(signature.algorithm)
    offered = []
    entries = value.split(signature.separator) if signature.separator else [value]
    for entry in entries:
        entry = entry.strip()
        if entry.startswith(prefix):
            try:
                raw = decode_signature(signature.encoding, entry[len(prefix) :])
            except ValueError:
                continue
            if size is None or len(raw) == size:
                offered.append(raw)
    if not offered:
        raise VerificationError(
            "signature_malformed",
            f"expected {prefix}<{signature.encoding}> in {signature.location.text}",
        )
    return offered


def signed_bytes(signature: Signature, request: Request) -> Chunks:
    if signature.signed is None:
        return [request.body]  # a token signs nothing; the body stands for the request
    chunks = signature.signed.chunks(request)
    if chunks is not None:
        return [sha256(chunks)] if signature.prehash else chunks
    if signature.timestamp and signature.timestamp.read(request) is None:
        raise VerificationError("timestamp_missing", f"expected {signature.timestamp.text}")
    raise VerificationError("signed_field_missing", f"expected all of {signature.signed.text}")


def mismatch(why: str) -> VerificationError:
    return VerificationError("signature_mismatch", why)
