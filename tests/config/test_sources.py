"""sources.toml: mistakes, encodings, and schemes of one's own."""

import codecs
import hmac
import json

import pytest

from hookgate import ConfigError, SignedRequest, load_sources
from testkit.senders import NOW, SEED, b64, compact, deliver
from testkit.world import DUPLICATE, MISMATCH, QUEUED, ROOT, World

SOURCE = '[sources.pay]\nscheme = "stripe"\n'
OWN = '[sources.pay]\nscheme = "own"\n[schemes.own]\nsignature = "{header:X-Sig}"\n'


@pytest.fixture
def load(tmp_path):
    def load(data):
        (tmp_path / "sources.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
        return load_sources(tmp_path / "sources.toml")

    return load


def test_the_users_file_is_valid_and_is_the_default(monkeypatch):
    monkeypatch.delenv("SOURCES_FILE")
    assert list(load_sources()) == list(load_sources(ROOT / "layers/verifier/sources.toml"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[sources.pay]\nscheme = "strpe"', ["[sources.pay]", "scheme", "'stripe'"]),
        ('[sources.pay]\nschema = "stripe"', ["[sources.pay]", "'schema'", "'scheme'"]),
        ('[source.pay]\nscheme = "stripe"', ["'source'", "'sources'"]),
        ("[sources.pay]", ["[sources.pay]", "scheme is missing"]),
        ('[sources."a/b"]\nscheme = "stripe"', ["a/b", "letters"]),
        ("", ["no source"]),
        ("[sources.pay", ["not valid TOML"]),
        (SOURCE + 'rotation = "manuel"', ["[sources.pay]", "rotation", "'manual'"]),
        (SOURCE + 'rotation = "github"', ["hook_url"]),
        (
            SOURCE + 'rotation = "github"\nhook_url = "http://a.example/orgs/o/hooks/1"',
            ["hook_url"],
        ),
        (
            SOURCE + '[routes.r]\nto = "bus"\nsources = ["pey"]',
            ["[routes.r]", "unknown source", "'pay'"],
        ),
        (SOURCE + '[routes.r]\nto = "http://app.example.com/"', ["[routes.r]", "https://"]),
        (SOURCE + '[routes.r]\nto = "https://u:p@app.example.com/"', ["password"]),
        (SOURCE + '[routes.r]\nto = "https://sqs.eu-west-1.amazonaws.com/1/q"', ["its ARN"]),
        (SOURCE + "[routes.r]", ["[routes.r]", '"bus"']),
        (SOURCE + '[routes.r]\nto = "bus"\nsign_as = "sender"', ["sign_as", "no effect"]),
        (SOURCE + "[defaults]\narchiv = true", ["[defaults]", "'archive'"]),
        (SOURCE + "redeliver = true", ["redeliver", "only for GitHub"]),
        (SOURCE.replace("stripe", "github") + "redeliver = true", ["hook_url", "needed"]),
        (SOURCE + 'overlap_seconds = "60"', ["overlap_seconds", "whole number"]),
        (SOURCE + "overlap_seconds = true", ["overlap_seconds", "whole number"]),
        (SOURCE + "overlap_seconds = -1", ["overlap_seconds", "between"]),
        (SOURCE + 'replay_guard = "no"', ["replay_guard", "true or false"]),
        (SOURCE + 'events = "a.*"', ["events", "list"]),
        (SOURCE + "allowed_ips = []", ["allowed_ips", "empty"]),
        (SOURCE + 'allowed_ips = ["10.0.0.1/8"]', ["allowed_ips", "10.0.0.1/8"]),
        (SOURCE + 'public_url = "example.com"', ["public_url"]),
        (SOURCE + 'delivery_id = "{heder:X}"', ["[sources.pay]", "delivery_id", "'header:X'"]),
        (OWN + 'algorithm = "hmac-sha265"', ["[schemes.own]", "algorithm", "'hmac-sha256'"]),
        (OWN + 'signed = "{header:X-Id}"', ["allow_unsigned_body"]),
        (OWN + 'signed = "{header:X-Id|body}"', ["allow_unsigned_body"]),
        (OWN + 'timestamp = "{header:X-Time}"', ["allow_unsigned_timestamp"]),
        (OWN + 'extends = "own"', ["extends"]),
        (OWN + "replies.rejected.status = 200", ["status", "between 400"]),
        (
            OWN + '[[schemes.own.handshakes]]\nwhen.method = "GET"\nauth = "none"\n'
            'challenge = "{query:c}"\nreply.body = "{challenge_hmac}"',
            ["sign any text"],
        ),
        (
            OWN + '[[schemes.own.handshakes]]\nwhen.method = "GET"\nchallenge = "{query:c}"\n'
            'reply = { body = "{challenge}", content_type = "text/html" }',
            ["text/plain"],
        ),
    ],
)
def test_a_mistake_is_named(load, text, words):
    with pytest.raises(ConfigError) as mistake:
        load(text)
    assert [word for word in words if word not in str(mistake.value)] == []


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + SOURCE.encode(),
        *(SOURCE.encode(encoding) for encoding in ("utf-16", "utf-16-le", "utf-16-be")),
        SOURCE.replace("\n", "\r\n"),
        SOURCE.replace("stripe", "Stripe"),
    ],
)
def test_how_the_file_was_saved_changes_nothing(load, data):
    assert load(data)["pay"].scheme.name == "stripe"


