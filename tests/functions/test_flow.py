"""How a backlog flows when routers, the dispatcher and the schedule all run at once."""

from itertools import count, cycle, pairwise

import pytest

from hookgate import Sources
from hookgate.aws.storage.route_controls import Controls
from testkit.fake_aws import aws_error
from tests.support.virtual_stack import VirtualStack, routes_toml

pytestmark = pytest.mark.thorough


def outage(stack, start, end, answer=(503, 0.05)):
    stack.answer = lambda *_: answer if start <= stack.now < end else (200, 0.05)


def is_each_once(stack, number, route="app"):
    return len(stack.bodies(route)) == len(set(stack.bodies(route))) == number


@pytest.mark.parametrize("answer", [(503, 0.05), (200, 99)], ids=["refuses", "hangs"])
def test_an_app_that_is_down_gets_only_probes_and_its_backlog_follows_gently(answer):
    stack = VirtualStack(app="")
    outage(stack, 10, 1000, answer)
    stack.traffic(2, 300)
    stack.run(1200)
    assert all(2 <= stack.between(at, at + 60) <= 5 for at in range(60, 940, 60))
    back = next(at for at, _ in stack.delivered["app"] if at >= 1000)
    assert back < 1025
    assert stack.between(back, back + 4) < stack.between(back + 8, back + 12) / 2
    assert is_each_once(stack, 600)
    assert stack.delivered["app"][-1][0] < 1060
    assert not stack.controls.read("app").failing


def test_a_flood_of_failures_marks_a_route_down_at_once():
    stack = VirtualStack(app="")
    outage(stack, 0, 999)
    for _ in range(300):
        stack.arrive()
    stack.run(10)
    assert 20 <= len(stack.requests["app"]) <= 40


def test_deliveries_that_the_app_always_refuses_hold_up_no_good_one():
    stack = VirtualStack(app="")
    stack.answer = lambda _, body: (500 if body == b"bad" else 200, 0.05)
    for at in (0, 1, 2, 3, 4, 4, 299, 299, 299):
        stack.at(at, stack.arrive, "app", b"bad")
    for at in (100, 300, 500):
        stack.at(at, stack.arrive, "app", b"%d" % at)
    stack.run(600)
    waits = [at - int(body) for at, body in stack.delivered["app"]]
    assert (len(waits), max(waits) < 60) == (3, True)


def test_failures_among_successes_do_not_make_a_route_down():
    stack, statuses = VirtualStack(app=""), cycle([200, 500, 500])
    stack.answer = lambda _, body: (next(statuses), 0.05)
    stack.traffic(5, 15)
    stack.run(18)
    assert len(stack.requests["app"]) == 75


def test_a_rare_slow_reply_sends_nothing_by_way_of_the_backlog():
    stack, replies = VirtualStack(app=""), count()
    stack.answer = lambda *_: (200, 0.05 if next(replies) % 250 else 2.1)
    stack.traffic(40, 30)
    stack.run(60)
    assert (is_each_once(stack, 1200), stack.aws.calls.count("put_object")) == (True, 0)


@pytest.mark.slow
def test_the_rate_grows_with_the_routers_and_the_app_sees_ten_requests_for_each():
    rates = []
    for routers in (2, 6):
        stack = VirtualStack(routers, app="")
        stack.answer = lambda *_: (200, 0.5)
        stack.fill(routers * 700)
        stack.run(18)
        rates.append(stack.between(10, 18) / 8)
    assert rates == pytest.approx([2 * 10 / 0.5, 6 * 10 / 0.5], rel=0.25)


def test_the_window_shrinks_when_the_app_cannot_take_it():
    stack = VirtualStack(6, app="")
    stack.answer = lambda *_: (
        503 if stack.between(stack.now - 0.5, stack.now + 1) > 15 else 200,
        0.5,
    )
    stack.fill(1000)
    stack.run(40)
    assert len(stack.delivered["app"]) > 0.6 * len(stack.requests["app"]) > 200


