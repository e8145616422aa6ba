"""With the same secret and time, the app gets what the sender's own formula makes."""

import hmac
import json
import re
from dataclasses import replace

import pytest

import hookgate
from hookgate import SignedRequest
from hookgate.config.routes import why_not_as_sender
from hookgate.signing.as_sender.places import _places
from testkit.senders import NOW, SEED, SENDERS, b64, deliver, secret_for
from testkit.world import QUEUED, SETTINGS, World
from tests.support.forwarding import NEW, OLD, as_sender, last_request
from tests.support.routing import ROUTE_SECRET, routing

pytestmark = pytest.mark.thorough

SIGNABLE = [name for name in sorted(SENDERS) if not why_not_as_sender(hookgate.get_scheme(name))]
LATER = NOW + 3600
OF_THE_HOP = re.compile(r"host|content-length|accept-encoding|x-hookgate-(key|source)|x-amzn-.*")
# Stripe's test-mode v0, and other entries that no secret of the route could make.
DECOYS = re.compile(r",v0=0{64}|v1=0{64},|,v2=00")


def unchanged(sent, seed, now):
    return sent


def with_headers(sent, headers):
    changed = {**sent.headers, **headers}
    return replace(sent, headers={k: v for k, v in changed.items() if v is not None})


def renamed(old, new, *, keep=False):
    def respell(sent, seed, now):
        moved = {k: v for k, v in sent.headers.items() if k.lower().startswith(old.lower())}
        gone = {} if keep else dict.fromkeys(moved)
        return with_headers(sent, gone | {new + k[len(old) :]: v for k, v in moved.items()})

    return respell


def mac(seed, *parts, digest="sha256"):
    return hmac.digest(seed, b"".join(p if type(p) is bytes else p.encode() for p in parts), digest)


def adding(make, *, drop_query=False):
    def respell(sent, seed, now):
        sent = with_headers(sent, make(sent, seed, now))
        return replace(sent, url=sent.url.partition("?")[0]) if drop_query else sent

    return respell


def like_github(sent, seed, now):
    sha256, sha1 = mac(seed, sent.body).hex(), mac(seed, sent.body, digest="sha1").hex()
    return {"X-Hub-Signature-256": f"sha256={sha256}", "X-Hub-Signature": f"sha1={sha1}"}


def digest_by(name):
    return adding(
        lambda sent, seed, _: {"X-Payload-Digest": mac(seed, sent.body, digest=name).hex()}
    )


def token_in(header, spell):
    return adding(lambda _, seed, __: {header: spell(seed.decode())}, drop_query=True)


def socialapi_v2(sent, seed, now):
    signature = "sha256=" + mac(seed, f"{now}.", sent.body).hex()
    return {"X-SocialAPI-Signature-V2": signature, "X-SocialAPI-Timestamp": str(now)}


def twilio_sha256(sent, seed, now):
    fields = sorted(each.replace("%2B", "+").split("=") for each in sent.body.decode().split("&"))
    return {"X-Twilio-Signature": b64(mac(seed, sent.url, *map("".join, fields)))}


def aftership_older(sent, seed, now):
    signature = "hmac-sha256=" + b64(mac(seed, sent.body))
    return {"aftership-hmac-sha256": None, "am-webhook-signature": signature}


def square_older(sent, seed, now):
    return {"x-square-signature": b64(mac(seed, sent.url, sent.body, digest="sha1"))}


def access_token(sent, seed, now):
    return replace(sent, url=sent.url.replace("?token=", "?access_token="))


