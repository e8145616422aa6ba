"""Test deliveries: signed as the sender would, marked as ours, and posted to the public URL."""

import json
import time
import urllib.error
import urllib.request
import uuid
from dataclasses import dataclass
from urllib.parse import urlencode

from hookgate import SignedRequest, Source, sign_request
from hookgate.aws.gateway import TEST_HEADER
from hookgate.signing.field_template import Field
from hookgate.signing.secret import Secret
from hookgate_cli.stack import Stack

TEST_TYPE = "hookgate.test"


@dataclass(frozen=True)
class Reply:
    status: int
    outcome: str | None
    milliseconds: int

    def __str__(self) -> str:
        return f"{self.status} " + (self.outcome or "(the gateway's own reply)")


def sign_test(
    source: Source,
    secret: Secret,
    url: str,
    body: bytes | None = None,
    *,
    content_type: str = "application/json",
    delivery_id: str | None = None,
    event_type: str | None = None,
    padding: int = 0,
) -> SignedRequest:
    """With no body, it makes up a JSON one, with a new ID and `padding` more bytes."""
    headers = {"Content-Type": content_type, "User-Agent": "hookgate", TEST_HEADER: "1"}
    if source.secret_header:
        headers[source.secret_header] = secret.token("secret_header")
    if body is None:
        delivery_id = delivery_id or f"test-{uuid.uuid4()}"
        event_type = event_type or TEST_TYPE
        more = {"padding": "x" * padding} if padding else {}
        body = json.dumps({"hookgate_test": delivery_id, **more}).encode()
        if (Field("sorted_form", ""),) in source.scheme.signatures[0].slots:  # only forms
            headers["Content-Type"] = "application/x-www-form-urlencoded"
            body = urlencode({"hookgate_test": delivery_id, **more}).encode()
    return sign_request(
        source.scheme,
        secret.text,
        body,
        url=url,
        method=source.scheme.methods[0],
        headers=headers,
        delivery_id=delivery_id,
        event_type=event_type,
        constants=source.constants,
    )


def post(stack: Stack, source: Source, signed: SignedRequest) -> Reply:
    url = stack.url(source) + "".join((signed.url or "").partition("?")[1:])
    request = urllib.request.Request(url, signed.body, signed.headers, method=signed.method)
    began = time.monotonic()
    try:
        reply = urllib.request.urlopen(request, timeout=35)
    except urllib.error.HTTPError as refusal:
        reply = refusal
    with reply:
        took = round((time.monotonic() - began) * 1000)
        return Reply(reply.status, reply.headers.get("x-hookgate-outcome"), took)
