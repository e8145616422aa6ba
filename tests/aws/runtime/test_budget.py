"""The time budget, on the test's own clock: a hung call takes all the time that it is allowed."""

import pytest
from botocore.exceptions import ReadTimeoutError

from hookgate.aws.runtime.transport import call_deadline
from hookgate_cli.sending.gateway_event import gateway_event
from testkit.fake_aws import SERVICE_OF
from testkit.senders import deliver
from testkit.world import QUEUED, TIMEOUT, World

SERVICES = ("dynamodb", "sqs", "s3", "secretsmanager")


def hang(world, *services):
    def around(name, parameters, apply):
        if SERVICE_OF[name] not in services:
            return apply()
        world.clock.time = call_deadline.get()
        raise ReadTimeoutError(endpoint_url="hung")

    world.aws.around = around


def timed(world, n, source="slack", **options):
    began = world.clock.now()
    return world.send(source, n, **options)[1], world.clock.now() - began


@pytest.fixture
def warm(world):
    world.store("slack", "an-older-one").store("slack").send("slack", 0)
    world.clock.sleep(31)
    return world


@pytest.mark.parametrize("service", SERVICES)
def test_slack_is_answered_in_time_and_then_quickly(warm, service):
    hang(warm, service)
    replies = []
    for n in range(1, 40):
        replies.append(timed(warm, n))
        warm.clock.sleep(1)
    assert {outcome for outcome, _ in replies} == {"parked" if service == "sqs" else "queued"}
    assert replies[0][1] < 2.5
    assert max(seconds for _, seconds in replies[1:]) < 0.5


def test_a_failed_service_is_skipped_and_soon_tried_again(warm):
    hang(warm, "sqs")
    warm.send("slack", 1)
    hang(warm)
    assert warm.send("slack", 2) == (200, "parked")
    warm.clock.sleep(3)
    assert warm.send("slack", 3) == QUEUED


def test_a_skip_never_costs_a_delivery(warm):
    hang(warm, "sqs", "secretsmanager")
    warm.send("slack", 1)
    hang(warm, "s3")
    warm.store("slack", "brand-new")
    assert warm.send("slack", 2, seed=b"brand-new") == QUEUED


def test_with_everything_hung_the_function_still_answers(warm):
    hang(warm, *SERVICES)
    outcome, seconds = timed(warm, 1)
    assert (outcome, seconds < TIMEOUT) == ("queue_unavailable", True)


@pytest.mark.parametrize(("option", "least", "most"), [("", 4, 5), ("timeout_seconds = 2", 0.5, 1)])
def test_a_patient_sender_gives_the_queue_time_for_a_retry(option, least, most):
    world = World(f'[sources.github]\nscheme = "github"\n{option}').store("github")
    hang(world, "sqs")
    assert least < timed(world, 1, "github")[1] < most


def test_a_cold_start_that_used_up_the_budget_still_stores_the_delivery(world):
    event = gateway_event("sentry", deliver("sentry"), world.clock.now())
    world.store("sentry").clock.sleep(2)
    allowed = []
    world.aws.around = lambda _, __, apply: allowed.append(call_deadline.get()) or apply()
    assert world.receive(event).outcome == QUEUED
    assert min(allowed) > world.clock.now() + 0.3
