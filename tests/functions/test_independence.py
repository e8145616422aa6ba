"""A route in trouble, with 200,000 deliveries waiting, holds up no other."""

import os
from types import SimpleNamespace

import pytest

from hookgate.aws.routing.router import Router
from hookgate.aws.runtime.http import HttpReply
from hookgate.aws.storage.route_controls import RouteControls
from testkit import fake_aws
from testkit.world import SETTINGS
from tests.support.routing import GITHUB, ROUTE_SECRET, routing

pytestmark = pytest.mark.thorough

TOML = (
    GITHUB.replace("true", "false")
    + """
[routes.app]
to = "https://sound.test/"
events = ["sound"]
[routes.troubled]
to = "https://troubled.test/"
events = ["troubled"]
"""
)
TIMEOUT = 10
# The backlog and SQS's limit shrink together. `make soak` runs it at full size.
SCALE = 1 if os.environ.get("FULL_SIZE") else 200


def in_trouble(routes, trouble):
    """Returns the times at which the sound app is called."""
    routes.deploy(TOML + "max_per_second = 0.1" * (trouble == "rate"))
    routes.aws.store("hookgate/test.routes/troubled", ROUTE_SECRET)
    routes.aws.validate, times = False, []
    if trouble == "paused":
        RouteControls(routes.aws, "routes").set("troubled", paused_at=1)

    def post(request, seconds, keep_connection, wait_for_turn):
        if "sound" in request.url:
            times.append(routes.clock.now())
            return HttpReply(200)
        if trouble == "slow":
            routes.clock.sleep(seconds)
            raise TimeoutError
        if trouble == "sluggish":
            routes.clock.sleep(1.9)
            return HttpReply(200)
        return HttpReply(503)

    def at_once(work, items):
        """As the router's threads do it: a batch takes as long as its slowest."""
        began = ended = routes.clock.now()
        for item in items:
            routes.clock.time = began
            work(item)
            ended = max(ended, routes.clock.now())
        routes.clock.time = ended
        return ()

    routes.targets.post = post
    routes.router = Router(routes.attempts, at_once, lambda report: None)
    return times


def pile_up(routes, count):
    """Through the real router, ten at a time, as Lambda's poller hands them over."""
    for _ in range(10):
        routes.accept("troubled")
    queue = routes.aws.queues[SETTINGS.routing_queue_url]
    ten = list(queue.values())
    queue.clear()
    for n in range(count):
        queue[f"piled-{n}"] = SimpleNamespace(**vars(ten[n % 10]))
        if n % 10 == 9:
            routes.poll()


@pytest.mark.parametrize("trouble", ["dead", "slow", "paused", "rate"])
def test_the_sound_route_waits_at_most_one_timeout(trouble, monkeypatch):
    monkeypatch.setattr(fake_aws, "MAX_IN_FLIGHT", fake_aws.MAX_IN_FLIGHT // SCALE)
    with routing(toml=TOML) as routes:
        times, began = in_trouble(routes, trouble), routes.clock.now()
        pile_up(routes, 200_000 // SCALE)
        routes.accept("sound")
        routes.poll()
    assert (len(times), times[0] - began <= TIMEOUT) == (1, True)
    assert len(routes.aws.under("backlog/troubled/")) == 200_000 // SCALE


def test_it_would_be_held_up_if_retries_stayed_on_the_queue(monkeypatch):
    monkeypatch.setattr(fake_aws, "MAX_IN_FLIGHT", 600)
    with routing(toml=TOML) as routes:
        times = in_trouble(routes, "dead")
        routes.aws.failing = {"put_object"}
        pile_up(routes, 1000)
        routes.accept("sound")
        routes.poll()
    assert times == []


def test_a_queue_full_for_an_app_that_is_not_quite_slow_holds_up_nothing_either():
    with routing(toml=TOML) as routes:
        times, began = in_trouble(routes, "sluggish"), routes.clock.now()
        for kind in ["troubled"] * 300 + ["sound"]:
            routes.accept(kind)
        while routes.poll():
            pass
    assert (len(times), times[0] - began <= TIMEOUT) == (1, True)
