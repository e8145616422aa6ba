"""A hook in a sender's API: its token, and calls that wait out failures and rate limits."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from email.message import Message
from typing import Any, Protocol
from urllib.parse import urlsplit

from hookgate.aws.runtime import http
from hookgate.aws.runtime.clients import Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.secrets.store import StoredSecret, token_secret_name
from hookgate.config.sources import Source
from hookgate.errors import HookgateError
from hookgate.signing.secret import Secret, parse_secret

ATTEMPTS = 3
TIMEOUT_SECONDS = 5
MAX_REPLY_BYTES = 1 << 20
LONGEST_WAIT_SECONDS = 20  # a longer rate limit is left to the next sweep


class SenderApiError(HookgateError):
    """The text is logged, so it never holds a token."""


class Refused(SenderApiError):
    """The API answered, and did nothing."""


class RateLimited(SenderApiError):
    """The sender's API has asked us to wait."""

    def __init__(self, until: float) -> None:
        super().__init__("the sender's API is rate-limiting this token; a later sweep tries again")
        self.until = until


@dataclass(frozen=True)
class ApiAnswer:
    """What a sender's API answered."""

    status: int
    headers: Message
    body: bytes = field(repr=False)

    def json(self) -> Any:
        try:
            return json.loads(self.body)
        except (ValueError, RecursionError):
            raise SenderApiError("the sender's API did not answer with JSON") from None


@dataclass
class Hook:
    """A webhook's address in its sender's API, with the token for it."""

    url: str
    token: str = field(repr=False)
    clock: Clock
    # Set by a reply that used up the token's allowance: when it is renewed.
    renewed_at: float = 0

    @property
    def is_an_apps(self) -> bool:
        return is_an_apps_hook(self.url)

    def call(
        self,
        method: str,
        path: str,
        headers: Mapping[str, str],
        body: object = None,
        attempts: int = ATTEMPTS,
    ) -> ApiAnswer:
        """Lost replies, 5xx and rate limits are retried, so it must be safe to repeat.

        Redirects are not followed, so that the token goes nowhere else.
        """
        if self.clock.now() < self.renewed_at:
            raise RateLimited(self.renewed_at)
        for attempt in range(1, attempts + 1):
            limited = None
            try:
                answer = self._send(method, path, headers, body, is_repeatable=attempts > 1)
            except OSError as error:
                problem = f"did not answer ({type(error).__name__})"
            else:
                limited = self._rate_limit(answer)
                if limited is None and answer.status < 500:
                    if answer.headers.get("x-ratelimit-remaining") == "0":
                        self.renewed_at = self.clock.now() + self._until_reset(answer.headers)
                    return answer
                problem = f"answered {answer.status}"
            if limited is not None and (attempt == attempts or limited > LONGEST_WAIT_SECONDS):
                raise RateLimited(self.clock.now() + limited)
            if attempt < attempts:
                self.clock.sleep(2**attempt if limited is None else limited)
        raise SenderApiError(f"the sender's API {problem}; the next sweep tries again")

    def _send(
        self, method: str, path: str, headers: Mapping[str, str], body: object, is_repeatable: bool
    ) -> ApiAnswer:
        request = http.HttpRequest(
            method,
            self.url + path,
            {"User-Agent": "hookgate", "Content-Type": "application/json", **headers},
            None if body is None else json.dumps(body).encode(),
            is_repeatable=is_repeatable,
            max_reply_bytes=MAX_REPLY_BYTES,
        )
        reply = http.web.send(request, TIMEOUT_SECONDS)
        if method == "GET" and not reply.is_whole:  # of other calls, only the status matters
            raise ConnectionError
        return ApiAnswer(reply.status, reply.headers, reply.body)

    def _rate_limit(self, answer: ApiAnswer) -> float | None:
        """How long to wait, or None if this is no rate limit."""
        status = answer.status
        reply = answer.headers
        if status not in (403, 429):
            return None
        after = reply.get("retry-after", "")
        if after.isdecimal():
            return int(after)
        if reply.get("x-ratelimit-remaining") == "0":
            return self._until_reset(reply)
        # GitHub's secondary limit can be a 403 that says so only in words.
        return 60 if status == 429 or b"rate limit" in answer.body.lower() else None

    def _until_reset(self, reply: Message) -> float:
        reset = reply.get("x-ratelimit-reset", "")
        return max(1, int(reset) - self.clock.now()) if reset.isdecimal() else 60


class SenderApi(Protocol):
    """What rotation needs of a sender's API."""

    def target(self, hook: Hook) -> str:
        """The URL that the hook posts to."""

    def set_secret(self, hook: Hook, secret: str) -> None:
        """Make the hook sign with `secret`. May be called again with the same one."""

    def ping(self, hook: Hook) -> bool:
        """Make the hook send a signed delivery. False if this kind of hook cannot."""


def open_hook(source: Source, settings: Settings, clients: Services, clock: Clock) -> Hook:
    name = token_secret_name(settings.secret_prefix, source.name)
    stored = StoredSecret(clients.secretsmanager, name)
    current = stored.stages().current
    token = current and stored.version(current)
    if not token:
        raise SenderApiError(
            f"{name} has no value; run: hookgate secret set {source.name} --api-token"
        )
    secret = parse_secret(token.stored)
    if is_an_apps_hook(source.hook_url):
        return Hook(source.hook_url, app_token(secret, clock.now()), clock)
    return Hook(source.hook_url, secret.text, clock)


def is_an_apps_hook(url: str) -> bool:
    return url.endswith("/app/hook")


def app_token(secret: Secret, now: float) -> str:
    """A GitHub App's JWT. It lasts nine minutes, longer than any function that uses it."""
    import jwt

    app_id = secret.token("app_id")
    if not app_id:
        raise SenderApiError("a GitHub App needs its ID too; store its key again with --app-id")
    claims = {"iss": app_id, "iat": int(now) - 60, "exp": int(now) + 540}
    try:
        return jwt.encode(claims, secret.text, "RS256")
    except (jwt.PyJWTError, ValueError, TypeError, AttributeError):
        raise SenderApiError("the token is not a GitHub App's private key in PEM") from None


def require_our_hook(target: str, source: Source, settings: Settings) -> None:
    """A mistaken hook_url must not let us act on another service's hook."""
    theirs = _address(target)
    ours = [base + source.name for base in settings.webhook_base_urls.split()]
    if theirs in map(_address, filter(None, [source.public_url, *ours])):
        return
    # Under `sam local invoke`, the stack's own address may be unknown.
    if not ours and not source.public_url and theirs.endswith(f"/webhooks/{source.name}"):
        return
    host = theirs.partition("/")[0]  # the rest may hold a token
    raise SenderApiError(
        f"hook_url names a hook that posts elsewhere (to {host}), so it was left alone; "
        f"correct hook_url, or set public_url if that address leads to '{source.name}'"
    )


def _address(url: str) -> str:
    parts = urlsplit(url)
    return parts.netloc.rpartition("@")[2].lower().removesuffix(":443") + parts.path.rstrip("/")
