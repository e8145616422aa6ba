"""A route's stored secret: what it signs with, and the credentials that its app wants.

It is plain text, or JSON as a source's secret is, with two more fields:

    {"secret": "...", "headers": {"authorization": "..."},
     "previous": {"secret": ["..."], "until": 1790000000}}
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from hookgate.errors import SecretError
from hookgate.signing.secret import Secret, parse_secret


@dataclass(frozen=True)
class RouteSecret:
    """What a route signs with, and its credential headers."""

    listed: tuple[str, ...] = field(default=(), repr=False)  # empty if it has only headers so far
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    previous: tuple[str, ...] = field(default=(), repr=False)
    previous_until: float = 0
    others: Mapping[str, object] = field(default_factory=dict, repr=False)

    def signing(self, now: float) -> Secret:
        """The current secrets first, then those whose overlap has not ended."""
        overlapping = self.previous if now < self.previous_until else ()
        return Secret(tuple(dict.fromkeys(self.listed + overlapping)), self.others or None)

    def stored(self) -> str:
        others = dict(self.others)
        if self.headers:
            others["headers"] = dict(self.headers)
        if self.previous:
            others["previous"] = {"secret": self.previous, "until": round(self.previous_until)}
        return Secret(self.listed, others or None).stored() if self.listed else json.dumps(others)


def parse_route_secret(stored: str) -> RouteSecret:
    document = None
    with suppress(ValueError, RecursionError):
        document = json.loads(stored)
    has_only_headers = isinstance(document, dict) and "secret" not in document
    secret = Secret((), document) if has_only_headers else parse_secret(stored)
    others = dict(secret.others or {})
    headers = others.pop("headers", {})
    previous = others.pop("previous", {})
    if not (isinstance(headers, dict) and all(isinstance(v, str) for v in headers.values())):
        raise SecretError("secret_unusable", "its 'headers' are not a JSON object of texts")
    if not (isinstance(previous, dict) and isinstance(previous.get("until", 0), int | float)):
        raise SecretError("secret_unusable", "its 'previous' is not as hookgate wrote it")
    earlier = parse_secret(json.dumps(previous)).listed if previous else ()
    named = {name.lower(): value for name, value in headers.items()}
    return RouteSecret(secret.listed, named, earlier, previous.get("until", 0), others)
