"""Which of a sender's keys a receiver keeps, and when it may fetch one."""

import json
from types import SimpleNamespace

from hookgate.aws.intake.sender_hosts import fetch_over_https
from hookgate.aws.runtime import http
from testkit.senders import OTHER_SEED, SEED, compact, declared, deliver
from testkit.senders.declared import SNS_HOST, sns_body
from testkit.senders.keys import certificate_pem
from testkit.world import MISMATCH, QUEUED
from tests.support.pinned import pinned_world

STRANGER = "198.51.100.7"


def naming(certificate, seed=SEED):
    body = json.loads(sns_body(seed, MessageId=certificate))
    return deliver("sns", body=compact(body | {"SigningCertURL": f"{SNS_HOST}{certificate}.pem"}))


def use_up_the_ration(world, inbox=None):
    for n in range(6):
        world.post("sns", naming(f"junk{n}"), inbox, STRANGER)


def test_one_sources_flood_leaves_anothers_ration():
    world = pinned_world(declared.SOURCES)
    use_up_the_ration(world)
    assert world.post("paypal", deliver("paypal"), address=STRANGER).outcome == QUEUED


def is_fetched_in_a_flood(world, inbox):
    """After an hour, only a proven key is fetched without a ration."""
    world.clock.sleep(3600)
    use_up_the_ration(world, inbox)
    world.fetched.clear()
    world.post("sns", naming("real", OTHER_SEED), inbox, STRANGER)
    return bool(world.fetched)


def test_a_key_from_the_table_stays_proven_through_its_next_fetch(pinned):
    assert pinned.post("sns", naming("real")).outcome == QUEUED
    other = pinned.container()
    assert is_fetched_in_a_flood(pinned, other)
    pinned.aws.failing = {"get_item"}
    assert is_fetched_in_a_flood(pinned, other)


def test_a_key_that_another_receiver_proved_is_proven_here_too(pinned):
    other = pinned.container()
    assert pinned.post("sns", naming("real", OTHER_SEED), other).outcome == MISMATCH
    assert pinned.post("sns", naming("real")).outcome == QUEUED
    assert is_fetched_in_a_flood(pinned, other)


def test_with_every_key_proven_the_least_lately_used_is_dropped(pinned):
    for n in range(33):
        pinned.clock.sleep(11)
        assert pinned.post("sns", naming(f"key{n}")).outcome == QUEUED
    pinned.clock.sleep(60)
    pinned.pem, pinned.aws.failing = certificate_pem(OTHER_SEED), {"get_item"}
    assert pinned.post("sns", naming("key1")).outcome[0] == 200
    assert pinned.post("sns", naming("key0")).outcome == MISMATCH


def test_an_unproven_key_is_dropped_first_however_new(pinned):
    for n in range(33):
        pinned.clock.sleep(11)
        pinned.post("sns", naming(f"key{n}", OTHER_SEED if n == 31 else SEED))
    pinned.pem, pinned.aws.failing = None, {"get_item"}
    assert pinned.post("sns", naming("key0")).outcome[0] == 200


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
