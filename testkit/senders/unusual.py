"""Senders that sign something other than a text around the body, or with a private key."""

import hashlib
import hmac
from urllib.parse import urlencode, urlsplit

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding

from testkit.senders.draft import FORM, b64, compact, sender
from testkit.senders.keys import ed25519_key, rsa_key


def b64url(raw):
    return b64(raw).rstrip("=").replace("+", "-").replace("/", "_")


def rsa_sign(seed, data, digest=hashes.SHA256):
    return rsa_key(seed).sign(data, padding.PKCS1v15(), digest())


def token(header, claims, sign):
    signed = f"{b64url(compact(header))}.{b64url(compact(claims))}"
    return f"{signed}.{b64url(sign(signed.encode()))}"


def hs256(seed, claims):
    return token(
        {"alg": "HS256", "typ": "JWT"}, claims, lambda data: hmac.digest(seed, data, "sha256")
    )


@sender()
def mercado_pago(d):
    d.add_query(f"data.id={d.n}&type=payment")
    request_id = f"{d.uuid}-{d.attempt}"
    signature = d.mac(f"id:{d.n};request-id:{request_id};ts:{d.now};").hex()
    body = d.body({"id": 900 + d.n, "type": "payment", "data": {"id": str(d.n)}})
    return {"x-request-id": request_id, "x-signature": f"ts={d.now},v1={signature}"}, body


def adyen_item(seed, reference, code="AUTHORISATION"):
    item = {"pspReference": reference, "merchantAccountCode": "Shop", "merchantReference": "a:1"}
    item |= {"amount": {"value": 1130, "currency": "EUR"}, "eventCode": code, "success": "true"}
    mac = hmac.digest(seed, f"{reference}::Shop:a:1:1130:EUR:{code}:true".encode(), "sha256")
    return {"NotificationRequestItem": {**item, "additionalData": {"hmacSignature": b64(mac)}}}


@sender()
def adyen(d):
    return {}, d.body({"live": "false", "notificationItems": [adyen_item(d.seed, f"79140{d.n}")]})


@sender()
def telnyx(d):
    body = d.body({"data": {"id": d.uuid, "event_type": "message.received"}})
    signature = b64(ed25519_key(d.seed).sign(f"{d.now}|".encode() + body))
    return {"Telnyx-Timestamp": str(d.now), "Telnyx-Signature-Ed25519": signature}, body


@sender()
def mandrill(d):
    events = compact([{"event": "send", "_id": f"m{d.n}"}])
    signature = b64(d.mac(d.url, "mandrill_events", events, digest="sha1"))
    return {**FORM, "X-Mandrill-Signature": signature}, urlencode(
        {"mandrill_events": events}
    ).encode()


@sender()
def mailchimp(d):
    body = (
        d.given or urlencode({"type": "subscribe", "fired_at": f"2026-09-21 14:13:2{d.n}"}).encode()
    )
    return {**FORM, "X-Mailchimp-Signature": f"t={d.now},v1={d.mac(d.now, '.', body).hex()}"}, body


@sender()
def mailchimp_unsigned(d):
    d.add_query(urlencode({"token": d.seed}))
    return FORM, mailchimp(d)[1]


@sender("google-calendar", "google-drive")
def google_channel(d):
    return {
        "X-Goog-Channel-ID": "channel-1",
        "X-Goog-Channel-Token": d.seed.decode(),
        "X-Goog-Message-Number": str(d.n + 1),
        "X-Goog-Resource-ID": "resource-1",
        "X-Goog-Resource-State": "exists",
    }, d.given or b""


@sender()
def contentful(d):
    body, names = (
        d.body({"sys": {"type": "Entry", "id": f"e{d.n}"}}),
        "x-contentful-signed-headers,x-contentful-timestamp",
    )
    listed = {"x-contentful-signed-headers": names, "x-contentful-timestamp": str(d.now * 1000)}
    lines = ";".join(f"{name}:{value}" for name, value in listed.items())
    address = urlsplit(d.url)._replace(scheme="", netloc="").geturl()
    return {
        **listed,
        "X-Contentful-Idempotency-Key": d.uuid,
        "X-Contentful-Topic": "ContentManagement.Entry.publish",
        "X-Contentful-Signature": d.mac(f"POST\n{address}\n{lines}\n", body).hex(),
    }, body


@sender()
def figma(d):
    event = {"event_type": "FILE_UPDATE", "timestamp": f"2026-09-21T14:13:2{d.n}Z"}
    return {}, d.body({**event, "retries": d.attempt, "passcode": d.seed.decode()})


@sender()
def microsoft_graph(d):
    change = {"changeType": "created", "resource": f"messages/{d.n}"}
    return {}, d.body({"value": [{**change, "clientState": d.seed.decode()}]})


@sender()
def netlify(d):
    body = d.body({"id": f"deploy{d.n}", "state": "ready"})
    signature = hs256(d.seed, {"iss": "netlify", "sha256": hashlib.sha256(body).hexdigest()})
    return {"X-Netlify-Event": "deploy_created", "X-Webhook-Signature": signature}, body


@sender()
def vonage(d):
    body = d.body(
        {"message_uuid": d.uuid, "status": "delivered", "timestamp": "2026-09-21T14:13:20Z"}
    )
    claims = {"iss": "Vonage", "iat": d.now, "payload_hash": hashlib.sha256(body).hexdigest()}
    return {"Authorization": "Bearer " + hs256(d.seed, claims)}, body


@sender()
def monday(d):
    claims = {"accountId": 1, "aud": d.url.partition("?")[0], "iat": d.now, "exp": d.now + 300}
    event = {"type": "create_pulse", "triggerUuid": d.uuid, "subscriptionId": 5, "pulseId": 7}
    body = d.body({"event": {**event, "isRetry": d.attempt > 0, "triggerTime": d.iso}})
    return {"Authorization": hs256(d.seed, claims)}, body


@sender()
def wise(d):
    event = {"event_type": "transfers#state-change", "subscription_id": "ours"}
    body = d.body({**event, "data": {"resource": {"id": d.n}}})
    return {"X-Signature-SHA256": b64(rsa_sign(d.seed, body))}, body


@sender()
def kick(d):
    body = d.body({"broadcaster": {"user_id": 7}, "follower": {"user_id": d.n}})
    return {
        "Kick-Event-Message-Id": d.uuid,
        "Kick-Event-Message-Timestamp": d.iso + "Z",
        "Kick-Event-Type": "channel.followed",
        "Kick-Event-Signature": b64(rsa_sign(d.seed, f"{d.uuid}.{d.iso}Z.".encode() + body)),
    }, body
