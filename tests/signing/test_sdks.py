"""Senders' own SDKs: they sign and we verify, or we sign and they verify."""

import hashlib
import time
from datetime import UTC, datetime

import pytest

import hookgate
from testkit.senders import FORM, SEED, b64, deliver, ed25519_key, secret_for

BODY = '{"id": "evt_1", "type": "caf\u00e9 \U0001f389"}\r\n'
SECRET = "whsec_" + b64(SEED)


def assert_verifies(scheme, secret, headers, body=BODY, **options):
    body = body if isinstance(body, bytes) else body.encode()
    assert hookgate.verify(scheme, ["whsec_AAAA", secret], headers, body, **options).secret_index
    with pytest.raises(hookgate.VerificationError, match="signature_mismatch"):
        hookgate.verify(scheme, secret, headers, body + b"x", **options)


def test_stripe():
    from stripe import WebhookSignature

    header = WebhookSignature.generate_signature_header(BODY, SECRET)
    assert_verifies("stripe", SECRET, {"Stripe-Signature": header})
    ours = hookgate.sign("stripe", SECRET, BODY.encode())["Stripe-Signature"]
    assert WebhookSignature.verify_header(BODY, ours, SECRET, 300)


def test_slack():
    from slack_sdk.signature import SignatureVerifier

    sdk, now = SignatureVerifier(SECRET), str(int(time.time()))
    signature = sdk.generate_signature(timestamp=now, body=BODY)
    headers = {"X-Slack-Request-Timestamp": now, "X-Slack-Signature": signature}
    assert_verifies("slack", SECRET, headers)
    assert sdk.is_valid_request(BODY, hookgate.sign("slack", SECRET, BODY.encode()))


@pytest.mark.parametrize("scheme", ["standard-webhooks", "svix", "clerk", "resend"])
def test_standard_webhooks_and_svix(scheme):
    from standardwebhooks.webhooks import Webhook as Standard
    from svix.webhooks import Webhook as Svix

    sdk, prefix = (Standard, "webhook") if scheme == "standard-webhooks" else (Svix, "svix")
    now = datetime.now(UTC)
    headers = {
        f"{prefix}-id": "msg_1",
        f"{prefix}-timestamp": str(int(now.timestamp())),
        f"{prefix}-signature": "v9,unknown " + sdk(SECRET).sign("msg_1", now, BODY),
    }
    assert_verifies(scheme, SECRET, headers)
    sdk(SECRET).verify(BODY, hookgate.sign(scheme, SECRET, BODY.encode()))  # raises if wrong


def test_standard_webhooks_v2a():
    from standardwebhooks.webhooks import WebhookAsymmetric

    public = "whpk_" + b64(ed25519_key(SEED).public_key().public_bytes_raw())
    constants = {"endpoint_id": "ep_1"}
    private = "whsk_" + b64(SEED)
    headers = hookgate.sign("standard-webhooks", private, BODY.encode(), constants=constants)
    WebhookAsymmetric("ep_1", [public]).verify(BODY, headers)  # raises if wrong
    assert_verifies("standard-webhooks", public, headers, constants=constants)
    with pytest.raises(hookgate.VerificationError, match="signature_mismatch"):
        assert_verifies("standard-webhooks", public, headers, constants={"endpoint_id": "ep_2"})


@pytest.mark.parametrize("signed_host", ["example.com", "example.com:443"])
def test_twilio(signed_host):
    from twilio.request_validator import RequestValidator

    sdk, url = RequestValidator(SECRET), "https://{}/hook?b=x%20y&a=1"
    form = {"Body": "caf\u00e9 & tea ", "Empty": "", "a": "lower case sorts last"}
    signature = sdk.compute_signature(url.format(signed_host), form)
    body = "a=lower+case+sorts+last&Empty=&Body=caf%C3%A9+%26+tea+"
    headers = {**FORM, "X-Twilio-Signature": signature}
    assert_verifies("twilio", SECRET, headers, body, url=url.format("example.com"))

    url += "&bodySHA256=" + hashlib.sha256(BODY.encode()).hexdigest()
    signature = sdk.compute_signature(url.format(signed_host), {})
    headers = {"Content-Type": "application/json", "X-Twilio-Signature": signature}
    assert_verifies("twilio", SECRET, headers, url=url.format("example.com"))


# These SDKs only verify. They vouch for the requests in senders.py, which test_senders.py uses.


@pytest.mark.parametrize("scheme", ["discord", "discord-events"])
def test_discord(scheme):
    from discord_interactions import verify_key

    sent = deliver(scheme)
    signature, at = sent.headers["X-Signature-Ed25519"], sent.headers["X-Signature-Timestamp"]
    assert verify_key(sent.body, signature, at, secret_for(scheme))


def test_sendgrid():
    from sendgrid import EventWebhook

    sent, prefix = deliver("sendgrid"), "X-Twilio-Email-Event-Webhook-"
    signature, at = sent.headers[prefix + "Signature"], sent.headers[prefix + "Timestamp"]
    assert EventWebhook(secret_for("sendgrid")).verify_signature(sent.body.decode(), signature, at)


def test_paddle():
    from paddle_billing.Notifications import PaddleSignature, Secret

    sent = deliver("paddle")
    header, secret = sent.headers["Paddle-Signature"], Secret(secret_for("paddle"))
    assert PaddleSignature().verify(header, sent.body.decode(), secret)


def test_razorpay():
    from razorpay.utility import Utility

    sent = deliver("razorpay")
    signature, secret = sent.headers["X-Razorpay-Signature"], secret_for("razorpay")
    assert Utility().verify_webhook_signature(sent.body.decode(), signature, secret)
