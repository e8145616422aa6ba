"""Senders whose source must name its own account, and the sources that go with them."""

import base64
import hashlib
import hmac
import zlib
from urllib.parse import urlencode

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils

from testkit.senders.draft import DECLARED, FORM, b64, compact, sender
from testkit.senders.keys import apple_chain, p256_key
from testkit.senders.unusual import rsa_sign, token

TOPIC = "arn:aws:sns:us-east-1:123456789012:sample"
SNS_HOST = "https://sns.us-east-1.amazonaws.com/"
PUSHER = "push@sample.iam.gserviceaccount.com"
CONSTANTS = {
    "app-store": {"bundle_id": "com.example.app", "environment": "Sandbox"},
    "braintree": {"public_key": "sample_public"},
    "google-pubsub": {"audience": "sample", "email": PUSHER},
    "paypal": {"webhook_id": "SAMPLE"},
    "sns": {"topic_arn": TOPIC},
}
SOURCES = "".join(
    f'[sources.{name}]\nscheme = "{name}"\n'
    + "".join(f'constants.{key} = "{value}"\n' for key, value in constants.items())
    for name, constants in CONSTANTS.items()
)


@sender(into=DECLARED)
def braintree(d):
    at = f"<timestamp>2026-09-21T14:13:2{d.n}Z</timestamp>"
    xml = f"<notification>{at}<kind>check</kind></notification>"
    payload = base64.encodebytes(xml.encode())
    mac = hmac.digest(hashlib.sha1(d.seed).digest(), payload, "sha1").hex()
    return FORM, urlencode({"bt_signature": f"sample_public|{mac}", "bt_payload": payload}).encode()


@sender(into=DECLARED)
def paypal(d, webhook_id="SAMPLE"):
    body = d.body({"id": f"WH-{d.n}", "event_type": "PAYMENT.CAPTURE.COMPLETED"})
    signed = f"{d.uuid}|{d.iso}Z|{webhook_id}|{zlib.crc32(body)}"
    return {
        "PayPal-Transmission-Id": d.uuid,
        "PayPal-Transmission-Time": d.iso + "Z",
        "PayPal-Cert-Url": "https://api.paypal.com/v1/notifications/certs/CERT-sample",
        "PayPal-Transmission-Sig": b64(rsa_sign(d.seed, signed.encode())),
    }, body


def sns_body(seed, version="2", **changes):
    fields = {"Type": "Notification", "MessageId": "m1", "TopicArn": TOPIC}
    fields |= {
        "Message": '{"eventType":"Bounce"}',
        "Timestamp": "2026-09-21T14:13:20.000Z",
        **changes,
    }
    signed = "".join(f"{name}\n{fields[name]}\n" for name in sorted(fields))
    signature = rsa_sign(seed, signed.encode(), hashes.SHA256 if version == "2" else hashes.SHA1)
    fields |= {"Signature": b64(signature), "SignatureVersion": version}
    return compact({**fields, "SigningCertURL": SNS_HOST + "SimpleNotificationService-sample.pem"})


@sender(into=DECLARED)
def sns(d):
    return {"Content-Type": "text/plain; charset=UTF-8"}, d.given or sns_body(
        d.seed, MessageId=d.uuid
    )


def google_claims(now):
    claims = {"iss": "https://accounts.google.com", "aud": "sample", "email": PUSHER}
    return {**claims, "email_verified": True, "iat": now, "exp": now + 3600}


def google_token(seed, claims, key="sample"):
    return "Bearer " + token(
        {"alg": "RS256", "kid": key}, claims, lambda data: rsa_sign(seed, data)
    )


@sender(into=DECLARED)
def google_pubsub(d):
    message = {"messageId": str(d.n), "data": b64(b"hello")}
    body = d.body({"message": message, "subscription": "projects/sample/subscriptions/push"})
    return {"Authorization": google_token(d.seed, google_claims(d.now))}, body


def apple_body(seed, now, uuid="u1", chain=None, section="data", **data):
    def sign(signed):
        der = p256_key(seed).sign(signed, ec.ECDSA(hashes.SHA256(), deterministic_signing=True))
        return b"".join(half.to_bytes(32) for half in utils.decode_dss_signature(der))

    claims = {"notificationType": "DID_RENEW", "notificationUUID": uuid, "signedDate": now * 1000}
    data = {"bundleId": "com.example.app", "environment": "Sandbox", **data}
    claims[section] = {name: value for name, value in data.items() if value is not None}
    header = {"alg": "ES256", "x5c": [b64(each) for each in chain or apple_chain(seed)]}
    return compact({"signedPayload": token(header, claims, sign)})


@sender(into=DECLARED)
def app_store(d):
    return {}, d.given or apple_body(d.seed, d.now, d.uuid)
