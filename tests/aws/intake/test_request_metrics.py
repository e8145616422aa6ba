"""A stranger creates no metric and pages nobody; a sender with the wrong secret does."""

import json
from dataclasses import replace

import pytest

from hookgate import SignedRequest
from hookgate.aws import gateway
from hookgate.aws.runtime.telemetry import Telemetry
from testkit.senders import OTHER_SEED, SENDERS, deliver, secret_for
from testkit.world import MISMATCH

SENDER, NEIGHBOUR, STRANGER = "203.0.113.10", "203.0.113.200", "198.51.100.7"


def knocks(name):
    forged, url = deliver(name, seed=OTHER_SEED), f"https://example.com/webhooks/{name}"
    probe = "?challenge=c&hub.mode=subscribe&hub.challenge=1&hub.verify_token=t"
    yield from (replace(forged, method=method) for method in ("POST", "PUT", "HEAD"))
    yield SignedRequest({}, b"", url + probe, "GET")
    yield SignedRequest({"webhook-challenge": "c"}, b"webhook_id=1", url, "POST")
    yield SignedRequest({}, b"x" * (gateway.MAX_BODY_BYTES + 1), url, "POST")


@pytest.mark.parametrize("in_use", [False, True])
@pytest.mark.slow
def test_a_stranger_moves_no_metric(world, in_use, monkeypatch):
    monkeypatch.setattr(gateway, "MAX_BODY_BYTES", 100_000)  # quicker to exceed for each sender
    for name in SENDERS:
        if in_use:
            assert world.store(name).post(name, deliver(name), address=SENDER).report.metrics
        for request in knocks(name):
            assert world.post(name, request, address=STRANGER).report.metrics == {}
    assert world.post("wp-admin", deliver("github"), address=STRANGER).report.metrics == {}


@pytest.mark.parametrize(
    ("first", "then"), [(SENDER, NEIGHBOUR), ("2001:db8::1", "2001:db8:0:9::2")]
)
def test_a_sender_whose_secret_changed_is_counted_by_any_receiver(world, first, then):
    world.store("stripe").post("stripe", deliver("stripe"), address=first)
    answer = world.post("stripe", deliver("stripe", seed=OTHER_SEED), world.container(), then)
    assert (answer.outcome, answer.report.metrics) == (MISMATCH, {"Rejected": 1, "TurnedAway": 1})


def test_a_secret_that_broke_is_our_fault_once_the_sender_meets_it(world):
    world.store("github").send("github")
    world.store("github", json.dumps({"key": secret_for("github")})).clock.sleep(86401)
    assert world.post("github", deliver("github", 2)).report.metrics["Unavailable"] == 1


def test_our_own_tests_do_not_make_the_operator_a_sender(world):
    test = {"X-Hookgate-Test": "1"}
    world.store("github").send("github", headers=test)
    assert world.post("github", deliver("github", seed=OTHER_SEED)).report.metrics == {}


def test_a_flood_from_many_addresses_causes_one_read(world):
    world.store("github")
    for n in range(100):
        world.post("github", deliver("github", seed=OTHER_SEED), address=f"198.51.{n}.1")
    assert world.aws.calls.count("get_item") == 1


def test_an_outage_is_counted_for_the_stack_and_not_for_each_source_asked(world, logged):
    world.aws.failing = {"describe_secret"}
    Telemetry().publish("", world.post("github", deliver("github"), address=STRANGER).report)
    (record,) = logged()[2]
    assert record["Unavailable"] == [1]
    assert record["_aws"]["CloudWatchMetrics"][0]["Dimensions"] == [["service"]]
