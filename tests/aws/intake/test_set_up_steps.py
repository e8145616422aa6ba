"""Handshakes, and the tokens that senders offer in them."""

import hmac
import json

import pytest

from hookgate import SignedRequest
from hookgate.aws.runtime.table import Table
from hookgate.aws.storage.offered_tokens import read_offered, save_offered
from testkit.senders import NOW, OTHER_SEED, SEED, b64, compact
from testkit.world import PREFIX, QUEUED, World
from tests.support.own_scheme import mac, toml_of


def test_an_offered_token_is_kept_for_a_day(world):
    table = Table(world.aws, "table")
    save_offered(table, "notion", "offer", NOW)
    found = [read_offered(table, "notion", NOW + age) for age in (86399, 86400)]
    assert found == ["offer", None]
    assert read_offered(table, "other", NOW) is None


FILTERED, HANDSHAKE = (200, "filtered"), (200, "handshake")

UNFINISHED = (503, "handshake_unfinished")


def test_a_challenge_is_answered_under_the_previous_secret_if_the_current_cannot_be_read(world):
    secret = world.store("x").store("x", OTHER_SEED.decode()).aws.secrets[PREFIX + "x"]
    del secret.values[secret.stages["AWSCURRENT"]]
    request = SignedRequest({}, b"", "https://example.com/webhooks/x?crc_token=1", "GET")
    expected = "sha256=" + b64(hmac.digest(SEED, b"1", "sha256"))
    assert json.loads(world.post("x", request).reply["body"]) == {"response_token": expected}


def offer(world, source):
    body = compact({"verification_token": SEED.decode()})
    return world.post(source, SignedRequest({}, body, None, "POST"))


@pytest.mark.parametrize("name", ["notion", "ramp"])
def test_a_stranger_cannot_use_up_the_senders_ration(name):
    def offer_from(address, value):
        body = {"verification_token": value, "type": "webhooks.verification", "challenge": value}
        return world.post(name, SignedRequest({}, compact(body), None, "POST"), address=address)

    world = World()
    outcomes = [offer_from(f"198.51.100.{n}", "a-strangers").outcome for n in range(8)]
    assert outcomes == [HANDSHAKE] * 6 + [UNFINISHED] * 2
    assert offer_from("203.0.113.10", "the-senders").outcome == HANDSHAKE
    assert read_offered(Table(world.aws, "table"), name, world.clock.now()) == "the-senders"


def test_an_offered_token_that_is_not_kept_is_a_503():
    world = World('sources.a.scheme = "notion"\nsources.b.scheme = "notion"')
    assert [offer(world, "a").outcome for _ in range(7)] == [HANDSHAKE] * 6 + [UNFINISHED]
    assert offer(world, "b").outcome == HANDSHAKE
    world.aws.failing = {"put_item"}
    assert offer(world, "b").outcome == UNFINISHED


def test_a_challenge_that_needs_the_secret_waits_for_secrets_manager(world):
    world.store("x").aws.failing = {"describe_secret"}
    request = SignedRequest({}, b"", "https://example.com/webhooks/x?crc_token=1", "GET")
    assert world.post("x", request).outcome == (503, "secrets_unavailable")


@pytest.mark.parametrize(
    "how", ["", 'auth = "none"\nhmac_label = "label"\nreply.body = "{challenge_hmac}"']
)
def test_any_handshake_that_cannot_keep_its_challenge_is_unfinished(how):
    options = '[[schemes.own.handshakes]]\nwhen.method = "POST"\nchallenge = "{body}"\n'
    world = World(toml_of(f"{options}hold = true\n{how}")).store("s")
    world.aws.failing = {"put_item"}
    request = SignedRequest({"Sig": mac("c")}, b"c", None, "POST")
    assert world.post("s", request).outcome == UNFINISHED


def challenge_from_ramp(world, challenge, seed):
    body = compact({"type": "webhooks.verification", "challenge": challenge})
    outcome = world.send("ramp", body=body, seed=seed)
    return outcome, read_offered(Table(world.aws, "table"), "ramp", world.clock.now())


def test_a_signed_challenge_gives_way_only_to_another_signed_one_or_to_time(world):
    world.store("ramp")
    assert challenge_from_ramp(world, "first", SEED) == (QUEUED, "first")
    assert challenge_from_ramp(world, "forged", OTHER_SEED) == (UNFINISHED, "first")
    assert challenge_from_ramp(world, "second", SEED) == (QUEUED, "second")
    world.clock.sleep(86400)
    assert challenge_from_ramp(world, "unsigned", OTHER_SEED) == (HANDSHAKE, "unsigned")


def test_strangers_cannot_use_up_the_ration_of_a_signed_challenge(world):
    world.store("ramp")
    forged = [challenge_from_ramp(world, "forged", OTHER_SEED)[0] for _ in range(7)]
    assert forged == [HANDSHAKE] * 6 + [UNFINISHED]
    assert challenge_from_ramp(world, "signed", SEED) == (QUEUED, "signed")