@pytest.mark.parametrize(("rate", "routers"), [(0.2, 2), (1, 2), (5, 2), (10, 2), (40, 2)])
def test_a_limit_is_reached_and_never_passed_even_after_a_stall(rate, routers):
    stack = VirtualStack(routers, app=f"max_per_second = {rate}")
    stack.s3_seconds = lambda: 32 - stack.now if 30 < stack.now < 31.9 else 0.02
    stack.fill(round(rate * 40))
    stack.run(80)
    assert stack.most_in_a_second() <= max(1, rate)
    assert 0.88 * rate * 20 - 1 <= stack.between(10, 30) <= rate * 20
    assert is_each_once(stack, round(rate * 40))
    assert not any("RouteFailed" in each.metrics for each in stack.lambdas.reports)


@pytest.mark.slow
def test_the_highest_limit_is_reached_with_enough_routers():
    stack = VirtualStack(30, app="max_per_second = 1000")
    stack.fill(5000)
    stack.run(12)
    assert 880 <= stack.most_in_a_second() <= 1000


def test_a_limit_holds_when_every_hint_comes_twice():
    stack = VirtualStack(app="max_per_second = 5")
    stack.lambdas.copies_of_hint = lambda: 2
    stack.fill(60)
    stack.run(100)
    assert (stack.most_in_a_second(), len(set(stack.bodies()))) == (5, 60)


def test_a_lost_hint_costs_a_minute_and_no_delivery():
    stack, copies = VirtualStack(app=""), iter([0])
    stack.lambdas.copies_of_hint = lambda: next(copies, 1)
    stack.fill(30)
    stack.run(100)
    assert (is_each_once(stack, 30), 60 < stack.delivered["app"][-1][0] < 70) == (True, True)


def test_five_busy_routes_take_five_executions_and_all_flow():
    names = ["app", "b", "c", "d", "e"]
    stack = VirtualStack(**dict.fromkeys(names, "max_per_second = 5"))
    for name in names:
        stack.traffic(10, 10, name)
    stack.run(120)
    assert stack.lambdas.most_at_once <= 5
    assert all(is_each_once(stack, 100, name) and stack.between(0, 15, name) > 10 for name in names)


def test_a_slow_apps_backlog_leaves_a_router_to_the_others():
    stack = VirtualStack(slow="", app="max_per_second = 5")
    stack.answer = lambda route, _: (200, 9 if route == "slow" else 0.05)
    stack.fill(300, "slow")
    stack.fill(600)
    stack.run(100)
    assert (stack.between(30, 90) > 0.6 * 5 * 60, stack.between(30, 90, "slow") > 20) == (
        True,
        True,
    )


def test_a_long_backlog_passes_from_one_dispatcher_to_the_next_with_no_gap_or_repeat():
    stack = VirtualStack(app="max_per_second = 0.5")
    stack.fill(700)
    stack.run(1700)
    times = stack.requests["app"]
    assert stack.lambdas.seen["dispatchers"] >= 3
    assert max(later - at for at, later in pairwise(times)) < 7
    assert is_each_once(stack, 700)


def test_a_deploy_reaches_a_running_dispatcher_within_a_minute():
    def deploy():
        stack.world.sources = Sources(routes_toml(app="").encode())
        stack.lambdas.deploy()

    stack = VirtualStack(app="max_per_second = 1")
    stack.fill(400)
    stack.at(10, deploy)
    stack.run(80)
    assert is_each_once(stack, 400)


def test_a_pause_stops_a_backlog_in_the_middle():
    stack = VirtualStack(app="max_per_second = 5")
    stack.fill(200)
    stack.at(10, lambda: stack.controls.set("app", paused_at=1))
    stack.run(200)
    assert 10 < stack.requests["app"][-1] < 13


def test_a_lone_delivery_on_a_limited_route_never_waits_for_the_schedule():
    stack, times = VirtualStack(app="max_per_second = 5"), [0, 4.9, 14, 25.5, 36, 45.2, 57]
    for at in times:
        stack.at(at, stack.arrive)
    stack.run(200)
    assert max(sent - at for at, sent in zip(times, stack.requests["app"], strict=True)) < 3


def longest_wait(stack, per_second, route="app"):
    """Of deliveries from `traffic`, whose bodies are their numbers."""
    found = [(at, int(body)) for at, body in stack.delivered[route] if body.isdigit()]
    return max(at - number / per_second for at, number in found)


