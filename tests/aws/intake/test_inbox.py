"""The receiver's steps, from an event to its reply."""

from dataclasses import replace

import pytest

from hookgate.aws.runtime.budget import budget
from testkit.fake_aws import aws_error
from testkit.senders import NOW, OTHER_SEED, deliver
from testkit.world import PREFIX, QUEUED, TIMEOUT, World

GITHUB = '[sources.github]\nscheme = "github"\n'


def fail_once(aws, call):
    ordinary = aws.around

    def around(name, parameters, apply):
        if name != call:
            return apply()
        aws.around = ordinary
        raise aws_error("InternalServerError")

    aws.around = around


def test_an_unknown_source_and_a_wrong_method(world):
    assert world.post("nobody", deliver("github")).outcome == (404, "source_unknown")
    answer = world.store("github").post("github", replace(deliver("github"), method="PUT"))
    assert answer.outcome == (405, "method_not_allowed")
    assert (answer.reply["headers"]["allow"], world.queued) == ("POST", [])


def test_only_an_allowed_address_gets_in():
    world = World(GITHUB + 'allowed_ips = ["203.0.113.0/24"]').store("github")
    stranger = world.post("github", deliver("github"), address="198.51.100.7")
    assert [stranger.outcome, world.send("github")] == [(403, "address_not_allowed"), QUEUED]


def test_a_bug_is_a_503(world):
    broken = replace(world.store("github").inbox, queue=None)
    assert world.send("github", inbox=broken) == (503, "internal_error")


def test_an_event_with_no_time_is_taken_as_of_now(world):
    sent = deliver("stripe")
    event = {"httpMethod": "POST", "path": "/webhooks/stripe", "headers": sent.headers}
    assert world.store("stripe").receive(event | {"body": sent.body.decode()}).outcome == QUEUED


def test_the_budget_is_what_the_sender_and_the_function_will_wait(world):
    world.store("slack").send("slack")
    assert tuple(budget.get()) == pytest.approx((NOW + 2.4, NOW + TIMEOUT), abs=0.001, rel=0)


def test_a_route_takes_only_its_events():
    world = World(GITHUB + '[routes.bus]\nto = "bus"\nevents = ["push"]').store("github")
    for n, kind in enumerate(["push", "issues"]):
        world.send("github", n, headers={"X-GitHub-Event": kind})
    assert [each.event_type for each in world.queued] == ["issues"]
    assert len(world.aws.queues[world.settings.routing_queue_url]) == 1


def test_only_the_senders_own_use_of_a_pending_secret_proves_it(world):
    def proofs():
        return [pk for pk, item in world.aws.items.items() if "proven_at" in item]

    version = world.store("github").aws.begin_rotation(PREFIX + "github")
    world.aws.put_secret_value(PREFIX + "github", version, OTHER_SEED.decode(), ["AWSPENDING"])
    assert world.send("github", 1) == QUEUED
    assert world.send("github", 2, seed=OTHER_SEED, headers={"X-Hookgate-Test": "1"}) == QUEUED
    assert proofs() == []
    fail_once(world.aws, "update_item")
    assert [world.send("github", n, seed=OTHER_SEED) for n in (3, 4)] == [QUEUED, QUEUED]
    assert proofs() == [f"version#github#{version}"]


def test_with_s3_down_the_queue_gets_a_second_try(world):
    world.store("github").aws.failing = {"put_object"}
    ordinary, failures = world.aws.send_message, [aws_error("InternalServerError")]

    def send_message(**parameters):
        if failures:
            raise failures.pop()
        ordinary(**parameters)

    world.aws.send_message = send_message
    assert (world.send("github"), len(world.queued)) == (QUEUED, 1)


def test_behind_a_proxy_the_public_url_is_the_one_that_was_signed():
    public = "https://example.org/in"
    world = World(f'[sources.twilio]\nscheme = "twilio"\npublic_url = "{public}"').store("twilio")
    request = replace(deliver("twilio", url=public), url=None)
    assert world.post("twilio", request).outcome == QUEUED
