"""Honest requests that were once refused, and probes that were once taken for events."""

import hmac
from dataclasses import replace
from urllib.parse import urlencode

import pytest

import hookgate
from hookgate import SignedRequest
from testkit.senders import FORM, NOW, OTHER_SEED, SEED, b64, compact, deliver, secret_for
from testkit.world import MISMATCH, QUEUED, World
from tests.aws.runtime.test_budget import hang

HANDSHAKE = (200, "handshake")
ZEROS = compact({"subscription_id": "00000000-0000-0000-0000-000000000000", "event_type": "a"})
URL = "https://hooks.example.com/webhooks/"


@pytest.mark.parametrize("pin", ["", 'constants.subscription_id = "another"'])
@pytest.mark.parametrize("test", [{"body": ZEROS}, {"headers": {"X-Test-Notification": "true"}}])
def test_wises_test_is_answered_and_never_queued(pin, test):
    world = World(f'[sources.wise]\nscheme = "wise"\n{pin}').store("wise")
    assert (world.send("wise", **test), world.queued) == (HANDSHAKE, [])
    assert world.send("wise", seed=OTHER_SEED, **test) == MISMATCH


def test_the_library_does_not_take_wises_test_for_the_callers_own_event():
    sent, pin = deliver("wise", body=ZEROS), {"subscription_id": "ours"}
    with pytest.raises(hookgate.VerificationError, match="field_mismatch"):
        hookgate.verify("wise", secret_for("wise"), sent.headers, sent.body, constants=pin)


def test_ramps_challenge_is_held_and_is_queued_only_if_it_verifies(world):
    def offer(challenge, seed):
        body = compact({"type": "webhooks.verification", "challenge": challenge})
        outcome = world.send("ramp", body=body, seed=seed)
        return outcome, world.aws.items["held#ramp"]["value"]["S"], len(world.queued)

    assert offer("c1", SEED) == (HANDSHAKE, "c1", 0)
    world.store("ramp").clock.sleep(5)
    assert [offer("c2", OTHER_SEED), offer("c3", SEED)] == [(HANDSHAKE, "c2", 0), (QUEUED, "c3", 1)]
    world.aws.failing = {"put_item"}
    assert offer("c4", SEED) == (QUEUED, "c3", 2)


@pytest.mark.parametrize("order", [1, -1], ids=["ours first", "ours last"])
def test_personas_two_signatures_during_a_rotation(world, order):
    pairs = [deliver("persona"), deliver("persona", seed=OTHER_SEED, now=NOW - 1)][::order]
    header = " ".join(each.headers["Persona-Signature"] for each in pairs)
    assert world.store("persona").send("persona", headers={"Persona-Signature": header}) == QUEUED


def test_mandrills_largest_batch(world):
    events = compact([{"event": "open", "_id": n, "msg": '"/ é' * 215} for n in range(1000)])
    body = urlencode({"mandrill_events": events}).encode()
    mac = hmac.digest(SEED, f"{URL}mandrillmandrill_events".encode() + events, "sha1")
    sent = SignedRequest({**FORM, "X-Mandrill-Signature": b64(mac)}, body, URL + "mandrill", "POST")
    assert 3 << 20 < len(body) < 4 << 20
    assert world.store("mandrill").post("mandrill", sent).outcome == QUEUED
    assert world.queued[0].event_type == "open"
    assert world.post("mandrill", replace(sent, body=body + b"x")).outcome == MISMATCH


def test_graphs_token_in_lower_case(world):
    probe = SignedRequest({}, b"", f"{URL}microsoft-graph?validationtoken=a%3A+b", "POST")
    assert world.post("microsoft-graph", probe).reply["body"] == "a: b"


@pytest.mark.parametrize(
    ("name", "seconds"), [("quickbooks", 3), ("modern-treasury", 5), ("sumsub", 5), ("mercury", 5)]
)
def test_a_hurried_sender_is_answered_in_its_own_time(world, name, seconds):
    hang(world.store(name), "sqs")
    assert world.send(name)[1] == "parked"
    assert world.clock.now() - NOW < seconds / 2


def test_ramp_is_asked_to_retry_while_its_secret_cannot_be_read(world):
    world.store("ramp").aws.failing = {"describe_secret"}
    body = compact({"type": "webhooks.verification", "challenge": "c1"})
    assert world.send("ramp", body=body) == (503, "secrets_unavailable")
