"""One attempt to hand a message to a route's target."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple
from urllib.parse import quote

from hookgate.aws.routing import forward
from hookgate.aws.routing.bus import MAX_TYPE, details, fits
from hookgate.aws.runtime import http
from hookgate.aws.runtime.clients import AWS_ERRORS, Services, error_code
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.secrets.route_secret import RouteSecret, parse_route_secret
from hookgate.aws.secrets.store import CURRENT, route_secret_name
from hookgate.aws.storage.backlog import Job
from hookgate.aws.storage.journeys import MAX_REPLY_BYTES, REDIRECTS_TO
from hookgate.aws.storage.message import Message, inline_envelope
from hookgate.aws.storage.outbox import attributes, grouping, labels_of, store_body
from hookgate.config.routes import Route
from hookgate.config.sources import Sources
from hookgate.errors import HookgateError
from hookgate.signing.as_sender.signer import basic_login
from hookgate.signing.secret import generate_secret

SECRET_SECONDS = 30
MIN_CREDENTIAL = 6  # shorter text could be in a reply by chance
# EventBridge's words for an event that it will never take as it is.
_UNFIT = ("MalformedDetail", "InvalidArgument", "ValidationException", "413")


class RouteError(HookgateError):
    """The text is logged, so it holds nothing of the message, the URL or the reply's body."""


class TargetAnswer(NamedTuple):
    """An app's. Any other target either takes the message or raises."""

    status: int | None = None
    is_success: bool = True
    text: str | None = None  # the start of a refusal
    retry_after: float = 0


@dataclass
class Targets:
    """The places that routes lead to: apps, the bus and queues."""

    sources: Sources
    settings: Settings
    clients: Services
    clock: Clock
    post: Callable[..., http.HttpReply] = http.send_delivery
    test_secret: Literal["newest", "wrong"] | None = None  # for `hookgate route test`
    _secrets: dict[str, tuple[RouteSecret, float]] = field(default_factory=dict)

    def deliver(self, route: Route, job: Job, wait_for_turn: Callable[[], None]) -> TargetAnswer:
        if route.kind == "http":
            return self._to_app(route, job.message, wait_for_turn)
        wait_for_turn()
        if route.kind == "bus":
            self._to_bus(self.envelope_of(job), job.message)
        elif route.kind == "sqs":
            *_, region, account, queue = route.to.split(":")
            sqs = self.clients.sqs_in(region)
            self._to_queue(sqs, f"{sqs.meta.endpoint_url.rstrip('/')}/{account}/{queue}", job)
        else:
            self.to_main_queue(job)
        return TargetAnswer()

    def to_main_queue(self, job: Job) -> None:
        self._to_queue(self.clients.sqs, self.settings.queue_url, job)

    def envelope_of(self, job: Job) -> str:
        return job.envelope or inline_envelope(job.message) or self._by_way_of_s3(job.message)

    def _to_queue(self, sqs: Any, url: str, job: Job) -> None:
        message = job.message
        envelope = self.envelope_of(job)
        rest = grouping(url, message, job.id)  # by its key, FIFO would drop a replay
        rest |= {"QueueUrl": url, "MessageAttributes": attributes(**labels_of(message))}
        try:
            sqs.send_message(MessageBody=envelope, **rest)
        except AWS_ERRORS as error:
            # The queue may have a lower limit on size than ours, as Terraform's default is.
            if error_code(error) != "InvalidParameterValue" or len(message.body) > len(envelope):
                raise
            sqs.send_message(MessageBody=self._by_way_of_s3(message), **rest)

    def _to_app(
        self, route: Route, message: Message, wait_for_turn: Callable[[], None]
    ) -> TargetAnswer:
        if route.signs_as_sender and message.source not in self.sources:
            raise RouteError("sources.toml no longer has the source, so its scheme is unknown")
        sender = self.sources[message.source] if route.signs_as_sender else None
        secret = self.secret_of(route)
        now = self.clock.now()
        headers = {**route.headers, **secret.headers}
        signing = secret.signing(now)
        if self.test_secret == "newest":  # or an app with only the earlier secret would pass
            signing = replace(signing, listed=signing.listed[:1])
        elif self.test_secret == "wrong":
            signing = replace(signing, listed=(generate_secret(forward.signing_scheme(sender)),))
        request = forward.sign_message(message, route.to, signing, sender, now, headers)
        try:
            reply = self.post(request, route.timeout_seconds, route.keep_connections, wait_for_turn)
        except OSError as error:
            raise RouteError(f"the app did not answer ({type(error).__name__})") from None
        if reply.is_success:
            return TargetAnswer(reply.status)
        text = start_of_reply(reply, secret)
        return TargetAnswer(reply.status, False, text, reply.wait(self.clock.now()))

    def secret_of(self, route: Route) -> RouteSecret:
        known = self._secrets.get(route.name)
        now = self.clock.now()
        if known and now - known[1] < SECRET_SECONDS:
            return known[0]
        name = route_secret_name(self.settings.secret_prefix, route.name)
        try:
            found = self.clients.secretsmanager.get_secret_value(
                SecretId=name, VersionStage=CURRENT
            )
            secret = parse_route_secret(found["SecretString"])
        except AWS_ERRORS as error:
            if error_code(error) != "ResourceNotFoundException":
                raise
            secret = RouteSecret()
        if not secret.listed:
            raise RouteError(f"it has no secret: hookgate secret set {route.name} --route")
        self._secrets[route.name] = secret, now
        return secret

    def _to_bus(self, envelope: str, message: Message) -> None:
        """The fullest form that EventBridge takes."""
        entry = {
            "EventBusName": self.settings.event_bus_name,
            "Source": f"hookgate.{message.source}",
            "DetailType": _detail_type(message.event_type),
        }
        code = "an event that is too large"
        for detail in filter(fits, details(envelope, message, self._by_way_of_s3)):
            code = self._put_event({**entry, "Detail": detail})
            if not code:
                return
            if code not in _UNFIT:
                break
        raise RouteError(f"EventBridge refused it: {code}")

    def _by_way_of_s3(self, message: Message) -> str:
        return store_body(self.clients, self.settings.bucket_name, message)

    def _put_event(self, entry: dict[str, str]) -> str:
        """The error's code, if there is one. It can come inside a 200."""
        try:
            reply = self.clients.events.put_events(Entries=[entry])
        except AWS_ERRORS as error:
            return error_code(error)
        if reply.get("FailedEntryCount"):
            return str(reply["Entries"][0].get("ErrorCode") or "a failed entry")
        return ""


