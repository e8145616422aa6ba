"""Any input gives a result or one of our own errors. EXAMPLES=5000 searches harder."""

import json
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import hookgate
from hookgate import ConfigError, HookgateError, SignedRequest, Sources, VerificationError
from hookgate.aws import MessageError, read_message
from hookgate.config.schemes import HANDSHAKE_OPTIONS, SCHEME_OPTIONS
from hookgate.config.sources import SOURCE_OPTIONS
from hookgate.signing.secret import parse_secret
from hookgate_cli.commands.explain.capture import read_capture
from hookgate_cli.sending.gateway_event import gateway_event
from testkit.senders import NOW, SEED, SENDERS, deliver, secret_for
from testkit.world import TEST_SOURCES, World

names = st.sampled_from(sorted(SENDERS))
BODY_UNSIGNED = {"adyen", "mailgun", "mercado-pago", "monday"}
BODY_UNSIGNED |= {n for n in SENDERS if hookgate.get_scheme(n).signatures[0].algorithm == "token"}
# Every code point, lone surrogates included, with a lean towards what the parsers look for.
pieces = st.sampled_from([*"{}[]|:,;=.%&?@ \x00\ud800", "t=", "v1=", "v1,", "sha256=", "https://"])
texts = st.lists(pieces | st.text(st.characters(), max_size=8), max_size=8).map("".join)
FIELDS = ["id", "type", "event", "events", "data", "challenge", "signature", "token", "timestamp"]
documents = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | texts,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(FIELDS), inner, max_size=4)
    ),
    max_leaves=10,
)
bodies = st.binary() | documents.map(lambda document: json.dumps(document).encode())


def mutated(draw, node):
    """The same JSON with one part, at any depth, replaced or removed."""
    if not isinstance(node, dict) or not node or not draw(st.integers(0, 4)):
        return draw(documents)
    key = draw(st.sampled_from(sorted(node)))
    rest = {k: v for k, v in node.items() if k != key}
    return {**rest, key: mutated(draw, node[key])} if draw(st.integers(0, 4)) else rest


@given(names, st.data(), bodies, st.none() | texts, texts)
def test_verify_raises_nothing_but_its_own_error(name, data, body, url, secret):
    honest = deliver(name)
    headers = {k: data.draw(st.just(v) | texts) for k, v in honest.headers.items()}
    with suppress(VerificationError):
        found = hookgate.verify(name, [secret, secret_for(name)], headers, body, url=url, now=NOW)
        assert name in BODY_UNSIGNED or found.request.body == honest.body


@given(names, st.data())
def test_altering_any_byte_of_a_signed_body_is_refused(name, data):
    assume(name not in BODY_UNSIGNED)
    honest = deliver(name)
    body = bytearray(honest.body)
    body[data.draw(st.integers(0, len(body) - 1))] ^= data.draw(st.integers(1, 255))
    # These sign decoded fields, and %2b and %2B decode alike.
    assume(name not in ("twilio", "mandrill") or body.lower() != honest.body.lower())
    assert World().store(name).post(name, replace(honest, body=bytes(body))).outcome[0] == 401


SIGNED_HEADERS = [
    (name, header)
    for name in sorted(SENDERS)
    for header in deliver(name).headers
    if any(
        header.lower() == f.name.lower()
        for s in hookgate.get_scheme(name).signatures[0].slots
        for f in s
    )
]


@given(st.sampled_from(SIGNED_HEADERS), st.data())
def test_altering_any_character_of_a_signed_header_is_refused(which, data):
    name, header = which
    value = deliver(name).headers[header]
    at = data.draw(st.integers(0, len(value) - 1))
    altered = value[:at] + data.draw(st.characters(exclude_characters=value[at])) + value[at + 1 :]
    assert World().store(name).send(name, headers={header: altered})[0] == 401


@given(
    st.sampled_from(["stripe", "socialapi", "slack", "hubspot", "github", "sendgrid"]),
    bodies,
    texts,
)
def test_an_authentic_delivery_is_queued_however_odd_its_id_and_type(name, body, text):
    assume(body)
    world = World().store(name)
    headers = {"X-GitHub-Delivery": text, "X-GitHub-Event": text}
    assert world.send(name, body=body, headers=headers) == (200, "queued")
    assert world.queued[0].body == body
    json.dumps(json.loads(world.aws.messages[0]), ensure_ascii=False).encode()  # no lone surrogate


