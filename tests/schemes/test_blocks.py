"""The senders that need more than an HMAC, and the ways in which each could be fooled."""

import base64
import hmac
import json
from dataclasses import replace
from hashlib import sha256
from urllib.parse import urlencode

import pytest

import hookgate
from hookgate import ConfigError, SignedRequest, Sources
from testkit.senders import DECLARED, FORM, NOW, OTHER_SEED, SEED, b64, compact, declared, deliver
from testkit.senders.declared import (
    SNS_HOST,
    TOPIC,
    apple_body,
    google_claims,
    google_token,
    sns_body,
)
from testkit.senders.keys import apple_chain, certificate_pem
from testkit.senders.unusual import adyen_item, hs256, token
from testkit.world import DUPLICATE, MISMATCH, QUEUED, World

NOT_OURS, NO_KEY = (401, "field_mismatch"), (503, "public_key_unavailable")
CONFIRM = f"{SNS_HOST}?Action=ConfirmSubscription&TopicArn={TOPIC}&Token=t"


def get(name, **query):
    return SignedRequest({}, b"", f"https://example.com/webhooks/{name}?{urlencode(query)}", "GET")


@pytest.mark.parametrize("name", DECLARED)
def test_honest_forged_and_repeated(pinned, name):
    assert pinned.send(name, seed=OTHER_SEED) == MISMATCH
    assert [pinned.send(name), pinned.send(name, 2)] == [QUEUED, QUEUED]
    pinned.clock.sleep(600)
    assert pinned.send(name, attempt=1) == DUPLICATE
    assert pinned.queued[0].body == deliver(name).body
    assert len(pinned.fetched) == (name in ("sns", "paypal", "google-pubsub"))


@pytest.mark.parametrize("name", DECLARED)
def test_a_source_without_its_pin_does_not_load(name):
    with pytest.raises(ConfigError, match="must set"):
        Sources(f'[sources.s]\nscheme = "{name}"'.encode())["s"]


def test_another_customers_honest_delivery_is_refused(pinned):
    assert pinned.send("sns", body=sns_body(SEED, TopicArn=TOPIC + "2")) == NOT_OURS
    assert not pinned.fetched
    for change in ({"aud": "theirs"}, {"email": "a@b.c"}, {"email_verified": False}, {"iss": "x"}):
        headers = {"Authorization": google_token(SEED, google_claims(NOW) | change)}
        assert pinned.send("google-pubsub", headers=headers) == NOT_OURS
    for change in ({"bundleId": "com.exampleXapp"}, {"environment": "Production"}):
        assert pinned.send("app-store", body=apple_body(SEED, NOW, **change)) == NOT_OURS
    theirs = World(declared.SOURCES.replace('"SAMPLE"', '"OTHER"'))
    theirs.fetch = pinned.fetch
    assert theirs.send("paypal") == MISMATCH


@pytest.mark.parametrize(
    ("name", "pin", "ours"), [("wise", "subscription_id", "ours"), ("kick", "broadcaster_id", "7")]
)
def test_a_shared_public_key_can_be_pinned(name, pin, ours):
    for value, expected in ((f"a, {ours}", QUEUED), ("theirs", NOT_OURS)):
        world = World(f'[sources.{name}]\nscheme = "{name}"\nconstants.{pin} = "{value}"')
        assert world.store(name).send(name) == expected


def test_a_token_never_chooses_its_algorithm(pinned, world):
    pem, claims = pinned.pem.encode(), google_claims(NOW)
    for alg, sign in (("none", lambda _: b""), ("HS256", lambda t: hmac.digest(pem, t, "sha256"))):
        forged = "Bearer " + token({"alg": alg, "kid": "sample"}, claims, sign)
        assert pinned.send("google-pubsub", headers={"Authorization": forged}) == MISMATCH
        header = {"alg": alg, "x5c": [b64(each) for each in apple_chain(SEED)]}
        body = compact({"signedPayload": token(header, {}, sign)})
        assert pinned.send("app-store", body=body) == MISMATCH
    claims = {"iss": "netlify", "sha256": sha256(deliver("netlify").body).hexdigest()}
    world.store("netlify")
    for alg, sign in (("none", lambda _: b""), ("HS512", lambda t: hmac.digest(SEED, t, "sha512"))):
        headers = {"X-Webhook-Signature": token({"alg": alg}, claims, sign)}
        assert world.send("netlify", headers=headers) == MISMATCH
    assert world.send("netlify", headers={"X-Webhook-Signature": hs256(SEED, claims)}) == QUEUED