def _detail_type(event_type: str | None) -> str:
    """The whole type is still in the detail."""
    text = "".join(c for c in event_type or "" if c.isprintable())
    return text.encode()[:MAX_TYPE].decode(errors="ignore").strip() or "unknown"


def _gist_of(reply: http.HttpReply) -> bytes:
    """Its body, or where it redirects to. Not the query there, which may repeat a secret."""
    location = reply.headers.get("location", "").partition("?")[0]
    if 300 <= reply.status < 400 and location:
        return (REDIRECTS_TO + location).encode(errors="replace")
    return reply.body


def start_of_reply(answer: http.HttpReply, secret: RouteSecret) -> str | None:
    """An app that refuses a credential may quote it, so each is removed."""
    reply = _gist_of(answer)
    others = (each for each in secret.others.values() if isinstance(each, str))
    credentials = (*secret.headers.values(), *secret.listed, *secret.previous, *others)
    parts = {part for each in credentials for part in _parts_of(each)}
    parts |= {basic_login(each.strip()) for each in (*secret.listed, *secret.previous)}
    for part in sorted(parts, key=len, reverse=True):  # one may lie inside another
        for spelling in (part, part.replace("/", "\\/"), quote(part, safe="")):
            reply = reply.replace(spelling.encode(errors="replace"), b"[removed]")
    return reply[:MAX_REPLY_BYTES].decode(errors="replace") or None


def _parts_of(credential: str) -> list[str]:
    """The whole, each of its words or cookies, and each cookie's value."""
    whole = re.sub(r"(?i)^(basic|bearer|token) +", "", credential)  # these words help the reader
    words = re.split(r"[\s;,]+", whole)
    values = [each.partition("=")[2] for each in words]
    return [each for each in (whole, *words, *values) if len(each) >= MIN_CREDENTIAL]