OTHER_SPELLINGS = [
    ("aftership", renamed("aftership-hmac", "as-signature-hmac")),
    ("aftership", adding(aftership_older)),
    ("attio", renamed("Attio-", "X-Attio-", keep=True)),
    ("box", renamed("Box-Signature-Primary", "Box-Signature-Secondary", keep=True)),
    *(("docusign", renamed("X-DocuSign-Signature-1", f"X-DocuSign-Signature-{n}")) for n in "2345"),
    ("event-grid", access_token),
    ("event-grid", token_in("Authorization", "Bearer {}".format)),
    ("gitea", renamed("X-Gitea-", "X-Forgejo-", keep=True)),
    ("github", adding(lambda *_: {"X-Hub-Signature": None})),
    ("mailersend", renamed("Signature", "x-mailersend-signature")),
    ("meta", adding(like_github)),
    ("shopify", renamed("X-Shopify-", "shopify-")),
    ("socialapi", adding(socialapi_v2)),
    ("square", adding(square_older)),
    ("sumsub", digest_by("sha512")),
    ("sumsub", digest_by("sha1")),
    ("token", token_in("Authorization", "Bearer {}".format)),
    ("token", token_in("Authorization", lambda text: "Basic " + b64(f"hookgate:{text}".encode()))),
    ("token", token_in("X-Hookgate-Token", str)),
    ("twilio", adding(twilio_sha256)),
    *(
        (name, renamed("svix-", "webhook-"))
        for name in SIGNABLE
        if "svix-id" in deliver(name).headers
    ),
    *(
        (name, renamed("webhook-", "svix-", keep=keep))
        for name in SIGNABLE
        for keep in (False, True)
        if "v1," in deliver(name).headers.get("webhook-signature", "")
    ),
]


def forward(routes, name, sent, change=None):
    """An hour after it came."""
    routes.aws.store("hookgate/test.routes/app", secret_for(name, NEW))
    assert routes.world.post(name, sent).outcome == QUEUED
    (message,) = routes.on(SETTINGS.routing_queue_url)
    routes.envelope = json.loads(message.body)
    message.body = json.dumps(change(routes.envelope)) if change else message.body
    routes.clock.time = message.sent_at = LATER
    routes.poll()
    return last_request(routes)


def assert_same(got, expected):
    headers = {"user-agent": "hookgate"}
    headers |= {name.lower(): DECOYS.sub("", value) for name, value in expected.headers.items()}
    assert {k: v for k, v in got.headers.items() if not OF_THE_HOP.fullmatch(k)} == headers
    assert (got.method, got.url, got.body) == (expected.method, expected.url, expected.body)


def expected_by_the_app(routes, name, respell):
    # Linear's time is in its body, which is passed on as it came.
    now = NOW if name == "linear" else LATER
    return respell(deliver(name, seed=NEW, now=now, url=routes.app.url), NEW, now)


@pytest.mark.parametrize(("name", "respell"), [(n, unchanged) for n in SIGNABLE] + OTHER_SPELLINGS)
def test_header_for_header_and_byte_for_byte(name, respell):
    with routing(toml=as_sender(name)) as routes:
        sent = respell(deliver(name), SEED, NOW)
        assert_same(forward(routes, name, sent), expected_by_the_app(routes, name, respell))
    noted = json.dumps(routes.envelope["signature_places"])
    assert not re.search(r"[1-9]\d{3}|[\w+/]{28}", noted)  # no time, and no signature


def test_every_place_of_every_scheme_has_a_spelling_above():
    untried = set()
    for name in SIGNABLE:
        scheme, tried = hookgate.get_scheme(name), set()
        for respell in [unchanged, *(way for other, way in OTHER_SPELLINGS if other == name)]:
            sent = respell(deliver(name), SEED, NOW)
            tried |= {f"header:{header.lower()}" for header in sent.headers}
            tried |= {f"query:{field}" for field in re.findall(r"[?&](\w+)=", sent.url)}
            login = sent.headers.get("Authorization", "").partition(" ")[0]
            tried.add({"Bearer": "bearer_token", "Basic": "basic_password"}.get(login))
        untried |= {(name, place.name) for place in _places(scheme) if place.name not in tried}
    assert untried == {("gitlab", "header:webhook-signature")}  # which has the next test


