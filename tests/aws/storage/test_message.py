import json
from dataclasses import replace

import pytest

from hookgate import SignedRequest
from hookgate.aws import MessageError, read_message
from hookgate.aws.storage.message import (
    MAX_MESSAGE_BYTES,
    Message,
    inline_envelope,
    whole_envelope,
)
from testkit.senders import FORM, compact, deliver
from testkit.world import QUEUED, World
from tests.support.own_scheme import mac, toml_of

BODIES = {
    "empty": b"",
    "emoji and separators": '{"a": "\U0001f389\u2028"}'.encode(),
    "bom and crlf": b'\xef\xbb\xbf{\r\n\t"a": 1\r\n}\r\n',
    "form": b"b=x%20y&a=%2A",
    "what sqs forbids": "\x00\x01\ufffe\uffff".encode(),
    "not utf-8": bytes(range(256)),
    "an encoded surrogate": b"\xed\xa0\x80",
    "too big only once wrapped": b'"' * 600_000,
    "too big only on the wire": b'"' * 510_000,
    "the limit": b"\xff" * 4 * 2**20,
}


@pytest.mark.parametrize("case", BODIES)
@pytest.mark.parametrize("headers", [{}, FORM], ids=["text", "base64"])
def test_any_bytes_survive(world, case, headers):
    assert world.store("github").send("github", body=BODIES[case], headers=headers) == QUEUED
    assert world.queued[0].body == BODIES[case]
    assert bool(world.aws.objects) == (len(BODIES[case]) > 500_000)


def test_the_change_to_s3_comes_exactly_at_the_limit():
    def send(size):
        world = World().store("github")
        world.send("github", body=b"x" * size)
        return world.aws

    room = MAX_MESSAGE_BYTES - (len(send(1_000_000).messages[0]) - 1_000_000)
    assert (len(send(room).messages[0]), bool(send(room + 1).objects)) == (MAX_MESSAGE_BYTES, True)


def test_the_envelope_of_version_1(world):
    private = ["Authorization", "Cookie", "X-Api-Key", "Proxy-Authorization", "X-Auth-Token"]
    headers = {"X-GitHub-Delivery": "d1", **dict.fromkeys(private, "private")}
    world.store("github").send("github", body="caf\u00e9".encode(), headers=headers)
    envelope = json.loads(world.aws.messages[0])
    assert envelope == {
        "version": 1,
        "key": envelope["key"],
        "source": "github",
        "delivery_id": "d1",
        "event_type": "issues",
        "received_at": "2026-09-21T14:13:20.000Z",
        "method": "POST",
        "query": None,
        "headers": envelope["headers"] | {"x-github-event": "issues"},
        "signature_places": {
            "header:x-hub-signature-256": "hmac-sha256",
            "header:x-hub-signature": "hmac-sha1",
        },
        "body_encoding": "utf-8",
        "body": "caf\u00e9",
    }
    assert not any(word in str(envelope) for word in ("private", "sha1=", "sha256="))
    assert read_message(json.dumps({**envelope, "added_later": 1})).body == b"caf\xc3\xa9"


def test_a_changed_s3_body_is_noticed(world):
    world.store("github").send("github", body=b"x" * 2**21)
    world.aws.objects = dict.fromkeys(world.aws.objects, b"other")
    with pytest.raises(MessageError, match="not the one"):
        read_message(world.aws.messages[0], s3=world.aws)


@pytest.mark.parametrize(
    ("text", "words"),
    [("hello", "not a hookgate"), ('{"version": 2}', "upgrade"), ('{"version": 1}', "damaged")],
)
def test_what_cannot_be_read_says_why(text, words):
    with pytest.raises(MessageError, match=words):
        read_message(text)


@pytest.mark.parametrize(
    "kind", ["push", "\U0001f389" * 256, "a\x00\uffff", "x" * 5000, None], ids=range(5)
)
def test_the_attributes_never_push_a_message_over_the_limit(world, kind):
    world.store("github").send("github", 1, body=b"x" * 1_000_000, headers={"X-GitHub-Event": kind})
    room = MAX_MESSAGE_BYTES - len(world.aws.messages[0]) + 10**6
    assert world.send("github", 2, body=b"x" * room, headers={"X-GitHub-Event": kind}) == QUEUED
    _, full = world.aws.queues[world.settings.queue_url].values()
    assert (len(full.body), full.labels["source"]) == (MAX_MESSAGE_BYTES, "github")
    assert full.labels.get("event_type", "none")[:1] == (kind or "none")[:1]


