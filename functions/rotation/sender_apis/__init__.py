"""Senders whose API can change a hook's secret. `rotation = "NAME"` uses the module NAME here."""

import http.client
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol
from urllib.parse import urlsplit

from hookgate.aws.runtime.clock import Clock
from rotation_errors import RotationError

ATTEMPTS = 3
TIMEOUT_SECONDS = 5
MAX_REPLY_BYTES = 1 << 20
LONGEST_WAIT_SECONDS = 20  # a longer rate limit is left to the next sweep


@dataclass(frozen=True)
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes = field(repr=False)

    def json(self) -> Any:
        try:
            return json.loads(self.body)
        except (ValueError, RecursionError):
            raise RotationError("the sender's API did not answer with JSON") from None


@dataclass(frozen=True)
class Hook:
    url: str
    token: str = field(repr=False)
    clock: Clock

    def call(
        self, method: str, path: str, headers: Mapping[str, str], body: object = None
    ) -> Answer:
        """Make a request that is safe to repeat.

        Lost replies, 5xx and rate limits are retried. Redirects are not followed, so that the
        token goes nowhere else.
        """
        for attempt in range(1, ATTEMPTS + 1):
            wait: float = 2**attempt
            try:
                answer = self._send(method, path, headers, body)
            except (OSError, http.client.HTTPException) as error:
                problem = f"did not answer ({type(error).__name__})"
            else:
                if (limited := self._rate_limit(answer.status, answer.headers)) is not None:
                    problem, wait = "is rate-limiting this token", limited
                elif answer.status >= 500:
                    problem = f"answered {answer.status}"
                else:
                    return answer
            if attempt == ATTEMPTS or wait > LONGEST_WAIT_SECONDS:
                break
            self.clock.sleep(wait)
        raise RotationError(f"the sender's API {problem}; the next sweep tries again")

    def _send(self, method: str, path: str, headers: Mapping[str, str], body: object) -> Answer:
        url = urlsplit(self.url + path)
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        connection = kind(url.netloc, timeout=TIMEOUT_SECONDS)
        try:
            common = {"User-Agent": "hookgate", "Content-Type": "application/json"}
            data = None if body is None else json.dumps(body)
            connection.request(method, url.path, data, {**common, **headers})
            reply = connection.getresponse()
            return Answer(reply.status, reply.headers, reply.read(MAX_REPLY_BYTES))
        finally:
            connection.close()

    def _rate_limit(self, status: int, reply: http.client.HTTPMessage) -> float | None:
        """How long to wait, or None if this is no rate limit."""
        if status not in (403, 429):
            return None
        after, reset = reply.get("retry-after", ""), reply.get("x-ratelimit-reset", "")
        if after.isdecimal():
            return int(after)
        if reply.get("x-ratelimit-remaining") == "0":
            return max(1, int(reset) - self.clock.now()) if reset.isdecimal() else 60
        return 60 if status == 429 else None


class SenderApi(Protocol):
    def target(self, hook: Hook) -> str:
        """The URL that the hook posts to."""

    def set_secret(self, hook: Hook, secret: str) -> None:
        """Make the hook sign with `secret`. May be called again with the same one."""

    def ping(self, hook: Hook) -> None:
        """Make the hook send a signed delivery."""