@given(names, st.data())
def test_any_event_gets_a_reply_that_is_not_a_bug(name, data):
    event = mutated(data.draw, gateway_event(name, deliver(name), NOW))
    answer = World().store(name).receive(event)
    assert answer.outcome[1] != "internal_error", answer.report.fields
    assert json.dumps(answer.reply)
    with suppress(HookgateError):
        read_capture(json.dumps(event).encode(), NOW)


@given(st.sampled_from(["meta", "dropbox", "twilio", "standard-webhooks"]), texts, texts)
def test_any_handshake_gets_a_reply_that_is_not_a_bug(name, query, challenge):
    event = gateway_event(
        name, SignedRequest({"webhook-challenge": challenge}, b"", None, "GET"), NOW
    )
    event["rawQueryString"] = f"hub.mode=subscribe&challenge={query}&hub.verify_token={query}"
    world = World().store(name, json.dumps({"secret": secret_for(name), "verify_token": "token-1"}))
    assert world.receive(event).outcome[1] != "internal_error"
    assert not world.queued


@pytest.mark.slow
@given(st.data())
def test_any_edit_to_the_toml_text(data):
    text = TEST_SOURCES.read_bytes()[:500]
    at = data.draw(st.integers(0, len(text)))
    with suppress(ConfigError):
        found = Sources(text[:at] + data.draw(st.binary(max_size=4)) + text[at + 1 :]).mistakes()
        assert all(isinstance(each, str) for each in found)


templates = st.lists(
    st.sampled_from(
        ["{body}", "{timestamp}", "{url}", "{json:a[].b}", "{item:t}", "{form:x|query:y}"]
    )
    | st.text("{}|:[].ab", max_size=5),
    max_size=3,
).map("".join)
words = st.sampled_from(["token", "ed25519", "base64", "none", "github", "rfc3339", "GET"])
toml_values = st.recursive(
    (st.booleans() | st.integers(-1, 2**70) | templates | words).map(json.dumps),
    lambda inner: (
        st.lists(inner, max_size=2).map(lambda items: f"[{','.join(items)}]")
        | st.dictionaries(
            st.sampled_from([*HANDSHAKE_OPTIONS, "accepted", "body"]), inner, max_size=3
        ).map(lambda table: "{" + ",".join(f"{k}={v}" for k, v in table.items()) + "}")
    ),
    max_leaves=4,
)


def toml_keys(keys):
    tables = st.dictionaries(st.sampled_from(keys), toml_values, max_size=2)
    return tables.map(lambda table: "".join(f"{k} = {v}\n" for k, v in table.items()))


@given(names, toml_keys(SOURCE_OPTIONS), toml_keys(SCHEME_OPTIONS))
def test_any_values_in_the_toml_are_refused_or_work(name, source, scheme):
    text = f'[sources.{name}]\nscheme = "own"\n{source}[schemes.own]\nextends = "{name}"\n{scheme}'
    with suppress(ConfigError):
        world = World(text).store(name)
        answer = world.post(name, deliver(name))
        assert answer.outcome[1] != "internal_error", answer.report.fields
        assert world.sources.mistakes() or answer.outcome[1] != "config_invalid"


@given(texts | documents.map(json.dumps) | documents.map(lambda d: json.dumps({"secret": d})))
def test_any_stored_secret(stored):
    with suppress(hookgate.SecretError):
        assert parse_secret(stored).text.strip()


@given(st.data())
def test_any_queue_message(data):
    world = World().store("github", SEED.decode())
    world.send("github")
    envelope = mutated(data.draw, json.loads(world.aws.messages[0]))
    with suppress(MessageError):
        assert isinstance(read_message(json.dumps(envelope), s3=world.aws).body, bytes)


http_lines = st.sampled_from(
    [b"Content-Length: 3", b"Transfer-Encoding: chunked", b"Host: a", b"", b"3", b"0", b"ffffffff"]
)


@given(st.lists(http_lines | st.binary(max_size=12), max_size=8))
def test_any_raw_http_capture(lines):
    with suppress(HookgateError):
        assert read_capture(b"\r\n".join([b"POST /x HTTP/1.1", *lines]), NOW).method == "POST"