def test_expired_tokens_and_certificates(pinned):
    assert pinned.send("google-pubsub", now=NOW - 7200) == (401, "timestamp_stale")
    pinned.pem = certificate_pem(SEED, until=2021)
    assert pinned.send("sns") == MISMATCH


@pytest.mark.parametrize(
    "chain",
    [
        apple_chain(SEED, leaf={"marker": None}),
        apple_chain(SEED, leaf={"until": 2021}),
        apple_chain(SEED, middle={"marker": None}),
        apple_chain(SEED, middle={"ca": False}),
        apple_chain(SEED, middle={"until": 2021}),
        apple_chain(SEED)[:2],
        [b"junk"] * 3,
    ],
    ids=[
        "unmarked",
        "expired",
        "unmarked issuer",
        "no authority",
        "expired issuer",
        "short",
        "junk",
    ],
)
def test_apples_chain_must_be_whole(pinned, chain):
    assert pinned.send("app-store", body=apple_body(SEED, NOW, chain=chain)) == MISMATCH


def test_a_leaf_that_only_names_the_real_intermediate_is_refused(pinned):
    chain = apple_chain(OTHER_SEED)[:1] + apple_chain(SEED)[1:]
    assert pinned.send("app-store", body=apple_body(OTHER_SEED, NOW, chain=chain)) == MISMATCH


def test_bringing_the_real_root_along_is_not_enough(pinned):
    chain = apple_chain(OTHER_SEED)[:2] + apple_chain(SEED)[2:]
    assert pinned.send("app-store", body=apple_body(OTHER_SEED, NOW, chain=chain)) == MISMATCH
    assert World(declared.SOURCES).send("app-store") == MISMATCH  # only Apple's is built in


@pytest.mark.parametrize(
    "url",
    [
        "http://sns.us-east-1.amazonaws.com/a.pem",
        "https://sns.us-east-1.amazonaws.com.example.com/a.pem",
        "https://sns.us-east-1.amazonaws.com@example.com/a.pem",
        "https://sns.s3-us-west-2.amazonaws.com/a.pem",
        "https://sns.us-east-1.amazonaws.com/a.pem?b",
        "https://sns.us-east-1.amazonaws.com/a.pem\n",
    ],
)
def test_no_key_comes_from_an_address_that_is_not_allowed(pinned, url):
    body = compact(json.loads(sns_body(SEED)) | {"SigningCertURL": url})
    assert (pinned.send("sns", body=body), pinned.fetched) == (NOT_OURS, [])


def test_sns_is_confirmed_only_when_the_signature_the_topic_and_the_address_are_right(pinned):
    def confirm(seed=SEED, version="1", **changes):
        fields = {"Type": "SubscriptionConfirmation", "SubscribeURL": CONFIRM, "Token": "t"}
        return pinned.send("sns", body=sns_body(seed, version, **fields | changes))

    assert confirm(OTHER_SEED) == MISMATCH
    assert confirm(TopicArn=TOPIC + "2") == NOT_OURS
    assert confirm(SubscribeURL="https://example.com/?Action=ConfirmSubscription&a") == NOT_OURS
    assert [url for url in pinned.fetched if not url.endswith(".pem")] == []
    assert (confirm(), pinned.fetched[-1], pinned.queued) == ((200, "handshake"), CONFIRM, [])
    pinned.pem = None
    assert confirm(version="2") == (503, "handshake_unfinished")


def test_every_item_of_a_batch_must_verify(world):
    def adyen(*items):
        return world.store("adyen").send("adyen", body=compact({"notificationItems": items}))

    good = adyen_item(SEED, "1")
    assert adyen(good, adyen_item(OTHER_SEED, "2")) == MISMATCH
    assert {adyen()[0], adyen(good, {})[0], adyen(good, "x")[0]} == {401}
    assert [adyen(good), adyen(adyen_item(SEED, "1", "CAPTURE"))] == [QUEUED, QUEUED]
    body = compact({"value": [{"clientState": SEED.decode()}, {"clientState": "a guess"}]})
    assert world.store("microsoft-graph").send("microsoft-graph", body=body) == MISMATCH


def test_notions_token_is_kept_for_the_operator_and_is_not_the_secret(world):
    offer = SignedRequest({}, compact({"verification_token": SEED.decode()}), None, "POST")
    assert world.post("notion", offer).outcome == (200, "handshake")
    held = world.aws.get_item(
        TableName="table", Key={"pk": {"S": "held#notion"}}, ConsistentRead=True
    )
    assert held["Item"]["value"]["S"] == SEED.decode()
    assert world.send("notion") == (503, "secret_not_set")


