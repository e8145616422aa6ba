"""`sign_request` beyond a header: what it writes into the body and the URL, and what it refuses."""

import hmac
import json

import pytest

import hookgate
from hookgate import ConfigError, SecretError
from testkit.senders import NOW, SEED, b64

URL = "https://example.com/hook"


def test_mailguns_signature_goes_into_the_body_beside_what_was_there():
    body = b'{"event-data": {"severity": "permanent"}}'
    signed = hookgate.sign_request(
        "mailgun", "key", body, now=NOW, delivery_id="id.1", event_type="failed"
    )
    document = json.loads(signed.body)
    assert document["event-data"] == {"severity": "permanent", "id": "id.1", "event": "failed"}
    token = document["signature"]["token"]
    expected = hmac.new(b"key", f"{NOW}{token}".encode(), "sha256").hexdigest()
    assert document["signature"] == {"timestamp": str(NOW), "token": token, "signature": expected}
    again = hookgate.sign_request("mailgun", "key", body, now=NOW)
    assert json.loads(again.body)["signature"]["token"] != token


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (b'[{"n": 1}, {"n": 2}]', [{"n": 1, "eventType": "made"}, {"n": 2, "eventType": "made"}]),
        (b'{"n": 1}', [{"n": 1, "eventType": "made"}]),
        (b"[]", [{"eventType": "made"}]),
    ],
)
def test_a_type_goes_into_each_item_of_a_batch(body, expected):
    signed = hookgate.sign_request("event-grid", "a/b c", body, url=URL, event_type="made")
    assert json.loads(signed.body) == expected
    assert signed.url == f"{URL}?token=a%2Fb%20c"


def test_an_id_is_made_up_only_for_a_header_that_lacks_one():
    def sign(**options):
        return hookgate.sign("github", "key", b"{}", **options)

    assert sign()["X-GitHub-Delivery"] != sign()["X-GitHub-Delivery"]
    theirs = {"x-github-delivery": "theirs"}
    assert sign(headers=theirs).keys() == {"x-github-delivery", "X-Hub-Signature-256"}
    given = sign(headers=theirs, delivery_id="ours", event_type="push")
    assert (given["X-GitHub-Delivery"], given["X-GitHub-Event"]) == ("ours", "push")
    assert "x-github-delivery" not in given
    assert hookgate.sign_request("stripe", "key", b"{ }").body == b"{ }"


@pytest.mark.parametrize("body", ['{"a": 1}', ' [{"a": 1}]'])
def test_twilios_sdk_accepts_the_hash_that_is_added_to_the_url(body):
    from twilio.request_validator import RequestValidator

    signed = hookgate.sign_request("twilio", "key", body.encode(), url=f"{URL}?a=b")
    signature = signed.headers["X-Twilio-Signature"]
    assert "&bodySHA256=" in signed.url
    assert RequestValidator("key").validate(signed.url, body, signature)
    assert not RequestValidator("key").validate(signed.url, body + " ", signature)


@pytest.mark.parametrize(
    ("name", "secret", "error", "said"),
    [
        ("figma", "key", ConfigError, "must be JSON, to carry 'passcode'"),
        ("adyen", "00", ConfigError, "but not make one"),
        ("braintree", "key", ConfigError, "but not make one"),
        ("wise", "key", ConfigError, "but not make one"),
        ("standard-webhooks", "whpk_" + b64(SEED), SecretError, "cannot sign for"),
    ],
)
def test_what_cannot_be_signed_is_named(name, secret, error, said):
    with pytest.raises(error, match=said):
        hookgate.sign_request(name, secret, b"not JSON")
