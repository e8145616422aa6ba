"""Test deliveries: signed as the sender would, marked as ours, and posted to the public URL."""

import json
import os
import time
import urllib.error
import urllib.request
import uuid
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from urllib.parse import urlencode

from hookgate import Delivery, Scheme, SignedRequest, Source, sign_request
from hookgate.aws import Message
from hookgate.aws.storage.without_secrets import make_message
from hookgate.config.routes import why_not_as_sender
from hookgate.signing.as_sender.signer import Draft, add_signature
from hookgate.signing.reading.field_template import Field
from hookgate.signing.reading.request import LARGE_TEST, TEST_HEADER, Request
from hookgate.signing.secret import Secret, generate_secret
from hookgate.signing.verifying.verifier import authenticate
from hookgate_cli.terminal.moments import stamp

TEST_TYPE = "hookgate.test"


@dataclass(frozen=True)
class ReceiverReply:
    """What the stack answered to a delivery of ours."""

    status: int
    outcome: str | None
    milliseconds: int
    key: str | None = None  # these two if it was stored
    routes: tuple[str, ...] = ()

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
    is_marked: bool = True,
) -> SignedRequest:
    """With no body, it makes up a JSON one, with a new ID and `padding` more bytes."""
    headers = {"Content-Type": content_type, "User-Agent": "hookgate"}
    if is_marked:
        headers[TEST_HEADER] = LARGE_TEST if padding else "1"
    if source.secret_header:
        headers[source.secret_header] = secret.token("secret_header")
    if body is None:
        delivery_id = delivery_id or f"test-{uuid.uuid4()}"
        event_type = event_type or TEST_TYPE
        more = {"padding": "x" * padding} if padding else {}
        # With no spaces, since some SDKs parse a body and check what they write out again.
        body = json.dumps({"hookgate_test": delivery_id, **more}, separators=(",", ":")).encode()
        if (Field("sorted_form", ""),) in source.scheme.signatures[0].slots:  # only forms
            headers["Content-Type"] = "application/x-www-form-urlencoded"
            body = urlencode({"hookgate_test": delivery_id, **more}).encode()
    for name, value in source.scheme.usual_headers.items():
        value = value.replace("{id}", delivery_id or "test").replace(
            "{type}", event_type or TEST_TYPE
        )
        headers[name] = value
    signed = sign_request(
        _headers_first(source.scheme),
        secret.text,
        body,
        url=url,
        method=source.scheme.methods[0],
        headers=headers,
        delivery_id=delivery_id,
        event_type=event_type,
        constants=source.constants,
    )
    draft = Draft(signed.headers, signed.body, signed.url, signed.method, source.constants, True)
    for way in source.scheme.also_sends:
        add_signature(draft, way, [way.material(secret.text)], time.time())
    return draft.signed()


def _headers_first(scheme: Scheme) -> Scheme:
    """Where the sender has a choice, a test keeps the secret out of URLs, and so out of logs."""
    if not has_choice_of_places(scheme):
        return scheme
    ways = sorted(scheme.signatures, key=lambda way: way.location.fields[0].kind == "query")
    return replace(scheme, signatures=tuple(ways))


def has_choice_of_places(scheme: Scheme) -> bool:
    ways = scheme.signatures
    return len(ways) > 1 and all(way.algorithm == "token" for way in ways)


def sample_message(source: Source) -> Message:
    """A test delivery as the receiver would queue it."""
    key = os.urandom(32).hex()
    now = time.time()
    if source.tenants:
        source = source.for_tenant("example")
    if why_not_as_sender(source.scheme):  # so it will be signed by Standard Webhooks
        name = f"test-{uuid.uuid4()}"
        headers = {"content-type": "application/json", TEST_HEADER: "1"}
        facts = (name, TEST_TYPE, stamp(datetime.now(UTC)), "POST", None, headers)
        body = json.dumps({"hookgate_test": name, "type": TEST_TYPE}).encode()
        return Message(key, source.name, *facts, body, tenant=source.tenant)
    secret = Secret((generate_secret(source.scheme),))
    signed = sign_test(source, secret, f"https://hooks.example.com/webhooks/{source.path}")
    return make_message(source, verified(source, secret, signed), key, now)


def verified(source: Source, secret: Secret, signed: SignedRequest) -> Delivery:
    """A sample need not meet the scheme's `require`, which is about whose event it is."""
    request = Request(signed.headers, signed.body, signed.url, signed.method, source.constants)
    return authenticate(
        source.scheme, (secret.text,), request, time.time(), waives_require=lambda *_: True
    )


def post(source_url: str, signed: SignedRequest) -> ReceiverReply:
    url = source_url + "".join((signed.url or "").partition("?")[1:])
    request = urllib.request.Request(url, signed.body, signed.headers, method=signed.method)
    began = time.monotonic()
    try:
        reply = urllib.request.urlopen(request, timeout=35)
    except urllib.error.HTTPError as refusal:
        reply = refusal
    with reply:
        took = round((time.monotonic() - began) * 1000)
        outcome, key = (reply.headers.get(f"x-hookgate-{name}") for name in ("outcome", "key"))
        routes = reply.headers.get("x-hookgate-routes", "")
        return ReceiverReply(
            reply.status, outcome, took, key, tuple(filter(None, routes.split(",")))
        )
