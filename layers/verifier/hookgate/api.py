"""The library's three functions. They find a scheme by its name and read the clock; no more."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from hookgate.config.schemes import get_scheme
from hookgate.errors import ConfigError, SecretError
from hookgate.signing.as_sender.signer import Draft, SignedRequest, sign_draft
from hookgate.signing.reading.request import Request
from hookgate.signing.scheme import Scheme
from hookgate.signing.verifying.delivery import Delivery
from hookgate.signing.verifying.verifier import authenticate


def verify(
    scheme: str | Scheme,
    secrets: str | bytes | Iterable[str | bytes] | None,
    headers: Mapping[str, str],
    body: bytes,
    *,
    url: object = None,
    method: str = "POST",
    now: float | None = None,
    constants: Mapping[str, str] | None = None,
    public_keys: Callable[[str], bytes | str] | None = None,
) -> Delivery:
    """Authenticate a request under any of `secrets`, or raise VerificationError.

    For a sender that publishes its keys, `public_keys` is given an address that the scheme
    allows, and returns what is there.
    """
    if not isinstance(body, bytes):
        _refuse_decoded_body(body)
    scheme = get_scheme(scheme) if isinstance(scheme, str) else scheme
    if scheme.needs_constants:
        _require_constants(scheme, constants or {})
    return authenticate(
        scheme,
        (secrets,) if isinstance(secrets, str) else _texts(secrets) or ("",),  # "" is unusable
        Request(headers, body, None if url is None else str(url), method, constants),
        time.time() if now is None else now,
        (lambda url, _: _public_key(public_keys, url)) if public_keys else None,
    )


def _refuse_decoded_body(body: object) -> None:
    if isinstance(body, str):
        raise TypeError("body must be the raw bytes of the request, not decoded text")
    if isinstance(body, Mapping | list):
        raise TypeError(
            "body must be the raw bytes of the request, not parsed JSON: use request.get_data() "
            "in Flask, await request.body() in FastAPI, or request.body in Django"
        )


def _require_constants(scheme: Scheme, constants: Mapping[str, str]) -> None:
    for name in scheme.constants_needed({}):  # those that every source needs
        if name not in constants:
            raise ConfigError(f"'{scheme.name}' needs {name} in constants")


def _texts(secrets: bytes | Iterable[str | bytes] | None) -> tuple[str, ...]:
    listed = [secrets] if isinstance(secrets, bytes) else secrets or ()
    try:
        return tuple(each.decode() if isinstance(each, bytes) else each for each in listed)
    except UnicodeDecodeError:
        raise SecretError(
            "secret_unusable", "pass the secret as the sender shows it, not decoded"
        ) from None


def sign(scheme: str | Scheme, secret: str, body: bytes, **options: Any) -> dict[str, str]:
    """The headers that the sender would send with `body`. Takes the options of `sign_request`."""
    signed = sign_request(scheme, secret, body, keep_body=True, **options)
    if signed.url != options.get("url"):
        raise ConfigError("this sender adds a field to the URL; use sign_request")
    return signed.headers


def sign_request(
    scheme: str | Scheme,
    secret: str,
    body: bytes,
    *,
    url: str | None = None,
    method: str = "POST",
    now: float | None = None,
    headers: Mapping[str, str] | None = None,
    delivery_id: str | None = None,
    event_type: str | None = None,
    constants: Mapping[str, str] | None = None,
    keep_body: bool = False,
) -> SignedRequest:
    """The whole request, since some senders put a signature or timestamp in the body or URL.

    For a public-key scheme, `secret` is the private key.
    """
    return sign_draft(
        get_scheme(scheme) if isinstance(scheme, str) else scheme,
        secret,
        Draft(dict(headers or {}), body, url, method, constants, keep_body),
        time.time() if now is None else now,
        delivery_id,
        event_type,
    )


def _public_key(look_up: Callable[[str], bytes | str], url: str) -> bytes:
    try:
        found = look_up(url)
    except (OSError, LookupError) as error:
        raise SecretError("public_key_unavailable", "public_keys failed") from error
    return found.encode() if isinstance(found, str) else found or b""
