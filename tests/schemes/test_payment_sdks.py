"""The senders' own SDKs must accept what our written-out formulas make, and refuse a forgery."""

import json
from contextlib import suppress
from urllib.parse import parse_qsl, urlencode

import braintree
import pytest
from Adyen import util as adyen
from easypost.errors import SignatureVerificationError
from easypost.util import validate_webhook
from gocardless_pro import errors, webhooks
from mercadopago.webhook import InvalidWebhookSignatureError, WebhookSignatureValidator
from pusher.signature import verify

from hookgate import SignedRequest
from testkit.senders import FORM, OTHER_SEED, SEED, declared, deliver, secret_for
from testkit.world import QUEUED, World

GATEWAY = braintree.BraintreeGateway(
    braintree.Configuration(braintree.Environment.Sandbox, "shop", "sample_public", SEED.decode())
)
REFUSALS = (
    *(SignatureVerificationError, errors.InvalidSignatureError, InvalidWebhookSignatureError),
    braintree.exceptions.InvalidSignatureError,
)


def mercado_pago(sent, secret):
    headers = sent.headers
    WebhookSignatureValidator.validate(headers["x-signature"], headers["x-request-id"], "1", secret)
    return True


def braintree_accepts(sent, _):
    form = dict(parse_qsl(sent.body.decode()))
    GATEWAY.webhook_notification._WebhookNotificationGateway__validate_signature(
        form["bt_signature"], form["bt_payload"].encode()
    )
    return True


ACCEPTS = {
    "adyen": lambda r, secret: adyen.is_valid_hmac_notification(
        json.loads(r.body)["notificationItems"][0]["NotificationRequestItem"], secret
    ),
    "adyen-header": lambda r, secret: adyen.is_valid_hmac_payload(
        r.headers["HmacSignature"], secret, r.body
    ),
    "braintree": braintree_accepts,
    "easypost": lambda r, secret: validate_webhook(r.body, r.headers, secret),
    "gocardless": lambda r, secret: webhooks.parse(r.body, secret, r.headers["Webhook-Signature"]),
    "mercado-pago": mercado_pago,
    "pusher": lambda r, secret: verify(secret, r.body.decode(), r.headers["X-Pusher-Signature"]),
}


@pytest.mark.parametrize("name", ACCEPTS)
def test_the_sdk_agrees_with_our_formula(name):
    def accepts(seed):
        with suppress(*REFUSALS):
            return bool(ACCEPTS[name](deliver(name, seed=seed), secret_for(name)))
        return False

    assert (accepts(SEED), accepts(OTHER_SEED)) == (True, False)


def test_we_accept_braintrees_own_sample():
    sample = GATEWAY.webhook_testing.sample_notification("subscription_went_past_due", "s1")
    world = World(declared.SOURCES).store("braintree")
    request = SignedRequest(FORM, urlencode(sample).encode(), None, "POST")
    assert world.post("braintree", request).outcome == QUEUED
    assert world.queued[0].event_type == "subscription_went_past_due"
