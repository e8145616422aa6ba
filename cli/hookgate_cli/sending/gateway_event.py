"""The payload 2.0 event that an HTTP API would make of a request."""

import base64
import hashlib
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from hookgate import SignedRequest

_TEXT_TYPES = ("text/", "application/json", "application/xml", "application/javascript")


def gateway_event(
    source: str, request: SignedRequest, now: float, address: str = "203.0.113.10"
) -> dict[str, Any]:
    """`source` may be SOURCE/TENANT."""
    named = dict(zip(("source", "tenant"), source.split("/", 1), strict=False))
    url = urlsplit(request.url or f"https://hooks.example.com/webhooks/{source}")
    headers = {"content-length": str(len(request.body)), "host": url.netloc}
    headers |= {name.lower(): value for name, value in request.headers.items()}
    headers |= {"x-forwarded-for": address, "x-forwarded-proto": "https"}
    text = None
    if headers.get("content-type", "").startswith(_TEXT_TYPES):
        with suppress(UnicodeDecodeError):
            text = request.body.decode()
    route = "ANY /webhooks/" + "/".join(f"{{{name}}}" for name in named)
    return {
        "version": "2.0",
        "routeKey": route,
        "rawPath": url.path,
        "rawQueryString": url.query,
        "headers": headers,
        **({"queryStringParameters": dict(parse_qsl(url.query))} if url.query else {}),
        "requestContext": {
            "accountId": "123456789012",
            "apiId": "a1b2c3d4e5",
            "domainName": url.netloc,
            "domainPrefix": url.netloc.partition(".")[0],
            "http": {
                "method": request.method,
                "path": url.path,
                "protocol": "HTTP/1.1",
                "sourceIp": address,
                "userAgent": headers.get("user-agent", ""),
            },
            "requestId": hashlib.sha256(f"{source}{now}".encode()).hexdigest()[:16],
            "routeKey": route,
            "stage": "$default",
            "time": f"{datetime.fromtimestamp(now, UTC):%d/%b/%Y:%H:%M:%S +0000}",
            "timeEpoch": int(now * 1000),
        },
        "pathParameters": named,
        "body": base64.b64encode(request.body).decode() if text is None else text,
        "isBase64Encoded": text is None,
    }
