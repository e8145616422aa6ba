"""One attempt to hand a message to a route's target."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from hookgate.aws import forward
from hookgate.aws.runtime import http
from hookgate.aws.runtime.clients import AWS_ERRORS, Services, error_code
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.secrets.store import CURRENT, route_secret_name
from hookgate.aws.storage.message import Message, read_message
from hookgate.aws.storage.outbox import attributes, in_order, store_body
from hookgate.config.routes import Route
from hookgate.config.sources import Sources
from hookgate.errors import HookgateError
from hookgate.signing.secret import Secret, parse_secret
from hookgate.signing.signer import SignedRequest
from router_bus import MAX_TYPE, details, fits

SECRET_SECONDS = 30
# EventBridge's words for an event that it will never take as it is.
_UNFIT = ("MalformedDetail", "InvalidArgument", "ValidationException", "413")


class RouteError(HookgateError):
    """The text is logged, so it holds nothing of the message, the URL or the reply's body."""

    def __init__(self, text: str, retry_after: float = 0) -> None:
        super().__init__(text)
        self.retry_after = retry_after


@dataclass
class Targets:
    sources: Sources
    settings: Settings
    clients: Services
    clock: Clock
    post: Callable[[SignedRequest, float], http.Reply] = http.send_delivery
    _secrets: dict[str, tuple[Secret, float]] = field(default_factory=dict)

    def deliver(self, name: str, envelope: str, message_id: str, report: Report) -> None:
        if not (route := self.sources.routes.get(name)):
            raise RouteError("sources.toml has no such route")
        fields = json.loads(envelope)
        report.fields |= {"key": fields["key"], "from": fields["source"]}
        if route.kind == "http":
            self._to_app(route, read_message(envelope, s3=self.clients.s3))
        elif route.kind == "bus":
            self._to_bus(envelope, read_message(envelope, s3=self.clients.s3))
        else:
            sqs, url = self.clients.sqs, self.settings.queue_url
            if route.kind == "sqs":
                *_, region, account, queue = route.to.split(":")
                sqs = self.clients.sqs_in(region)
                url = f"{sqs.meta.endpoint_url.rstrip('/')}/{account}/{queue}"
            labels: Any = attributes(source=fields["source"], event_type=fields["event_type"])
            # Not the key, or a FIFO queue would drop a replay.
            order = in_order(url, fields["source"], message_id)
            sqs.send_message(QueueUrl=url, MessageBody=envelope, MessageAttributes=labels, **order)

    def _to_app(self, route: Route, message: Message) -> None:
        if route.signs_as_sender and message.source not in self.sources:
            raise RouteError("sources.toml no longer has the source, so its scheme is unknown")
        sender = self.sources[message.source] if route.signs_as_sender else None
        request = forward.sign_message(
            message, route.to, self._secret(route), sender, self.clock.now()
        )
        try:
            reply = self.post(request, route.timeout_seconds)
        except OSError as error:
            raise RouteError(f"the app did not answer ({type(error).__name__})") from None
        if not reply.is_success:
            raise RouteError(f"the app answered {reply.status}", reply.wait(self.clock.now()))

    def _secret(self, route: Route) -> Secret:
        known, now = self._secrets.get(route.name), self.clock.now()
        if known and now - known[1] < SECRET_SECONDS:
            return known[0]
        name = route_secret_name(self.settings.secret_prefix, route.name)
        try:
            found = self.clients.secretsmanager.get_secret_value(
                SecretId=name, VersionStage=CURRENT
            )
        except AWS_ERRORS as error:
            if error_code(error) != "ResourceNotFoundException":
                raise
            raise RouteError(
                f"it has no secret: hookgate secret set {route.name} --route"
            ) from None
        self._secrets[route.name] = parse_secret(found["SecretString"]), now
        return self._secrets[route.name][0]

    def _to_bus(self, envelope: str, message: Message) -> None:
        """The fullest form that EventBridge takes."""
        entry = {
            "EventBusName": self.settings.event_bus_name,
            "Source": f"hookgate.{message.source}",
            "DetailType": _detail_type(message.event_type),
        }
        code = "an event that is too large"
        for detail in details(envelope, message, self._by_way_of_s3):
            if fits(detail) and not (code := self._put_event({**entry, "Detail": detail})):
                return
            if fits(detail) and code not in _UNFIT:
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