@pytest.mark.parametrize("can_sign", [True, False])
def test_gitlabs_signing_token_needs_a_secret_of_its_kind_or_else_the_plain_token_goes(can_sign):
    def signed(seed, now):
        sent = deliver("gitlab", headers={"X-Gitlab-Token": None}, url="{url}")
        signature = "v1," + b64(mac(seed, f"m1.{now}.", sent.body))
        names = ("webhook-id", "webhook-timestamp", "webhook-signature")
        return with_headers(sent, dict(zip(names, ("m1", str(now), signature), strict=True)))

    with routing(toml=as_sender("gitlab")) as routes:
        routes.world.store("gitlab", "whsec_" + b64(SEED))
        routes.aws.store("hookgate/test.routes/app", "whsec_" + b64(NEW) if can_sign else "plain")
        routes.world.post(
            "gitlab", replace(signed(SEED, NOW), url="https://a.test/webhooks/gitlab")
        )
        routes.clock.time = LATER
        routes.poll()
    expected = replace(signed(NEW, LATER), url=routes.app.url)
    if not can_sign:
        gone = dict.fromkeys(["webhook-timestamp", "webhook-signature"])
        expected = with_headers(expected, gone | {"X-Gitlab-Token": "plain"})
    assert_same(last_request(routes), expected)


def as_released(envelope):
    return {name: value for name, value in envelope.items() if name != "signature_places"}


USUAL = {"meta": adding(like_github), "square": adding(square_older)}


@pytest.mark.parametrize(
    ("name", "respell"),
    [(n, USUAL.get(n, unchanged)) for n in SIGNABLE] + [("svix", renamed("svix-", "webhook-"))],
)
def test_a_message_of_an_earlier_release_is_signed_as_the_sender_usually_does(name, respell):
    with routing(toml=as_sender(name)) as routes:
        got = forward(routes, name, respell(deliver(name), SEED, NOW), as_released)
        assert_same(got, expected_by_the_app(routes, name, respell))


@pytest.mark.parametrize("name", SIGNABLE)
def test_an_overlap_adds_a_signature_only_for_a_sender_that_does_so(name):
    secrets = {"secret": [secret_for(name, NEW), secret_for(name, OLD)]}
    with routing(toml=as_sender(name)) as routes:
        routes.aws.store("hookgate/test.routes/app", json.dumps(secrets))
        routes.world.send(name)
        routes.poll()
    got, accepted = last_request(routes), []
    for secret in secrets["secret"]:
        try:
            hookgate.verify(name, secret, got.headers, got.body, url=got.url, now=NOW)
            accepted.append(True)
        except hookgate.VerificationError:
            accepted.append(False)
    lists_them = name in ("stripe", "pagerduty", "recurly", "revolut") or "v1," in str(got.headers)
    assert accepted == [True, lists_them]


def test_a_wrong_token_beside_the_right_one_does_not_put_our_secret_in_the_url():
    sent = deliver("token", seed=b"x", headers={"Authorization": f"Bearer {SEED.decode()}"})
    with routing(toml=as_sender("token")) as routes:
        got = forward(routes, "token", sent)
    assert (got.path, got.headers["authorization"]) == ("/hook", f"Bearer {NEW.decode()}")


def test_the_routes_own_login_is_not_replaced_by_a_bearer_token():
    sent = token_in("Authorization", "Bearer {}".format)(deliver("token"), SEED, NOW)
    secret = {"secret": "the-secret", "headers": {"authorization": "Bearer login"}}
    with routing(toml=as_sender("token")) as routes:
        routes.aws.store("hookgate/test.routes/app", json.dumps(secret))
        routes.world.post("token", sent)
        routes.poll()
    got = last_request(routes)
    assert (got.path, got.headers["authorization"]) == ("/hook?token=the-secret", "Bearer login")


def with_query(name, query, body=None):
    return deliver(name, url=f"https://hooks.example.com/webhooks/{name}?{query}", body=body)


@pytest.mark.parametrize(("option", "query"), [("", ""), ("keep_query = true", "order_id=1042&")])
def test_keep_query_forwards_it_without_the_senders_token(option, query):
    with routing(toml=as_sender("token", option)) as routes:
        got = forward(routes, "token", with_query("token", "order_id=1042"))
    assert got.path == f"/hook?{query}token={NEW.decode()}"


