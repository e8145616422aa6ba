"""Every built-in sender, through the receiver."""

import base64
import hmac
import json
from dataclasses import replace

import pytest

import hookgate
from hookgate import SignedRequest
from hookgate_cli.sending.gateway_event import gateway_event
from testkit.senders import DECLARED, FORM, NOW, OTHER_SEED, SEED, SENDERS, b64, compact, deliver
from testkit.world import DUPLICATE, MISMATCH, QUEUED, World

each_sender = pytest.mark.parametrize("name", sorted(SENDERS))
URL = "https://hooks.example.com/webhooks/"


# Nothing that they send is known to tell a retry from a second, equal event, so both are kept.
NEVER_MERGED = """
    doppler dropbox flutterwave-v3 ghost grafana helpscout mandrill microsoft-graph netlify patreon
    paystack pusher storyblok token webflow
"""


def as_stored(body):
    return body.replace(SEED, b"[removed]")


def test_every_scheme_has_a_sender_here_and_a_shipped_source(world):
    assert set(hookgate.builtin_names()) == SENDERS.keys() | DECLARED.keys()
    assert set(SENDERS) == set(world.sources)
    assert set(DECLARED) == {
        n for n in SENDERS | DECLARED if hookgate.get_scheme(n).needs_constants
    }


@each_sender
def test_an_honest_delivery_is_queued_whole_and_a_forgery_is_not(world, name):
    world.store(name)
    assert world.send(name, seed=OTHER_SEED) == MISMATCH
    assert world.send(name)[1] == "queued"
    (message,) = world.queued
    assert (message.source, message.body) == (name, as_stored(deliver(name).body))
    assert not hookgate.get_scheme(name).signature_headers & message.headers.keys()
    assert SEED.decode() not in world.aws.messages[0]
    if hookgate.get_scheme(name).event_type:
        assert message.event_type


@each_sender
def test_a_retry_is_merged_and_another_event_is_not(world, name):
    world.store(name).send(name, 1)
    world.clock.sleep(3600)
    assert world.send(name, 1, attempt=1)[1] == (
        "queued" if name in NEVER_MERGED.split() else "duplicate"
    )
    assert world.send(name, 2)[1] == "queued"


@each_sender
def test_an_altered_signed_part_is_refused(world, name):
    world.store(name)
    sent = deliver(name)
    if hookgate.get_scheme(name).signatures[0].algorithm == "token":  # signs nothing
        altered = deliver(name, seed=SEED[:-1])
    elif name == "adyen":
        altered = replace(sent, body=sent.body.replace(b"1130", b"1131"))
    elif name == "mercado-pago":
        altered = replace(sent, url=sent.url.replace("data.id=1", "data.id=2"))
    elif name == "monday":
        token = sent.headers["Authorization"].split(".")
        token[1] = deliver(name, now=NOW + 1).headers["Authorization"].split(".")[1]
        altered = replace(sent, headers={"Authorization": ".".join(token)})
    elif name == "mailgun":
        altered = replace(sent, body=sent.body.replace(b'"token":"', b'"token":"0'))
    else:
        altered = replace(sent, body=sent.body + b" ")
    assert world.post(name, altered).outcome == MISMATCH
    assert not world.queued


@pytest.mark.parametrize(
    ("name", "status", "body"),
    [
        ("discord", 200, '{"type":5}'),
        ("discord-events", 204, ""),
        ("slack", 200, ""),
        ("twilio", 200, "<Response/>"),
        ("xero", 200, ""),
    ],
)
def test_the_reply_that_the_sender_demands(world, name, status, body):
    for _ in ("first", "repeat"):
        reply = world.store(name).post(name, deliver(name)).reply
        assert (reply["statusCode"], reply["body"]) == (status, body)


@pytest.mark.parametrize(
    "body", [b"not json", b"[]", b'{"id":"1"}', b'{"id":"","event":"x"}', b'{"event":"x"}']
)
def test_x_webhook_wants_an_id_and_an_event_but_only_once_it_is_authentic(world, body):
    world.store("x-webhook")
    assert world.send("x-webhook", body=body) == (400, "body_invalid")
    assert world.send("x-webhook", body=body, seed=OTHER_SEED) == MISMATCH


