"""A stored secret's value: plain text, or a JSON object with the key `secret`."""

import json
import re
import secrets
import string
from collections.abc import Mapping
from dataclasses import dataclass, field

from hookgate.errors import SecretError
from hookgate.signing import samples
from hookgate.signing.algorithms import ENCODE
from hookgate.signing.scheme import Scheme
from hookgate.signing.verifier import checkers_for


@dataclass(frozen=True)
class Secret:
    text: str = field(repr=False)
    others: Mapping[str, object] | None = field(default=None, repr=False)  # None for plain text

    def token(self, name: str) -> str:
        value = (self.others or {}).get(name)
        return value.strip() if isinstance(value, str) else ""

    def stored(self) -> str:
        return (
            self.text if self.others is None else json.dumps({"secret": self.text, **self.others})
        )


def parse_secret(stored: str) -> Secret:
    text, others = stored.lstrip("\ufeff").strip(), None
    # Text that only looks like JSON must not become the key, in case it is JSON with a typo.
    if re.match(r"""\{\s*["'}]""", text):
        try:
            others = json.loads(text)
        except (ValueError, RecursionError):
            raise SecretError("secret_unusable", "it starts like JSON, but is not valid") from None
        text = others.pop("secret", None)
        if not isinstance(text, str):
            raise SecretError("secret_unusable", "it is JSON without text under the key 'secret'")
    if not text.strip():
        raise SecretError("secret_not_set", "the secret is empty")
    return Secret(text.strip(), others)


def check_secret(scheme: Scheme, secret: Secret) -> Secret:
    """Refuse a secret that is no key for this scheme, or that anyone could know."""
    checkers = [each for _, found in checkers_for(scheme, (secret.text,)) for _, each in found]
    if any(samples.is_published(each.material) for each in checkers):
        raise SecretError("secret_unusable", "it is a published sample; set a real secret")
    return secret


def generate_secret(scheme: Scheme) -> str:
    signature = scheme.signatures[0]
    if signature.key_encoding == "text":
        # Letters and digits survive every web form that the secret may be pasted into.
        text = "".join(secrets.choice(string.ascii_letters + string.digits) for _ in range(48))
    else:
        text = ENCODE[signature.key_encoding](secrets.token_bytes(32))
    return signature.key_prefix + text
