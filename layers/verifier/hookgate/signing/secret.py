"""A stored secret's value: plain text, or a JSON object with the key `secret`."""

import json
import re
import secrets
import string
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from hookgate.errors import SecretError
from hookgate.signing import samples
from hookgate.signing.algorithms import ENCODE
from hookgate.signing.scheme import Scheme
from hookgate.signing.verifying.verifier import checkers_for


@dataclass(frozen=True)
class Secret:
    """The text that is stored for a source, with any tokens beside it."""

    listed: tuple[str, ...] = field(repr=False)  # usually one; all are in force
    others: Mapping[str, object] | None = field(default=None, repr=False)  # None for plain text

    @property
    def text(self) -> str:
        """The one to sign with."""
        return self.listed[0].strip()

    @cached_property
    def candidates(self) -> tuple[str, ...]:
        """A space at either end is usually a mistake, but some senders generate such secrets."""
        return tuple(dict.fromkeys(text for each in self.listed for text in (each.strip(), each)))

    def token(self, name: str) -> str:
        value = (self.others or {}).get(name)
        return value.strip() if isinstance(value, str) else ""

    def stored(self) -> str:
        first, *more = self.listed
        if self.others is None and not more:
            return first
        return json.dumps({"secret": self.listed if more else first, **(self.others or {})})


def parse_secret(stored: str) -> Secret:
    value: object = stored.lstrip("\ufeff")
    others = None
    if re.search("[\udc80-\udcff]", stored):
        raise SecretError("secret_unusable", "it is binary, not text")
    # Text that only looks like JSON must not become the secret, in case it is JSON with a typo.
    if re.match(r"""\s*\{\s*["'}]""", str(value)):
        try:
            others = json.loads(str(value).strip())
        except (ValueError, RecursionError):
            raise SecretError("secret_unusable", "it starts like JSON, but is not valid") from None
        value = others.pop("secret", None)
    listed: list[Any] = value if isinstance(value, list) else [value]
    if not all(isinstance(each, str) for each in listed):
        raise SecretError("secret_unusable", "it is JSON without text under the key 'secret'")
    texts = tuple(each.strip("\r\n") for each in listed if each.strip())
    if not texts:
        raise SecretError("secret_not_set", "the secret is empty")
    return Secret(texts, others)


def check_secret(scheme: Scheme, secret: Secret) -> Secret:
    """Refuse a secret that this scheme cannot use, or that anyone could know."""
    checkers = [each for _, found in checkers_for(scheme, secret.candidates) for _, each in found]
    if any(samples.is_published(each.material) for each in checkers):
        raise SecretError("secret_unusable", "it is a published sample; set a real secret")
    return secret


def generate_secret(scheme: Scheme) -> str:
    signature = scheme.signatures[0]
    if signature.key_encoding == "basic":
        return f"hookgate:{secrets.token_hex(20)}"
    if signature.key_encoding == "text":
        # Letters and digits survive every web form that the secret may be pasted into.
        # Lemon Squeezy takes no more than 40.
        text = "".join(secrets.choice(string.ascii_letters + string.digits) for _ in range(40))
    else:
        text = ENCODE[signature.key_encoding](secrets.token_bytes(32))
    return (signature.key_prefix or scheme.secret_prefix) + text
