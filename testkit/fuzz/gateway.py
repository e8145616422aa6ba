"""The receiver never answers internal_error, and an altered request never becomes a new event.

An input is an event as JSON, a zero byte and a body. An event that has its own body keeps it.
"""

import base64
import json
from urllib.parse import parse_qs

from hookgate.aws.gateway import read_event
from testkit.fuzz.samples import honest_event, published_key, sample_events, sample_sources
from testkit.senders import NOW, SENDERS
from testkit.world import World

# These sign some fields and not the body's bytes, so many bodies pass with one signature.
SIGN_FIELDS = ("adyen", "sns", "app-store")
# In an event, this asks for the sender's signature on the body, to reach the later steps.
SIGN = "sign-as"
WORDS = [
    *(b"null", b"true", b"[]", b"{}", b'""', b"NaN", b"1e999", b"\\ud800", b"\\u0000", b"\\n"),
    *(b"\xff", b"\xef\xbb\xbf", b"[" * 64, b"=", b" ", b"GET", b'"x-hookgate-test":"1",'),
    *(b'"Subject":null,', b'"Subject":"",', b'"originalReference":"",', b'"body":"",'),
    *(b"hub.challenge=1&hub.mode=subscribe&hub.verify_token=1", b"crc_token=", b"validationToken="),
    *(b'"type":"url_verification","challenge":"1",', b"challenge=", b"challengeCode="),
]
SOURCES = sample_sources()
WORLD = World()
WORLD.sources, WORLD.fetch = SOURCES, published_key
for sender in (*SENDERS, "braintree"):
    WORLD.store(sender)


def seeds():
    for sample in sample_events():
        event = read_event(sample, NOW)
        # Without what is never read, where a change would be wasted.
        context = {"domainName": "hooks.example.com"}
        http = {"method": event.method, "sourceIp": event.address}
        second = {name: sample[name] for name in ("rawPath", "rawQueryString", "headers")}
        second["requestContext"] = {**context, "http": http, "timeEpoch": NOW * 1000}
        first = {
            "httpMethod": event.method,
            "path": sample["rawPath"],
            "pathParameters": sample["pathParameters"],
            "multiValueHeaders": {name: [value] for name, value in event.headers.items()},
            "multiValueQueryStringParameters": parse_qs(event.query),
            "requestContext": {**context, "identity": {"sourceIp": event.address}},
        }
        yield json.dumps(sample).encode()
        for each in (first, second):
            yield json.dumps(each).encode() + b"\0" + event.body()
        if event.source in SENDERS and event.source not in SIGN_FIELDS:
            yield json.dumps({SIGN: event.source}).encode() + b"\0" + event.body()


def receive(event):
    """Each event meets an empty table and empty caches, so a finding can be repeated alone."""
    aws = WORLD.aws
    for store in (aws.items, aws.messages, aws.objects, aws.queues, aws.calls):
        store.clear()
    WORLD.clock.time = float(NOW)
    return WORLD.receive(event, WORLD.container())


def honest_key(name):
    return receive(honest_event(name)).report.fields["key"]


HONEST_KEYS = {name: honest_key(name) for name in SIGN_FIELDS}


def check(data):
    text, _, body = data.partition(b"\0")
    try:
        event = json.loads(text)
    except (ValueError, RecursionError):
        return
    if isinstance(event, dict):
        event = {"body": base64.b64encode(body).decode(), "isBase64Encoded": True, **event}
        name = str(event.get(SIGN))
        if name in SENDERS and name not in SIGN_FIELDS:
            event = honest_event(name, body=body)
    answer = receive(event)
    outcome, report = answer.outcome[1], answer.report
    assert outcome != "internal_error", report.fields["detail"]
    # AWS is never down here, so these would mean that it refused what we sent it.
    assert outcome not in ("parked", "queue_unavailable", "guard_unavailable"), report.fields
    json.dumps([answer.reply, report.fields], allow_nan=False)
    assert len(WORLD.queued) == (1 if outcome == "queued" else 0)
    if report.source in SIGN_FIELDS and report.is_authentic:
        assert report.fields.get("key") == HONEST_KEYS[report.source]
