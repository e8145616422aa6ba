"""A key that has verified a delivery is always at hand, whatever strangers ask for."""

import json
from hashlib import sha256
from types import SimpleNamespace

import pytest

from hookgate.aws.intake.public_keys import MAX_CACHED
from hookgate.aws.intake.sender_hosts import fetch_over_https
from hookgate.aws.runtime import http
from hookgate.aws.runtime.table import Table
from hookgate.aws.storage.proven_keys import KeyCopy, save_proven
from testkit.senders import NOW, OTHER_SEED, SEED, compact, declared, deliver
from testkit.senders.declared import SNS_HOST, google_claims, google_token, sns_body
from testkit.senders.keys import certificate_pem
from testkit.world import MISMATCH, QUEUED
from tests.support.pinned import pinned_world

NO_KEY = (503, "public_key_unavailable")
STRANGER = "198.51.100.7"


def naming(name, certificate, seed=SEED, n=1, now=None):
    if name == "sns":
        body = json.loads(sns_body(seed, MessageId=str(n)))
        return deliver(
            name, body=compact(body | {"SigningCertURL": f"{SNS_HOST}{certificate}.pem"})
        )
    url = f"https://api.paypal.com/v1/notifications/certs/{certificate}"
    return deliver(name, n, seed=seed, now=now, headers={"PayPal-Cert-Url": url})


def flood(world, name, inbox=None, prefix="junk", count=20):
    for n in range(count):
        request = naming(name, f"{prefix}{n}", OTHER_SEED, now=world.clock.now())
        assert world.post(name, request, inbox, STRANGER).outcome[0] in (401, 503)


def google(world, n, key, inbox=None):
    token = google_token(SEED, google_claims(int(world.clock.now())), key)
    return world.send("google-pubsub", n, inbox, headers={"Authorization": token})


@pytest.mark.parametrize("name", ["paypal", "sns"])
@pytest.mark.parametrize("days", [0, 2, 300])
def test_a_proven_key_outlasts_a_flood_a_new_instance_and_its_host(pinned, name, days):
    assert pinned.send(name) == QUEUED
    pinned.clock.sleep(days * 86400)
    pinned.pem = None
    for n, inbox in enumerate([pinned.inbox, pinned.container()], 2):
        flood(pinned, name, inbox)
        request = deliver(name, n, now=pinned.clock.now())
        assert pinned.post(name, request, inbox, "192.0.2.1").outcome == QUEUED


def test_a_key_that_verified_nothing_is_not_saved(pinned):
    assert pinned.send("sns", seed=OTHER_SEED) == MISMATCH
    assert not pinned.aws.items


def test_a_key_in_use_costs_no_call(pinned):
    pinned.send("sns")
    pinned.aws.calls.clear()
    pinned.send("sns", 2)
    assert (pinned.aws.calls, len(pinned.fetched)) == (["put_item", "send_message", "put_item"], 1)


def test_strangers_cause_few_fetches_and_push_no_proven_key_out(pinned):
    pinned.send("paypal")
    for minute in range(7):
        flood(pinned, "paypal", prefix=f"real{minute}-")
        pinned.clock.sleep(60)
    assert (len(pinned.fetched), len(pinned.inbox.public_keys._cached)) == (6 * 7, MAX_CACHED)
    pinned.aws.failing, pinned.pem = {"get_item"}, None
    assert pinned.send("paypal", 2) == QUEUED


def test_a_new_key_from_the_senders_network_gets_past_a_flood(pinned):
    pinned.send("sns")
    other = pinned.container()
    flood(pinned, "sns", other)
    assert pinned.post("sns", naming("sns", "new", n=2), other, STRANGER).outcome == NO_KEY
    assert pinned.post("sns", naming("sns", "new", n=2), other).outcome == QUEUED


def test_a_failed_fetch_is_a_503_and_the_retry_gets_in(pinned):
    pem, pinned.pem = pinned.pem, None
    assert pinned.send("sns") == NO_KEY
    pinned.pem = pem
    assert pinned.send("sns") == QUEUED


@pytest.mark.parametrize(
    "answer", [None, "<h1>We will be back soon</h1>", certificate_pem(SEED)[:99]]
)
def test_a_host_in_trouble_is_asked_once_a_minute_and_spoils_nothing(pinned, answer):
    pinned.send("sns")
    pinned.pem = answer
    pinned.clock.sleep(3600)
    assert [pinned.send("sns", n) for n in (2, 3, 4)] == [QUEUED] * 3
    assert len(pinned.fetched) == 2


def test_a_key_is_saved_once_the_table_is_back(pinned):
    pinned.aws.failing = {"put_item", "get_item"}
    assert pinned.send("sns") == QUEUED
    pinned.aws.failing = set()
    pinned.clock.sleep(5)
    pinned.send("sns", 2)
    pinned.pem = None
    assert pinned.send("sns", 3, pinned.container()) == QUEUED


def test_googles_new_key_is_found_within_a_minute(pinned):
    assert google(pinned, 1, "sample") == QUEUED
    pinned.key_name = "new"
    assert google(pinned, 2, "new") == MISMATCH  # which it retries
    pinned.clock.sleep(60)
    assert google(pinned, 2, "new") == QUEUED


def test_googles_new_key_reaches_every_receiver_once_one_has_used_it(pinned):
    other = pinned.container()
    google(pinned, 1, "sample")
    pinned.clock.sleep(100)
    assert google(pinned, 2, "made up") == MISMATCH  # so this receiver will not ask again yet
    pinned.clock.sleep(1)
    pinned.key_name = "new"
    assert [google(pinned, 3, "new", other), google(pinned, 4, "new")] == [QUEUED, QUEUED]