def test_a_mailgun_token_cannot_carry_another_event(world):
    sent = deliver("mailgun")
    assert world.store("mailgun").post("mailgun", sent).outcome == QUEUED
    swapped = replace(sent, body=sent.body.replace(b'"m1"', b'"m2"'))
    assert world.post("mailgun", swapped).outcome == (200, "replay")
    assert world.send("mailgun", 2) == QUEUED  # nor shut the real one out


def test_a_batch_that_overlaps_an_earlier_one_is_queued(world):
    world.store("line")
    for ids in (["a"], ["a", "b"], ["a,b"], ["a", None]):
        body = compact({"events": [{"webhookEventId": each} for each in ids]})
        assert world.send("line", body=body) == QUEUED


def test_slack_slash_commands_have_no_id_and_are_not_merged(world):
    world.store("slack")
    for trigger in (b"1", b"2"):
        body = b"command=%2Fdeploy&trigger_id=" + trigger
        assert world.send("slack", body=body, headers=FORM) == QUEUED
    assert world.send("slack", body=body, headers=FORM) == DUPLICATE


@pytest.mark.parametrize("name", ["twilio", "square", "hubspot"])
def test_a_signed_url_behind_a_stage_or_a_base_path(name):
    query = "?b=x%20y&a=1"
    world = World().store(name)
    staged = deliver(name, url=f"https://id.execute-api.example/prod/webhooks/{name}{query}")
    assert world.post(name, staged).outcome == QUEUED

    public = f"https://example.com/base/webhooks/{name}"
    seen = replace(deliver(name, 2, url=public + query), url=f"{URL}{name}{query}")
    assert world.post(name, seen).outcome == MISMATCH
    world = World(f'[sources.{name}]\nscheme = "{name}"\npublic_url = "{public}"').store(name)
    assert world.post(name, seen).outcome == QUEUED
    assert world.queued[0].query == query[1:]


def as_payload_1(event):
    context = event["requestContext"]
    return {
        "httpMethod": context["http"]["method"],
        "path": event["rawPath"],
        "headers": {name.title(): value for name, value in event["headers"].items()},
        "multiValueHeaders": {name.title(): [value] for name, value in event["headers"].items()},
        "queryStringParameters": event.get("queryStringParameters"),
        "pathParameters": None,
        "requestContext": {
            "domainName": context["domainName"],
            "path": event["rawPath"],
            "identity": {"sourceIp": context["http"]["sourceIp"]},
            "requestTimeEpoch": context["timeEpoch"],
        },
        "body": event["body"],
        "isBase64Encoded": event["isBase64Encoded"],
    }


@each_sender
def test_payload_version_and_base64_change_nothing(name):
    sent = deliver(name, url=f"{URL}{name}?a=1")
    event = gateway_event(name, sent, NOW)
    encoded = {**event, "body": b64(sent.body), "isBase64Encoded": True}
    plain = {**event, "body": sent.body.decode(), "isBase64Encoded": False}
    for each in (plain, encoded, as_payload_1(plain), as_payload_1(encoded)):
        world = World().store(name)
        assert world.receive(each).outcome[1] == "queued"
        assert world.queued[0].body == as_stored(sent.body)


# Handshakes


def get(name, query):
    return SignedRequest({}, b"", f"{URL}{name}?{query}", "GET")


def signed(name, document, **options):
    return deliver(name, body=compact(document), **options)


def zoom_check(token, **options):
    document = {"event": "endpoint.url_validation", "payload": {"plainToken": token}}
    return signed("zoom", document, **options)


ZOOM_ANSWER = {"plainToken": "p1", "encryptedToken": hmac.new(SEED, b"p1", "sha256").hexdigest()}
TWITCH_CHECK = {"Twitch-Eventsub-Message-Type": "webhook_callback_verification"}


