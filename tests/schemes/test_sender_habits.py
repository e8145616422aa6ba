"""Set-up probes, second signatures, other wire formats and late retries."""

import hmac
import json
import string
from dataclasses import replace
from urllib.parse import urlencode

import pytest

import hookgate
from hookgate import SignedRequest
from testkit.senders import FORM, NOW, OTHER_SEED, SEED, b64, compact, deliver
from testkit.world import DUPLICATE, MISMATCH, QUEUED, World

HANDSHAKE, HOUR = (200, "handshake"), 3600
URL = "https://hooks.example.com/webhooks/"


def request(body, headers=None):
    return SignedRequest(
        {"Content-Type": "application/json", **(headers or {})}, body, None, "POST"
    )


def mac(*parts, seed=SEED):
    return hmac.new(seed, b"".join(parts), "sha256").hexdigest()


PING = {"X-SocialAPI-Event": "webhook.test"}


@pytest.mark.parametrize("has_secret", [False, True])
@pytest.mark.parametrize(
    ("name", "probe"),
    [
        ("socialapi", request(b'{"event":"webhook.test","data":{}}', PING)),
        ("socialapi", request(b'{"event": "webhook.test", "data": {}}')),
        ("socialapi", request(b'{"data":{"verification":true}}', PING)),
        ("socialapi", request(b'{"data":{},"event":"webhook.test"}')),
        ("bitbucket", request(b'{"test": true}', {"X-Event-Key": "diagnostics:ping"})),
        ("slack", request(b"token=a1&team_id=T1&ssl_check=1", FORM)),
    ],
)
def test_an_unsigned_probe_gets_200_and_is_never_queued(world, name, probe, has_secret):
    if has_secret:
        world.store(name)
    assert (world.post(name, probe).outcome, world.queued) == (HANDSHAKE, [])


@pytest.mark.parametrize(
    ("name", "text"), [("socialapi", '{"event":"webhook.test"}'), ("slack", "a=b&ssl_check=1&c=d")]
)
def test_a_delivery_that_quotes_a_probe_is_a_delivery(world, name, text):
    assert world.store(name).send(name, body=compact({"event": "dm", "text": text})) == QUEUED


def test_xeros_probe_may_have_null_for_its_events(world):
    body = compact({"events": None, "firstEventSequence": 0, "lastEventSequence": 0})
    assert world.store("xero").send("xero", body=body) == HANDSHAKE


def test_socialapis_second_signature(world):
    def v2(at, seed=SEED):
        signature = "sha256=" + mac(b"%d." % at, body, seed=seed)
        return request(
            body, {"X-SocialAPI-Signature-V2": signature, "X-SocialAPI-Timestamp": str(at)}
        )

    body = compact({"event": "dm.received", "data": {"id": "1"}})
    world.store("socialapi")
    assert world.post("socialapi", v2(NOW, OTHER_SEED)).outcome == MISMATCH
    assert world.post("socialapi", v2(NOW - 24 * HOUR)).outcome == (401, "timestamp_stale")
    assert world.post("socialapi", v2(NOW)).outcome == QUEUED
    assert (world.queued[0].event_type, world.queued[0].delivery_id) == ("dm.received", "1")


@pytest.mark.parametrize(
    ("name", "hours"),
    [
        *[("linear", 7.1), ("slack", 24.1), ("hubspot", 72), ("calendly", 24), ("mux", 24)],
        *[("paddle", 72), ("mailgun", 8), ("sendgrid", 24), ("zoom", 1.5), ("discord-events", 0.2)],
    ],
)
def test_the_last_retry_gets_in_with_its_first_timestamp_and_only_once(world, name, hours):
    first = deliver(name)
    world.store(name).clock.sleep(hours * HOUR)
    assert [world.post(name, first).outcome[1] for _ in range(2)] == ["queued", "duplicate"]
    world.clock.sleep(2 * 24 * HOUR)
    assert world.post(name, first).outcome == (401, "timestamp_stale")


def test_the_wide_window_is_only_for_the_past_and_only_where_repeats_are_dropped(world):
    assert world.store("slack").send("slack", now=NOW + 301) == (401, "timestamp_future")
    sent = deliver("slack")
    with pytest.raises(hookgate.VerificationError, match="timestamp_stale"):
        hookgate.verify("slack", SEED.decode(), sent.headers, sent.body, now=NOW + 301)


def test_a_tolerance_that_the_user_set_stands():
    world = World('[sources.slack]\nscheme = "slack"\ntolerance_seconds = 60').store("slack")
    assert world.send("slack", now=NOW - 61) == (401, "timestamp_stale")