def test_probes_of_apps_that_hang_leave_a_router_to_the_others_and_take_turns():
    hung = dict.fromkeys("bcd", "timeout_seconds = 30")
    stack = VirtualStack(app="max_per_second = 10", **hung)
    stack.answer = lambda route, _: (200, 0.05 if route == "app" else 99)
    for name in hung:
        stack.fill(5, name)
        stack.controls.add_failures(name, Controls(), list("12345"), 1, 1)
    stack.traffic(2, 200)
    stack.run(210)
    assert all(stack.between(at, at + 10) > 15 for at in range(10, 190, 10))
    assert all(len(stack.requests[name]) >= 2 for name in hung)


def test_a_share_of_refused_deliveries_does_not_slow_the_rest_of_a_limited_route():
    stack = VirtualStack(app="max_per_second = 50")
    stack.answer = lambda _, body: (200 if int(body) % 5 else 500, 0.05)
    stack.traffic(3, 300)
    stack.run(310)
    assert (len(stack.delivered["app"]), longest_wait(stack, 3) < 15) == (720, True)


def test_a_run_of_refused_deliveries_holds_up_no_good_one_behind_it():
    stack = VirtualStack(app="")
    stack.answer = lambda _, body: (500 if body == b"bad" else 200, 0.05)
    for at in range(30):
        stack.at(at, stack.arrive, "app", b"bad")
    stack.at(31, stack.arrive, "app", b"good")
    stack.run(100)
    assert stack.delivered["app"][0][0] < 31 + 30


def test_a_few_refused_deliveries_do_not_keep_a_healthy_route_down():
    stack = VirtualStack(app="")
    stack.answer = lambda _, body: (500 if body == b"bad" else 200, 0.05)
    for _ in range(6):
        stack.arrive("app", b"bad")
    for at in range(30, 900, 30):
        stack.at(at, stack.arrive, "app", b"%d" % at)
    stack.run(900)
    assert len(stack.requests["app"]) - len(stack.delivered["app"]) < 6 * 8
    assert all(at - int(body) < 1 for at, body in stack.delivered["app"][1:])


@pytest.mark.parametrize("call", ["list_objects_v2", "send_message", "update_item", "get_object"])
def test_one_failed_call_does_not_stop_a_backlog(call):
    def fail_once(*_, **__):
        delattr(stack.aws, call)
        raise aws_error("InternalError")

    stack = VirtualStack(app="max_per_second = 2")
    stack.fill(160)
    stack.at(10, setattr, stack.aws, call, fail_once)
    stack.run(100)
    assert max(later - at for at, later in pairwise(stack.requests["app"])) < 5
    assert (is_each_once(stack, 160), stack.lambdas.seen["dispatchers that failed"]) == (True, 0)


def test_an_app_that_starts_to_refuse_everything_is_down_even_with_only_retries_left():
    stack = VirtualStack(app="")
    stack.answer = lambda _, body: (200 if stack.now < 12 and int(body) % 2 else 500, 0.05)
    stack.traffic(10, 10)
    stack.run(200)
    assert stack.controls.read("app").down_since(stack.clock.now())
    assert stack.between(140, 200) <= 5


def test_a_hint_whose_reply_is_lost_is_not_handed_out_again_meanwhile():
    def lose_reply(**parameters):
        del stack.aws.send_message
        stack.aws.send_message(**parameters)
        raise aws_error("InternalError")

    stack = VirtualStack(app="")
    stack.answer, stack.aws.send_message = lambda *_: (200, 4), lose_reply
    stack.fill(3)
    stack.run(100)
    assert is_each_once(stack, 3)


def test_an_app_that_refuses_quickly_is_probed_in_its_time_beside_apps_that_hang():
    hung = dict.fromkeys("bcde", "timeout_seconds = 30")
    stack = VirtualStack(app="", **hung)
    stack.answer = lambda route, _: (503, 0.05) if route == "app" else (200, 99)
    for name in ("app", *hung):
        stack.fill(5, name)
        stack.controls.add_failures(name, Controls(), list("12345"), 1, 1)
    stack.run(200)
    assert stack.between(130, 190) >= 4