def test_a_key_that_google_withdraws_is_refused_within_the_hour(pinned):
    google(pinned, 1, "sample")
    pinned.key_name = "new"
    pinned.clock.sleep(3599)
    assert google(pinned, 2, "sample") == QUEUED
    pinned.clock.sleep(1)
    for inbox in (pinned.inbox, pinned.container()):
        assert google(pinned, 3, "sample", inbox) == MISMATCH


def test_an_unknown_key_is_no_forgery_while_google_does_not_answer(pinned):
    google(pinned, 1, "sample")
    pinned.pem = None
    pinned.clock.sleep(60)
    assert [google(pinned, 2, "new"), google(pinned, 3, "sample")] == [NO_KEY, QUEUED]


def test_an_older_copy_never_replaces_a_newer(pinned):
    assert google(pinned, 1, "made up") == MISMATCH  # fetched, but not saved
    pinned.clock.sleep(10)
    pinned.key_name = "new"
    assert [google(pinned, 2, "new", pinned.container()), google(pinned, 3, "sample")] == [
        QUEUED
    ] * 2
    pinned.pem = None
    assert google(pinned, 4, "new", pinned.container()) == QUEUED


def test_an_expired_certificate_is_refused_though_it_was_proven(pinned):
    pinned.pem = certificate_pem(SEED, until=2027)
    assert pinned.send("sns") == QUEUED
    pinned.pem = None
    pinned.clock.sleep(200 * 86400)
    assert pinned.send("sns", 2) == MISMATCH


def from_sns(certificate, seed=SEED):
    body = json.loads(sns_body(seed, MessageId=certificate))
    return deliver("sns", body=compact(body | {"SigningCertURL": f"{SNS_HOST}{certificate}.pem"}))


def use_up_the_ration(world, inbox=None):
    for n in range(6):
        world.post("sns", from_sns(f"junk{n}"), inbox, STRANGER)


def test_one_sources_flood_leaves_anothers_ration():
    world = pinned_world(declared.SOURCES)
    use_up_the_ration(world)
    assert world.post("paypal", deliver("paypal"), address=STRANGER).outcome == QUEUED


def is_fetched_in_a_flood(world, inbox):
    """After an hour, only a proven key is fetched without a ration."""
    world.clock.sleep(3600)
    use_up_the_ration(world, inbox)
    world.fetched.clear()
    world.post("sns", from_sns("real", OTHER_SEED), inbox, STRANGER)
    return bool(world.fetched)


def test_a_key_from_the_table_stays_proven_through_its_next_fetch(pinned):
    assert pinned.post("sns", from_sns("real")).outcome == QUEUED
    other = pinned.container()
    assert is_fetched_in_a_flood(pinned, other)
    pinned.aws.failing = {"get_item"}
    assert is_fetched_in_a_flood(pinned, other)


def test_a_key_that_another_receiver_proved_is_proven_here_too(pinned):
    other = pinned.container()
    assert pinned.post("sns", from_sns("real", OTHER_SEED), other).outcome == MISMATCH
    assert pinned.post("sns", from_sns("real")).outcome == QUEUED
    assert is_fetched_in_a_flood(pinned, other)


def test_with_every_key_proven_the_least_lately_used_is_dropped(pinned):
    for n in range(33):
        pinned.clock.sleep(11)
        assert pinned.post("sns", from_sns(f"key{n}")).outcome == QUEUED
    pinned.clock.sleep(60)
    pinned.pem, pinned.aws.failing = certificate_pem(OTHER_SEED), {"get_item"}
    assert pinned.post("sns", from_sns("key1")).outcome[0] == 200
    assert pinned.post("sns", from_sns("key0")).outcome == MISMATCH


def test_an_unproven_key_is_dropped_first_however_new(pinned):
    for n in range(33):
        pinned.clock.sleep(11)
        pinned.post("sns", from_sns(f"key{n}", OTHER_SEED if n == 31 else SEED))
    pinned.pem, pinned.aws.failing = None, {"get_item"}
    assert pinned.post("sns", from_sns("key0")).outcome[0] == 200


def test_a_key_from_the_table_is_not_written_back(pinned):
    pinned.send("sns")
    pinned.aws.calls.clear()
    assert pinned.send("sns", 2, pinned.container()) == QUEUED
    assert pinned.aws.calls.count("put_item") == 2  # the claim and the commit


def test_a_fetch_may_be_repeated_if_its_connection_had_closed(monkeypatch):
    def send(request, seconds):
        assert request.is_repeatable
        return SimpleNamespace(status=200, is_whole=True, body=b"key")

    monkeypatch.setattr(http, "web", SimpleNamespace(send=send))
    assert fetch_over_https("https://127.0.0.1/key") == b"key"


def test_a_proven_key_is_kept_for_400_days(world):
    url = "https://example.com/key"
    save_proven(Table(world.aws, "table"), url, KeyCopy(b"pem\xff", NOW))
    assert list(world.aws.items.values()) == [
        {
            "pk": {"S": f"public-key#{sha256(url.encode()).hexdigest()}"},
            "url": {"S": url},
            "data": {"S": "pem\ufffd"},
            "fetched_at": {"N": f"{NOW}.000"},
            "expires_at": {"N": str(NOW + 400 * 86400)},
        }
    ]
