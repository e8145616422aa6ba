import hmac
import subprocess
import sys

import pytest

import hookgate
from hookgate import ConfigError, VerificationError
from hookgate.signing.as_sender.signer import why_cannot_sign
from testkit.senders import NOW, OTHER_SEED, SEED, SENDERS, b64, deliver, ed25519_key, secret_for
from testkit.world import ROOT

TOKENS = ("monday", "netlify", "vonage")


def verify(name, request, secrets=None, now=NOW):
    secrets = secret_for(name) if secrets is None else secrets
    return hookgate.verify(name, secrets, request.headers, request.body, url=request.url, now=now)


def reason(*arguments, **options):
    with pytest.raises(VerificationError) as refusal:
        verify(*arguments, **options)
    return refusal.value.reason


def test_importing_the_library_loads_no_sdk():
    code = "import sys, hookgate; hookgate.get_scheme('discord'); print(*sys.modules)"
    folder = ROOT / "layers/verifier"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=folder, text=True).split()
    assert "hookgate" in loaded
    assert not {"boto3", "botocore", "cryptography", "jwt", "aws_lambda_powertools"} & set(loaded)


@pytest.mark.parametrize(
    ("name", "delivery_id", "event_type"),
    [
        ("acs", None, None),
        ("x-webhook-timestamped", "7d0c5b1e-93a4-4f26-b8e1-000000000001", None),
        ("acrity", "7d0c5b1e-93a4-4f26-b8e1-000000000001", "review.completed"),
        ("x-webhook", "evt_1", "invoice.paid"),
        ("socialapi", "cmt_1", "comment.received"),
        ("stripe", "evt_1", "payment_intent.succeeded"),
        ("slack", "Ev01", "app_mention"),
        ("sendgrid", "delivered-1,open-1", "delivered,open"),
        ("linear", "7d0c5b1e-93a4-4f26-b8e1-000000000001", "Issue.create"),
        ("xero", None, "INVOICE.UPDATE"),
    ],
)
def test_id_and_type(name, delivery_id, event_type):
    delivery = verify(name, deliver(name))
    assert (delivery.delivery_id, delivery.event_type) == (delivery_id, event_type)


@pytest.mark.parametrize("case", [str.lower, str.upper, str.title])
def test_header_names_have_no_case(case):
    sent = deliver("slack")
    headers = {case(name): value for name, value in sent.headers.items()}
    assert hookgate.verify("Slack", SEED.decode(), headers, sent.body, now=NOW).delivery_id


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (None, "signature_missing"),  # only the SHA-1 header is left
        ("", "signature_missing"),
        ("sha256=", "signature_malformed"),
        ("sha256=abcd", "signature_malformed"),
        ("sha256=" + "z" * 64, "signature_malformed"),
        ("sha256=" + "\u00e9\ud800" * 32, "signature_malformed"),
        ("0" * 64, "signature_malformed"),
        ("sha256=" + "0" * 64, "signature_mismatch"),
    ],
    ids=ascii,
)
def test_a_bad_signature_header(value, expected):
    assert reason("github", deliver("github", headers={"X-Hub-Signature-256": value})) == expected