AT = "2026-09-21T14:13:20.000Z"

MESSAGE = Message("k", "s", None, None, AT, "PUT", None, {"a": "1"}, b"body")


@pytest.mark.parametrize("field", ["query", "unsigned_query"])
def test_a_message_gives_its_request_back(field):
    request = replace(MESSAGE, **{field: "q=1"}).request()
    found = request.headers, request.body, request.raw_query, request.method
    assert found == ({"a": "1"}, b"body", "q=1", "PUT")


def test_a_signed_query_is_kept_as_signed(world):
    url = "https://hooks.example.com/webhooks/twilio?a=1"
    assert world.store("twilio").send("twilio", url=url) == QUEUED
    assert (world.queued[0].query, world.queued[0].unsigned_query) == ("a=1", None)


@pytest.mark.parametrize(("body", "kept"), [(b"", "a=token=1&b"), (b"{}", None)])
def test_an_unsigned_query_is_kept_only_without_a_body_and_less_its_credentials(world, body, kept):
    url = "https://hooks.example.com/webhooks/github?a=token=1&Token=t&b"
    assert world.store("github").send("github", url=url, body=body) == QUEUED
    assert (world.queued[0].query, world.queued[0].unsigned_query) == (None, kept)


@pytest.mark.parametrize(
    ("place", "kept"), [("{json:a.b.pin}", "[removed]"), ("{header:pin}", "1234")]
)
def test_a_short_secret_is_taken_out_of_the_body_only_if_the_scheme_reads_it_there(place, kept):
    scheme = f'algorithm = "token"\nsignature = "{place}"\nallow_unsigned_body = true'
    world = World(f'sources.s.scheme = "own"\n[schemes.own]\n{scheme}').store("s", "1234")
    body = compact({"a": {"b": {"pin": "1234"}}})
    world.post("s", deliver("github", body=body, headers={"pin": "1234"}))
    assert world.queued[0].body == compact({"a": {"b": {"pin": kept}}})


@pytest.mark.parametrize(
    "damage",
    [
        lambda envelope: envelope.pop("key"),
        lambda envelope: envelope.update(body_encoding="base64", body="YQ*=="),
        lambda envelope: envelope.update(
            body_encoding="gzip", s3={"bucket": "b", "key": "k", "sha256": ""}
        ),
    ],
    ids=["no key", "not base64", "an unknown encoding"],
)
def test_a_damaged_message_is_never_read(world, damage):
    envelope = json.loads(whole_envelope(MESSAGE))
    damage(envelope)
    with pytest.raises(MessageError):
        read_message(json.dumps(envelope), s3=world.aws.s3)


def test_the_signatures_header_is_left_out_whatever_its_name():
    world = World(toml_of('signature = "{header:X-Proof|query:other}"')).store("s")
    world.post("s", SignedRequest({"X-Proof": mac("{}"), "Other": "1"}, b"{}", None, "POST"))
    assert world.queued[0].headers.keys() & {"x-proof", "other"} == {"other"}


def test_text_too_large_for_a_message_is_stored_as_base64():
    def encoding(size):
        return json.loads(whole_envelope(replace(MESSAGE, body=b"x" * size)))["body_encoding"]

    assert [encoding(2**20 - 2048), encoding(2**20 - 2047)] == ["utf-8", "base64"]


def test_a_message_may_take_1_650_000_bytes_on_the_wire():
    quotes = replace(MESSAGE, body=b'"' * 400_000)
    room = 1_650_000 - (len(json.dumps(whole_envelope(quotes))) - 2)
    assert inline_envelope(replace(quotes, body=quotes.body + b"x" * room))
    assert not inline_envelope(replace(quotes, body=quotes.body + b"x" * (room + 1)))
