"""What a sender is given, and the register of senders."""

import base64
import hmac
import json
from dataclasses import dataclass
from datetime import UTC, datetime

from cryptography.hazmat.primitives import serialization

from hookgate import SignedRequest
from testkit.senders.keys import ed25519_key, p256_key, public_bytes, rsa_key

NOW = 1_790_000_000
SEED = b"thirty-two-bytes-of-test-secrets"
OTHER_SEED = b"what-a-forger-might-have-guessed"
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
WHSEC = {"standard-webhooks", "svix", "clerk", "resend", "openai", "anthropic", "brex", "gemini"}
WHSEC |= {"incident-io", "lithic", "loops", "render", "replicate", "stytch"}
SENDERS = {}
DECLARED = {}  # those whose source must be declared, with constants


def b64(raw):
    return base64.b64encode(raw).decode()


def compact(document):
    return json.dumps(document, separators=(",", ":"), ensure_ascii=False).encode()


def secret_for(name, seed=SEED):
    """What the user stores, for a sender that signs with `seed`."""
    if name in WHSEC:
        return "whsec_" + b64(seed)
    if name in ("teams", "airtable"):
        return b64(seed)
    if name in ("squarespace", "adyen", "adyen-header"):
        return seed.hex().upper()
    if name in ("wise", "kick"):
        return public_bytes(rsa_key(seed), serialization.Encoding.PEM).decode()
    if name == "telnyx":
        return b64(ed25519_key(seed).public_key().public_bytes_raw())
    if name.startswith("discord"):
        return ed25519_key(seed).public_key().public_bytes_raw().hex()
    if name == "sendgrid":
        return b64(public_bytes(p256_key(seed)))
    return seed.decode()


@dataclass
class Draft:
    seed: bytes
    n: int  # which event
    attempt: int  # which try at it
    now: int
    url: str
    given: bytes | None

    def body(self, document):
        return compact(document) if self.given is None else self.given

    def mac(self, *parts, digest="sha256"):
        data = b"".join(p if isinstance(p, bytes) else str(p).encode() for p in parts)
        return hmac.digest(self.seed, data, digest)

    def add_query(self, text):
        self.url += ("&" if "?" in self.url else "?") + text

    @property
    def uuid(self):
        return f"7d0c5b1e-93a4-4f26-b8e1-{self.n:012x}"

    @property
    def iso(self):
        return f"{datetime.fromtimestamp(self.now, UTC):%Y-%m-%dT%H:%M:%S}"


def deliver(name, n=1, *, seed=SEED, attempt=0, now=NOW, url=None, body=None, headers=None):
    url = url or f"https://hooks.example.com/webhooks/{name}"
    draft = Draft(seed, n, attempt, int(now), url, body)
    made, body = (SENDERS | DECLARED)[name](draft)
    headers = {"Content-Type": "application/json", **made, **(headers or {})}
    return SignedRequest(
        {k: v for k, v in headers.items() if v is not None}, body, draft.url, "POST"
    )


def sender(*names, into=SENDERS):
    def register(function):
        into.update(dict.fromkeys(names or [function.__name__.replace("_", "-")], function))
        return function

    return register