@pytest.mark.parametrize(
    ("age", "expected"), [(301, "timestamp_stale"), (-301, "timestamp_future")]
)
def test_the_window_closes_on_both_sides(age, expected):
    name = "x-webhook-timestamped"
    assert verify(name, deliver(name), now=NOW + age * 300 // 301).delivery_id
    assert reason(name, deliver(name), now=NOW + age) == expected
    assert reason(name, deliver(name, seed=OTHER_SEED), now=NOW + age) == "signature_mismatch"


@pytest.mark.parametrize("text", ["soon", "nan", "1e9", "9" * 5000, "\u0661\u0662"], ids=len)
def test_a_signed_timestamp_that_is_no_time(text):
    signature = hmac.new(SEED, f"{text}.{{}}".encode(), "sha256").hexdigest()
    sent = deliver("stripe", body=b"{}", headers={"Stripe-Signature": f"t={text},v1={signature}"})
    assert reason("stripe", sent) == "timestamp_malformed"


def test_schemes_that_share_a_header_never_fall_back():
    assert reason("x-webhook-timestamped", deliver("x-webhook")) == "timestamp_missing"
    assert reason("x-webhook", deliver("x-webhook-timestamped")) == "signature_mismatch"


@pytest.mark.parametrize("secrets", ["", " ", [], [""]])
def test_an_empty_secret_lets_nothing_in(secrets):
    key = secrets.encode() if isinstance(secrets, str) else b""
    assert reason("github", deliver("github", seed=key), secrets) == "secret_unusable"


def test_any_of_several_secrets_will_do():
    assert verify("github", deliver("github"), ["newer", SEED.decode()]).secret_index == 1


def test_the_body_is_not_parsed_before_the_signature_passes(monkeypatch):
    # These carry the signature in the body, or inside JSON of their own.
    names = SENDERS.keys() - {"mailgun", "adyen", "figma", "microsoft-graph", *TOKENS}
    forged = {name: deliver(name, seed=OTHER_SEED) for name in names}
    monkeypatch.setattr("json.loads", lambda *_, **__: pytest.fail("parsed"))
    assert {reason(name, sent) for name, sent in forged.items()} == {"signature_mismatch"}


def test_standard_webhooks_v1a_and_a_public_key_is_no_hmac_key():
    name, key = "standard-webhooks", ed25519_key(SEED)
    raw = key.public_key().public_bytes_raw()
    signature = "v1a," + b64(key.sign(f"msg_1.{NOW}.{{}}".encode()))
    sent = deliver(name, body=b"{}", headers={"webhook-signature": signature})
    assert verify(name, sent, "whpk_" + b64(raw)).delivery_id == "msg_1"
    for guess in (raw, b"whpk_" + b64(raw).encode()):
        assert reason(name, deliver(name, seed=guess), "whpk_" + b64(raw)).startswith("signature")


def test_twilio_refuses_a_body_that_nothing_signs():
    url = "https://hooks.example.com/webhooks/twilio"
    headers = {"X-Twilio-Signature": b64(hmac.digest(SEED, url.encode(), "sha1"))}
    assert hookgate.verify("twilio", SEED.decode(), headers, b"", url=url, method="GET")
    headers["Content-Type"] = "application/json"
    with pytest.raises(VerificationError, match="signed_field_missing"):
        hookgate.verify("twilio", SEED.decode(), headers, b'{"any": "thing"}', url=url)


def test_hubspot_signs_a_partly_decoded_url():
    sent = deliver("hubspot", url="https://example.com/h?to=a@b.c%20d")
    url = "https://example.com/h?to=a%40b.c%20d"
    assert hookgate.verify("hubspot", SEED.decode(), sent.headers, sent.body, url=url, now=NOW)


def test_gitlab_signing_token():
    sent = deliver("standard-webhooks")
    assert verify("gitlab", sent, secret_for("standard-webhooks")).delivery_id == "msg_1"


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in sorted(SENDERS.keys() - {"mailgun", "figma"})
        if not why_cannot_sign(hookgate.get_scheme(name))
    ],
)
def test_sign_gives_the_senders_own_signature(name):
    theirs = deliver(name)
    if not (found := {h for h in theirs.headers if h.lower() in signature_headers(name)}):
        url = theirs.url.partition("?")[0]
        assert hookgate.sign_request(name, secret_for(name), theirs.body, url=url).url == theirs.url
        return
    (header,) = found
    others = {k: v for k, v in theirs.headers.items() if k != header and "imestamp" not in k}
    ours = hookgate.sign(
        name, secret_for(name), theirs.body, url=theirs.url, now=NOW, headers=others
    )
    if name in ("twitch", "box", "klaviyo"):  # they spell the time in another way than we do
        assert hookgate.verify(name, secret_for(name), ours, theirs.body, now=NOW)
    else:
        assert all(item in theirs.headers[header] for item in ours[header].split(","))


def test_sign_says_where_a_signature_goes_that_no_header_holds():
    places = set()
    for name in SENDERS:
        theirs = deliver(name)
        has_header = any(header.lower() in signature_headers(name) for header in theirs.headers)
        if has_header or why_cannot_sign(hookgate.get_scheme(name)):
            continue
        place = "URL" if "?" in theirs.url else "body"
        with pytest.raises(ConfigError, match=f"in the {place}; use sign_request"):
            hookgate.sign(name, secret_for(name), b"{}")
        places.add(place)
    assert places == {"URL", "body"}


def test_sign_does_not_drop_what_it_would_add_to_the_url():
    with pytest.raises(ConfigError, match="adds a field to the URL; use sign_request"):
        hookgate.sign("token", "a secret", b"{}", url="https://example.com/hook")


def signature_headers(name):
    return hookgate.get_scheme(name).signature_headers


@pytest.mark.parametrize("name", ["github", "gitlab"], ids=["an HMAC", "a token"])
def test_the_constant_time_comparison_alone_decides(monkeypatch, name):
    monkeypatch.setattr(hmac, "compare_digest", lambda ours, theirs: False)
    assert reason(name, deliver(name)) == "signature_mismatch"
    monkeypatch.setattr(hmac, "compare_digest", lambda ours, theirs: True)
    assert verify(name, deliver(name, seed=OTHER_SEED)).secret_index == 0