def test_no_handshakes_answer_passes_as_a_signature(world, pinned):
    world.store("x").store("linkedin")
    assert world.post("x", get("x", crc_token="{}")).outcome == (400, "challenge_invalid")
    answer = json.loads(world.post("x", get("x", crc_token="1234")).reply["body"])
    assert answer == {"response_token": "sha256=" + b64(hmac.digest(SEED, b"1234", "sha256"))}
    headers = {"x-twitter-webhooks-signature": answer["response_token"]}
    assert world.send("x", body=b"1234", headers=headers) == NOT_OURS

    assert world.post("linkedin", get("linkedin", challengeCode="hmacsha256={}")).outcome[0] == 400

    signature = pinned.post("braintree", get("braintree", bt_challenge="a" * 24)).reply["body"]
    body = urlencode({"bt_signature": signature, "bt_payload": "a" * 24}).encode()
    assert pinned.post("braintree", SignedRequest(FORM, body, None, "POST")).outcome[0] == 401


def posted(document, headers=None, method="POST"):
    return SignedRequest(headers or {}, compact(document) if document else b"", None, method)


GRID = [{"data": {"validationCode": "c1"}}], {"aeg-event-type": "SubscriptionValidation"}


@pytest.mark.parametrize(
    ("name", "request_", "reply"),
    [
        ("monday", posted({"challenge": "c1"}), '{"challenge":"c1"}'),
        ("event-grid", posted(*GRID), '{"validationResponse":"c1"}'),
        (
            "okta",
            posted(None, {"X-Okta-Verification-Challenge": "c1"}, "GET"),
            '{"verification":"c1"}',
        ),
        ("microsoft-graph", replace(get("g", validationToken="a: b"), method="POST"), "a: b"),
        ("front", deliver("front", headers={"x-front-challenge": "c1"}), "c1"),
        ("asana", posted(None, {"X-Hook-Secret": "c1"}), ""),
        ("trello", posted(None, method="HEAD"), ""),
        ("mailchimp", posted(None, method="GET"), ""),
        ("mailersend", posted({"type": "webhook.test"}), ""),
    ],
)
def test_a_handshake_is_answered_and_not_queued(world, name, request_, reply):
    answer = world.store(name).post(name, request_)
    assert (answer.outcome, answer.reply["body"], world.queued) == ((200, "handshake"), reply, [])


@pytest.mark.parametrize("name", ["postmark", "chargebee"])
def test_a_login_is_sent_as_http_basic(world, name):
    headers = {"Authorization": "Basic " + base64.b64encode(b"user:pass").decode()}
    assert world.store(name, "user:pass").send(name, headers=headers) == QUEUED


def test_the_library_fetches_nothing_by_itself():
    sent = deliver("sns")
    with pytest.raises(hookgate.SecretError, match="public_keys"):
        hookgate.verify("sns", None, {}, sent.body, constants={"topic_arn": TOPIC})


@pytest.mark.parametrize(
    ("name", "constants", "complaint"),
    [
        ("sns", 'topic_arn = "ses-events"', "must match"),
        ("sns", f'topic_arn = "{TOPIC.replace("east-1", "east1")}"', "must match"),
        ("paypal", 'webhook_id = "A,B"', "must match"),
        ("app-store", 'bundle_id = "a.b", environment = "production"', "Production|Sandbox"),
        ("app-store", 'bundle_id = "a.b", environment = "Production"', "app_apple_id"),
        ("wise", 'subscription_id = ""', "must match"),
        ("wise", 'subscriptionid = "a"', "did you mean 'subscription_id'"),
    ],
)
def test_a_mistake_in_a_constant_stops_the_source_loading(name, constants, complaint):
    with pytest.raises(ConfigError, match=complaint):
        Sources(f'[sources.s]\nscheme = "{name}"\nconstants = {{ {constants} }}'.encode())["s"]


def test_the_library_names_what_its_caller_left_out():
    body, pins = deliver("sns").body, {"topic_arn": TOPIC}
    with pytest.raises(ConfigError, match="topic_arn"):
        hookgate.verify("sns", None, {}, body)
    for look_up in ({}.get, {}.__getitem__):
        with pytest.raises(hookgate.SecretError, match="public_key_unavailable"):
            hookgate.verify("sns", None, {}, body, constants=pins, public_keys=look_up)
    as_text = certificate_pem(SEED)
    assert hookgate.verify("sns", None, {}, body, constants=pins, public_keys=lambda _: as_text)