def inbound_mail(kind, seed=SEED, text="Hello"):
    token = "t" * 50
    fields = {"body-plain": text, "timestamp": str(NOW), "token": token}
    fields["signature"] = mac(b"%d" % NOW, token.encode(), seed=seed)
    if kind == "json":
        return request(compact(fields))
    if kind == "form":
        return request(urlencode(fields).encode(), FORM)
    head = '--b0undary\r\nContent-Disposition: form-data; name="%s"%s\r\n\r\n'
    parts = [(head % ("token", '; filename="token"')).encode() + b"\xff\x00 a file\r\n"]
    parts += [f"{head % (name, '')}{value}\r\n".encode() for name, value in fields.items()]
    declared = {"Content-Type": 'multipart/form-data; boundary="b0undary"'}
    return request(b"".join(parts) + b"--b0undary--\r\n", declared)


@pytest.mark.parametrize("kind", ["form", "multipart", "json"])
@pytest.mark.parametrize("size", [10, 2 * 2**20])
def test_mailguns_inbound_routes(world, kind, size):
    world.store("mailgun")
    assert world.post("mailgun", inbound_mail(kind, OTHER_SEED)).outcome == MISMATCH
    sent = inbound_mail(kind, text="x" * size)
    assert [world.post("mailgun", sent).outcome for _ in range(2)] == [QUEUED, DUPLICATE]
    assert world.post("mailgun", inbound_mail(kind, text="Invented")).outcome == (200, "replay")
    assert [each.body for each in world.queued] == [sent.body]


def test_a_mailgun_subaccounts_event_under_the_primary_accounts_key(world):
    document = json.loads(deliver("mailgun", seed=OTHER_SEED).body)
    parent = json.loads(deliver("mailgun").body)["signature"]["signature"]
    document["signature"]["parent-signature"] = parent
    assert world.store("mailgun").post("mailgun", request(compact(document))).outcome == QUEUED


def test_twilios_sha256_shared_key(world):
    from twilio.request_validator import RequestValidator

    signature = RequestValidator(SEED.decode()).compute_signature(
        URL + "twilio", {"Body": "hi"}, algorithm="HMAC_SHA256"
    )
    sent = replace(
        request(b"Body=hi", FORM | {"X-Twilio-Signature": signature}), url=URL + "twilio"
    )
    assert len(signature) == 44
    assert world.store("twilio").post("twilio", sent).outcome == QUEUED


def test_twilio_does_not_take_a_multipart_body_for_an_empty_form(world):
    signature = b64(hmac.digest(SEED, URL.encode() + b"twilio", "sha1"))
    sent = inbound_mail("multipart")
    sent = replace(
        sent, headers=sent.headers | {"X-Twilio-Signature": signature}, url=URL + "twilio"
    )
    assert world.store("twilio").post("twilio", sent).outcome[0] == 401


def test_the_data_of_a_zendesk_get_reaches_the_consumer_marked_as_unsigned(world):
    sent = deliver("zendesk", body=b"", url=URL + "zendesk?ticket=7&api_key=private&s=a%20b")
    assert world.store("zendesk").post("zendesk", replace(sent, method="GET")).outcome == QUEUED
    assert (world.queued[0].query, world.queued[0].unsigned_query) == (None, "ticket=7&s=a%20b")


def test_a_hubspot_workflows_get(world):
    url, at = URL + "hubspot?contact=7", str(NOW * 1000)
    signature = b64(hmac.digest(SEED, f"GET{url}{at}".encode(), "sha256"))
    headers = {"X-HubSpot-Request-Timestamp": at, "X-HubSpot-Signature-v3": signature}
    sent = SignedRequest(headers, b"", url, "GET")
    assert world.store("hubspot").post("hubspot", sent).outcome == QUEUED


def test_every_digit_of_a_signature_is_compared(world):
    header = "X-Hub-Signature-256"
    right = deliver("github").headers[header]
    world.store("github")
    for at in range(len("sha256="), len(right)):
        wrong = right[:at] + ("1" if right[at] == "0" else "0") + right[at + 1 :]
        assert world.send("github", headers={header: wrong}) == MISMATCH
    assert world.send("github") == QUEUED


@pytest.mark.parametrize(
    ("name", "header"), [("xero", "x-xero-signature"), ("shopify", "X-Shopify-Hmac-Sha256")]
)
def test_no_other_spelling_of_a_base64_signature_passes(world, name, header):
    right = deliver(name).headers[header]
    others = {right[:-2] + last + "=" for last in string.ascii_letters + string.digits} - {right}
    world.store(name)
    assert {world.send(name, headers={header: each})[0] for each in [*others, right + "="]} == {401}
    assert world.send(name) == QUEUED