@pytest.mark.parametrize("name", sorted(SENDERS))
def test_a_kept_query_holds_no_secret_and_changes_no_key_or_type(name):
    def queued(option, query):
        with routing(toml=f'[sources.{name}]\nscheme = "{name}"\n{option}') as routes:
            routes.world.post(name, with_query(name, query))
        return routes.world.queued[0]

    scheme, secret = (
        hookgate.get_scheme(name),
        "".join(f"%{c:02X}" for c in secret_for(name).encode()),
    )
    plain, kept = (queued(o, f"a=1&k={secret}") for o in ("", "keep_query = true"))
    if scheme.signs_url:
        assert kept.unsigned_query is None
    else:
        assert ("a=1" in kept.unsigned_query, "k=" in kept.unsigned_query) == (True, False)
    assert kept.event_type == plain.event_type
    assert kept.key == plain.key or scheme.equal_bodies_are_distinct


def test_a_kept_query_cannot_add_to_a_field_of_the_routes_own_url():
    toml = as_sender("github", "keep_query = true").replace("{url}", "{url}?shop=ours")
    with routing(toml=toml) as routes:
        got = forward(routes, "github", with_query("github", "sh%6Fp=theirs&page=2"))
    assert got.path == "/hook?shop=ours&page=2"


@pytest.mark.parametrize("keeps", ["true", "false"])
def test_a_time_in_the_query_is_made_afresh(keeps):
    scheme = 'signature = "{header:X-Sig}"\ntimestamp = "{query:ts}"\nsigned = "{timestamp}.{body}"'
    toml = f"[schemes.github]\n{scheme}\n" + as_sender("github", f"keep_query = {keeps}")
    headers = {"X-Sig": mac(SEED, f"{NOW}.{{}}").hex()}
    sent = SignedRequest(headers, b"{}", f"https://h.test/webhooks/github?ts={NOW}", "POST")
    with routing(toml=toml) as routes:
        got = forward(routes, "github", sent)
    assert got.path == f"/hook?ts={LATER}"
    assert got.headers["x-sig"] == mac(NEW, f"{LATER}.{{}}").hex()


def test_a_token_that_came_beside_a_signature_is_sent_too():
    sent = deliver("gitlab", headers={"X-Gitlab-Token": "the-plain-token-of-the-hook"})
    signature = "v1," + b64(mac(SEED, f"m1.{NOW}.", sent.body))
    signed = {"webhook-id": "m1", "webhook-timestamp": str(NOW), "webhook-signature": signature}
    with routing(toml=as_sender("gitlab")) as routes:
        routes.world.store("gitlab", "whsec_" + b64(SEED))
        assert routes.world.post("gitlab", with_headers(sent, signed)).outcome == QUEUED
        routes.poll()
        assert last_request(routes).headers["x-gitlab-token"] == ROUTE_SECRET


@pytest.mark.parametrize("name", ["shop[]", "shop%5Bx%5D", "[shop]", "+shop"])
def test_a_kept_field_cannot_pass_for_the_routes_own_in_another_spelling(name):
    toml = as_sender("github", "keep_query = true").replace("{url}", "{url}?shop=ours")
    with routing(toml=toml) as routes:
        got = forward(routes, "github", with_query("github", f"{name}=theirs&a=1"))
    assert got.path == "/hook?shop=ours&a=1"


def test_what_says_how_a_sender_signs_is_not_inherited_by_another_way():
    own = """
    [schemes.plain]
    extends = "workos"
    [[schemes.plain.alternatives]]
    signature = "{header:X-Sig}"
    separator = ""
    prefix = ""
    timestamp = "{header:X-Time}"
    [schemes.bare]
    extends = "github"
    algorithm = "token"
    encoding = "text"
    allow_unsigned_body = true
    [sources.plain]
    scheme = "plain"
    [sources.bare]
    scheme = "bare"
    """
    sources = World(own).sources
    assert [bool(way.spelling) for way in sources["plain"].scheme.signatures] == [True, False]
    assert sources["bare"].scheme.also_sends == ()