@pytest.mark.parametrize(
    ("name", "request_", "status", "body"),
    [
        ("slack", signed("slack", {"type": "url_verification", "challenge": "c1"}), 200, "c1"),
        ("twitch", signed("twitch", {"challenge": "c1"}, headers=TWITCH_CHECK), 200, "c1"),
        ("zoom", zoom_check("p1"), 200, compact(ZOOM_ANSWER).decode()),
        ("discord", signed("discord", {"type": 1}), 200, '{"type":1}'),
        ("discord-events", signed("discord-events", {"type": 0}), 204, ""),
        ("xero", signed("xero", {"events": [], "entropy": "x"}), 200, ""),
        ("line", signed("line", {"events": []}), 200, ""),
        ("dropbox", get("dropbox", "challenge=%3Cscript%3E"), 200, "<script>"),
        ("woocommerce", SignedRequest(FORM, b"webhook_id=7", None, "POST"), 200, ""),
        ("intercom", SignedRequest({}, b"", None, "HEAD"), 200, ""),
    ],
)
def test_a_handshake_is_answered_and_not_queued(world, name, request_, status, body):
    answer = world.store(name).post(name, request_)
    assert (answer.outcome, answer.reply["body"]) == ((status, "handshake"), body)
    assert answer.reply["headers"]["content-type"] in ("text/plain", "application/json")
    assert answer.reply["headers"]["x-content-type-options"] == "nosniff"
    assert not world.queued


@pytest.mark.parametrize(
    ("name", "document"),
    [
        ("slack", {"type": "url_verification", "challenge": "c1"}),
        ("discord", {"type": 1}),
        ("xero", {"events": []}),
        ("zoom", {"event": "endpoint.url_validation", "payload": {"plainToken": "p"}}),
    ],
)
def test_a_forged_handshake_gets_401(world, name, document):
    answer = world.store(name).post(name, signed(name, document, seed=OTHER_SEED))
    assert answer.outcome == MISMATCH
    assert name != "xero" or answer.reply["body"] == ""


def test_zoom_never_signs_what_could_be_a_delivery(world):
    answer = world.store("zoom").post("zoom", zoom_check(f"v0:{NOW}:{{}}"))
    assert answer.outcome == (400, "challenge_invalid")


@pytest.mark.parametrize("challenge", ["x" * 1025, "a%0D%0Ab", "%00"], ids=len)
def test_a_challenge_is_bounded_plain_text(world, challenge):
    answer = world.post("dropbox", get("dropbox", f"challenge={challenge}"))
    assert answer.outcome == (400, "challenge_invalid")


def test_meta_checks_a_second_token(world):
    def check(token):
        query = f"hub.mode=subscribe&hub.challenge=42&hub.verify_token={token}"
        return world.post("meta", get("meta", query))

    world.store("meta")
    assert check("").outcome == (503, "secret_unusable")
    world.store("meta", json.dumps({"secret": SEED.decode(), "verify_token": "t1"}))
    world.clock.sleep(5)
    assert check("t1").reply["body"] == "42"
    for wrong in ("", "t2", SEED.decode()):
        assert check(wrong).outcome == (403, "verify_token_mismatch")
    assert world.send("meta") == QUEUED


@pytest.mark.parametrize(
    ("secret", "constants", "expected"),
    [
        (
            "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw",
            "",
            "v1,2WoO4Z1kjgoudcvk4PX/8LDD6FNJDEUHMtYqZpNx/FA=",
        ),
        (
            "whpk_uWKK13PfwqyOgrqT0OrWKcS2uVD7e89+oUKnkoPjx7w=",
            'constants.endpoint_id = "ep_2fVZdC8Kx9TR4ZoCqHWt3NnLgRb"',
            "v2a,t0RDFhzk7OtVzgvMsjuXnodSWuby2BVX+zPqw2/ksUk=",
        ),
    ],
)
def test_the_standard_webhooks_specifications_handshake_vectors(secret, constants, expected):
    world = World(f'[sources.s]\nscheme = "standard-webhooks"\n{constants}').store("s", secret)
    headers = {"webhook-challenge": "0njH7N3kV5eXPB+/eh+eoA2Ahvz2JgNp0iC/BLOl6yM="}
    answer = world.post("s", SignedRequest(headers, b"", None, "POST"))
    assert answer.reply["headers"]["webhook-challenge-response"] == expected
    assert not world.queued


def test_zendesks_public_test_secret_is_never_accepted(world):
    public = base64.b64encode(b"this_secret_is_for_testing_only")
    world.store("zendesk", public.decode())
    assert world.send("zendesk", seed=public) == (503, "secret_unusable")
