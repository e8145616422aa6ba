"""API Gateway's side: payload 2.0 and 1.0 events in, HTTP replies out."""

import binascii
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

from hookgate.config.sources import Source
from hookgate.errors import VerificationError
from hookgate.signing.reading.request import TEST_HEADER, Request, join_repeated_headers, to_bytes
from hookgate.signing.scheme import Reply, Scheme

MAX_BODY_BYTES = 4 << 20
RETRY_AFTER_SECONDS = 30

STATUSES = {
    **dict.fromkeys(["queued", "parked", "duplicate", "replay", "filtered", "handshake"], 200),
    **dict.fromkeys(["event_invalid", "body_invalid", "challenge_invalid"], 400),
    **dict.fromkeys(["signature_missing", "signature_malformed", "signature_mismatch"], 401),
    **dict.fromkeys(["signed_field_missing", "field_mismatch", "field_repeated"], 401),
    "secret_header_mismatch": 401,
    **dict.fromkeys(["timestamp_missing", "timestamp_malformed"], 401),
    **dict.fromkeys(["timestamp_stale", "timestamp_future"], 401),
    **dict.fromkeys(["address_not_allowed", "verify_token_mismatch"], 403),
    "source_unknown": 404,
    "method_not_allowed": 405,
    "body_too_large": 413,
    **dict.fromkeys(["secret_not_set", "secret_unusable", "secrets_unavailable"], 503),
    **dict.fromkeys(["public_key_unavailable", "handshake_unfinished", "guard_unavailable"], 503),
    "signature_in_use": 503,
    **dict.fromkeys(["in_flight", "queue_unavailable", "config_invalid", "internal_error"], 503),
}

_KIND_OF_REPLY = {2: "accepted", 4: "rejected", 5: "unavailable"}  # by a status's first digit
_ROUTE = re.compile(r"/webhooks/([^/]+)(?:/([^/]+))?/?$")


@dataclass(frozen=True)
class GatewayEvent:
    """A request as API Gateway passed it on, whichever payload format it used."""

    source: str
    method: str
    address: str
    url: str | None  # as the gateway saw it, without the query
    query: str
    headers: Mapping[str, str]
    received_at: float
    encoded_body: str
    is_base64: bool
    tenant: str = ""

    @property
    def is_test(self) -> bool:
        return TEST_HEADER in self.headers

    def body(self) -> bytes:
        # The length settles most cases before anything is decoded.
        if len(self.encoded_body) <= MAX_BODY_BYTES * 4 // 3 + 4:
            try:
                body = (binascii.a2b_base64 if self.is_base64 else to_bytes)(self.encoded_body)
            except ValueError:
                raise VerificationError("event_invalid", "the body is not base64") from None
            if len(body) <= MAX_BODY_BYTES:
                return body
        raise VerificationError("body_too_large", f"the limit is {MAX_BODY_BYTES} bytes")

    def full_url(self, public_url: str = "") -> str:
        return (public_url or self.url or "") + (f"?{self.query}" if self.query else "")

    def request(self, source: Source) -> Request:
        url = self.full_url(source.public_url) or None
        return Request(self.headers, self.body(), url, self.method, source.constants)


def read_event(event: object, now: float) -> GatewayEvent:
    top = _table(event)
    context = _table(top.get("requestContext"))
    if "http" in context:
        http = _table(context["http"])
        method = http.get("method")
        address = http.get("sourceIp")
        path = top.get("rawPath")
        query = top.get("rawQueryString")
        at = context.get("timeEpoch")
    else:
        method = top.get("httpMethod")
        address = _table(context.get("identity")).get("sourceIp")
        path = context.get("path") or top.get("path")
        at = context.get("requestTimeEpoch")
        # Payload 1.0 keeps no raw query, so this is the nearest spelling.
        pairs = _multi_values(top, "queryStringParameters", "multiValueQueryStringParameters")
        query = urlencode([(to_bytes(k), to_bytes(v)) for k, vs in pairs.items() for v in vs])
    body = top.get("body") or ""
    if not _text(method) or not isinstance(body, str):
        raise VerificationError("event_invalid", "not an API Gateway event")
    sent = _multi_values(top, "headers", "multiValueHeaders")
    headers = join_repeated_headers((name, ",".join(values)) for name, values in sent.items())
    named = _table(top.get("pathParameters"))
    source = _text(named.get("source"))
    tenant = _text(named.get("tenant"))
    if not source:
        source, tenant = _named_by(_text(path))
    domain = _text(context.get("domainName"))
    return GatewayEvent(
        source=source,
        tenant=tenant,
        method=_text(method).upper(),
        address=_text(address),
        url=f"https://{domain}{_text(path)}" if domain else None,
        query=_text(query),
        headers=headers,
        received_at=at / 1000 if isinstance(at, int | float) and 0 < at < 1e14 else now,
        encoded_body=body,
        is_base64=top.get("isBase64Encoded") is True,
    )


def _named_by(path: str) -> tuple[str, str]:
    """The source and the tenant. Another gateway may put a stage before /webhooks/."""
    route = _ROUTE.search(path)
    if route:
        return route[1], route[2] or ""
    if path.startswith("/"):
        return path, ""  # no source is named so, and the refusal in the log then shows the path
    return "", ""


def _table(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _text(value: object) -> str:
    return value if isinstance(value, str) else ""


def _multi_values(event: dict[str, Any], single: str, multi: str) -> dict[str, list[str]]:
    found = {k: [v] for k, v in _table(event.get(single)).items() if isinstance(v, str)}
    for name, values in _table(event.get(multi)).items():
        if isinstance(values, list) and values:
            found[name] = [_text(value) for value in values]
    return found


def http_reply(outcome: str, scheme: Scheme | None, reply: Reply | None = None) -> dict[str, Any]:
    """The outcome's code is always in a header, and in the body unless the sender wants another."""
    status = STATUSES[outcome]
    if reply is None and scheme:
        reply = scheme.replies.get(_KIND_OF_REPLY[status // 100])
    if reply is None:
        reply = Reply(status, json.dumps({"outcome": outcome}), "application/json", {})
    headers = {
        **reply.headers,
        "content-type": reply.content_type,
        "x-content-type-options": "nosniff",
        "x-hookgate-outcome": outcome,
    }
    if status == 503:
        headers["retry-after"] = str(RETRY_AFTER_SECONDS)
    if status == 405 and scheme:
        headers["allow"] = ", ".join(scheme.methods)
    return {"statusCode": reply.status or status, "headers": headers, "body": reply.body}