@pytest.mark.parametrize(
    "keys",
    [
        'signed = "{header:X-Id}"\nallow_unsigned_body = true',
        'timestamp = "{header:X-Time}"\nallow_unsigned_timestamp = true',
    ],
)
def test_a_weak_scheme_is_allowed_on_purpose(load, keys):
    assert load(OWN + keys)["pay"].scheme.name == "own"


def test_a_scheme_of_ones_own():
    keys = 'encoding = "base64"\nalgorithm = "hmac-sha512"\nsigned = "{timestamp}|{body}"\n'
    keys += 'timestamp = "{header:X-Time}"\ndelivery_id = "{json:order.id}/{json:order.version}"'
    world = World(OWN + keys).store("pay", SEED.decode())
    body = compact({"order": {"id": 12345678901234567890, "version": 1.0}})
    headers = {"X-Time": str(NOW), "X-Sig": b64(hmac.digest(SEED, b"%d|" % NOW + body, "sha512"))}
    assert world.post("pay", SignedRequest(headers, body, None, "POST")).outcome == QUEUED
    assert world.queued[0].delivery_id == "12345678901234567890/1.0"


def test_a_scheme_may_extend_and_hide_a_built_in_one():
    toml = '[sources.github]\nscheme = "github"\n[schemes.github]\nextends = "github"\n'
    world = World(toml + 'event_type = "{header:X-GitHub-Event}.{json:action}"').store("github")
    assert world.send("github") == QUEUED
    assert world.queued[0].event_type == "issues.opened"


def test_a_source_overrides_tolerance_id_and_retention():
    keys = 'tolerance_seconds = 10\ndelivery_id = "{json:data.object.id}"\nretention_seconds = 60'
    world = World(f'[sources.stripe]\nscheme = "stripe"\n{keys}').store("stripe")
    assert world.send("stripe", now=NOW - 11) == (401, "timestamp_stale")
    assert [world.send("stripe", 1), world.send("stripe", 2)] == [QUEUED, DUPLICATE]
    world.clock.sleep(61)
    assert world.send("stripe", 2) == QUEUED


def test_a_filtered_event_is_answered_and_counted_but_not_queued():
    world = World('[sources.stripe]\nscheme = "stripe"\nevents = ["invoice.*"]').store("stripe")
    answer = world.post("stripe", deliver("stripe"))
    assert (answer.outcome, answer.report.metrics["Filtered"]) == ((200, "filtered"), 1)
    assert not world.queued
    assert world.send("stripe", body=b'{"type":"invoice.paid"}') == QUEUED
    assert world.send("stripe", body=b"a type that cannot be read is kept") == QUEUED


def test_a_secret_header_is_needed_beside_the_signature_and_is_not_passed_on():
    world = World('[sources.acrity]\nscheme = "acrity"\nsecret_header = "X-Team"')
    world.store("acrity", json.dumps({"secret": SEED.decode(), "secret_header": "h1"}))
    for value in (None, "", "h2"):
        assert world.send("acrity", headers={"X-Team": value}) == (401, "secret_header_mismatch")
    assert world.send("acrity", headers={"X-Team": "h1"}, seed=b"wrong") == MISMATCH
    assert world.send("acrity", headers={"X-Team": "h1"}) == QUEUED
    assert "x-team" not in world.queued[0].headers


@pytest.mark.parametrize(
    ("address", "allowed"),
    [
        ("203.0.113.9", True),
        ("2001:db8::1", True),
        ("::ffff:203.0.113.9", True),
        ("198.51.100.1", False),
        ("2001:db9::1", False),
        ("", False),
    ],
)
def test_allowed_ips_trusts_only_the_gateway_and_needs_no_aws_call(address, allowed):
    toml = '[sources.acs]\nscheme = "acs"\nallowed_ips = ["203.0.113.0/24", "2001:db8::/32"]'
    world = World(toml).store("acs")
    sent = deliver("acs", headers={"X-Real-IP": "203.0.113.9", "Forwarded": "for=203.0.113.9"})
    outcome = world.post("acs", sent, address=address).outcome
    assert outcome == (QUEUED if allowed else (403, "address_not_allowed"))
    assert bool(world.aws.calls) == allowed


def test_one_broken_source_leaves_the_others_working():
    world = World('[sources.acs]\nscheme = "acs"\n[sources.stripe]\nscheme = "strpe"').store("acs")
    assert [world.send("stripe"), world.send("acs")] == [(503, "config_invalid"), QUEUED]


def test_a_source_overrides_the_defaults_and_no_archive_is_kept_unasked(load):
    found = load(
        f'{SOURCE}archive = false\n[sources.b]\nscheme = "acs"\n[defaults]\narchive = true'
    )
    assert (found["pay"].archive, found["b"].archive, load(SOURCE)["pay"].archive) == (
        False,
        True,
        False,
    )


@pytest.mark.parametrize(
    ("scheme", "option", "words"),
    [
        ("discord", 'sign_as = "sender"', "private key"),
        ("mailgun", 'sign_as = "sender"', "inside the body"),
        ("stripe", 'events = ["a.b, c.d"]', "several types"),
    ],
)
def test_check_names_a_route_that_cannot_work(load, scheme, option, words):
    text = SOURCE.replace("stripe", scheme) + f'[routes.r]\nto = "https://a.example/"\n{option}'
    (mistake,) = load(text).mistakes()
    assert words in mistake
