"""What happens to a delivery that cannot go at once: retries, pauses, rates and removed routes."""

import json
from contextlib import suppress
from email.utils import formatdate
from itertools import pairwise

import pytest
from botocore.exceptions import ClientError, ReadTimeoutError
from urllib3.exceptions import SSLError

from hookgate.aws import read_message
from hookgate.aws.storage.outbox import attributes
from hookgate.aws.storage.route_controls import RouteControls
from router_backlog import Worker
from testkit.fake_aws import Died, aws_error
from testkit.world import SETTINGS
from tests.support.routing import APP, GITHUB, ROUTE_SECRET, routing
from unpark import start_workers

ROUTING, SLOW = SETTINGS.routing_queue_url, SETTINGS.slow_queue_url
DEAD, DAY = SETTINGS.route_dead_letter_url, 86400


@pytest.fixture
def routes():
    with routing(toml=APP) as routes:
        routes.times, routes.status = [], 200
        routes.app.answer = lambda *_: routes.times.append(routes.clock.now()) or routes.status
        yield routes


def control(routes, **times):
    RouteControls(routes.aws, "routes").set("app", **times)


def send(routes, count=1, **options):
    for _ in range(count):
        routes.accept(**options)
    while routes.poll():
        pass


def test_a_failing_route_is_retried_for_three_days_and_nothing_stays_on_the_queue(routes):
    routes.status = 500
    send(routes)
    assert (routes.on(ROUTING), len(routes.backlog()), routes.aws.invoked) == ([], 1, ["app"])
    routes.work_until_empty()
    gaps = [round(later - earlier) for earlier, later in pairwise(routes.times)]
    assert (gaps[:3], gaps == sorted(gaps)) == ([25, 50, 100], True)
    assert 3 * DAY <= sum(gaps) < 3 * DAY + 5000
    (dead,) = routes.on(DEAD)
    assert (dead.labels["route"], dead.labels["error"]) == ("app", "the app answered 500")
    journey = routes.journey()
    assert (journey.state, journey.key) == ("dead", read_message(dead.body).key)
    assert [each.at for each in journey.attempts] == routes.times[:1] + routes.times[-9:]


@pytest.mark.parametrize(
    ("value", "wait"), [("7200", 7200), ("date", 600), ("1", 25), ("soon", 25), ("9" * 30, 42900)]
)
def test_retry_after(routes, value, wait):
    value = formatdate(routes.clock.now() + 600, usegmt=True) if value == "date" else value
    routes.status = 429, {"Retry-After": value}
    send(routes)
    assert routes.backlog()[0].due_at == routes.journey().next_attempt_at == routes.times[0] + wait


def test_a_pause_holds_for_longer_than_anything_else_is_kept(routes):
    routes.status, large = 500, bytes(range(256)) * 8192
    send(routes, body=large)
    control(routes, paused_at=routes.clock.now())
    routes.clock.sleep(5)
    send(routes)
    for _ in range(70):
        routes.work()
        routes.clock.sleep(DAY)
    routes.aws.objects = {k: v for k, v in routes.aws.objects.items() if "backlog/" in k[1]}
    assert (len(routes.times), len(routes.backlog()), routes.on(ROUTING)) == (1, 2, [])
    control(routes, paused_at=0, resumed_at=routes.clock.now())
    routes.work()
    assert (len(routes.backlog()), routes.on(DEAD)) == (2, [])  # the three days start anew
    routes.status = 200
    routes.work_until_empty()
    assert large in [each.body for each in routes.app.requests[-2:]]


def test_a_pause_stops_a_worker_in_the_middle_of_its_backlog(routes):
    routes.deploy(APP + "max_per_second = 1")
    send(routes, 60)
    routes.app.answer = lambda *_: control(routes, paused_at=1) or 200
    routes.work()
    assert 1 <= len(routes.app.requests) <= 7


def test_retry_now_tries_each_once_however_far_off_it_was(routes):
    routes.status = 503, {"Retry-After": "7200"}
    send(routes, 3)
    routes.work()
    assert len(routes.times) == 3
    routes.clock.sleep(1)
    control(routes, retry_asked_at=12345)  # from a machine whose clock is wrong
    for _ in range(2):
        routes.work()
    assert len(routes.times) == 6


@pytest.mark.parametrize("rate", [0.2, 5, pytest.param(40, marks=pytest.mark.slow)])
def test_a_rate_holds_from_one_worker_to_the_next_and_waiting_is_no_failure(routes, rate):
    routes.deploy(f"{APP}max_per_second = {rate}")
    send(routes, count := int(rate * 25) + 1)
    assert (routes.times, {each.failures for each in routes.backlog()}) == ([], {0})
    while routes.backlog():
        routes.work(seconds=57)
    windows = [sum(0 <= b - a < 9.95 for b in routes.times) for a in routes.times[: count // 2]]
    assert 0.8 * rate * 10 <= min(windows) <= max(windows) <= 1.2 * rate * 10
    assert not any("RouteFailed" in each.metrics for each in routes.reports)


def test_a_worker_looks_again_for_what_came_just_after_it_gave_up_its_lease(routes, monkeypatch):
    def send_and_sleep(seconds):
        if not RouteControls(routes.aws, "routes").read("app").leased_until:
            monkeypatch.setattr(routes.clock, "sleep", sleep)
            send(routes)
        sleep(seconds)

    routes.deploy(APP + "max_per_second = 1")
    send(routes)
    sleep = routes.clock.sleep
    monkeypatch.setattr(routes.clock, "sleep", send_and_sleep)
    routes.work()
    assert (len(routes.times), routes.backlog()) == (2, [])


def test_a_route_has_one_worker_and_another_takes_over_from_a_dead_one(routes):
    routes.deploy(APP + "max_per_second = 1")
    send(routes, 3)

    def die_at_the_second(name, parameters, apply):
        if name == "get_object" and routes.times:
            routes.aws.around = lambda *_: die()
            raise Died
        return apply()

    def die():
        raise Died

    routes.aws.around = die_at_the_second
    with suppress(Died):
        routes.work()
    del routes.aws.around
    routes.work()
    assert len(routes.times) == 1
    routes.clock.sleep(60)
    routes.work()
    assert (len(routes.times), routes.backlog()) == (3, [])


class Overlapping:
    """Threads whose work stays under way until the worker waits for it."""

    def __init__(self, clock, size):
        self.clock, self.size, self.under_way, self.most = clock, size, [], 0

    def start(self, work):
        self.under_way.append(work)
        self.most = max(self.most, len(self.under_way))

    def wait(self, seconds):
        if self.under_way:
            self.under_way.pop(0)()
        else:
            self.clock.sleep(seconds)


def work_overlapping(routes, size):
    threads = Overlapping(routes.clock, size)
    Worker("app", routes.attempts, threads, routes.publish).run(900)
    return threads


def fill_backlog(routes, count, **options):
    control(routes, paused_at=1)
    send(routes, count, **options)
    control(routes, paused_at=0)


@pytest.mark.parametrize(("body_bytes", "most"), [(10, 4), (10_000, 2)])
def test_attempts_overlap_up_to_the_threads_and_the_memory(routes, monkeypatch, body_bytes, most):
    monkeypatch.setattr("router_backlog.MAX_BYTES_AT_ONCE", 25_000)
    fill_backlog(routes, 9, body=b"x" * body_bytes)
    assert work_overlapping(routes, size=4).most == most
    assert (len(routes.times), routes.aws.calls.count("get_object"), routes.backlog()) == (9, 9, [])


def test_a_worker_that_must_stop_finishes_what_it_has_started(routes):
    fill_backlog(routes, 9)
    routes.app.answer = lambda *_: control(routes, paused_at=1) or routes.clock.sleep(6) or 200
    assert work_overlapping(routes, size=4).under_way == []
    assert (len(routes.app.requests), len(routes.backlog())) == (4, 5)


def test_a_worker_that_has_lost_its_lease_starts_nothing_more(routes):
    def stall_until_another_takes_over(*_):
        routes.clock.sleep(60)
        now, table = routes.clock.now(), RouteControls(routes.aws, "routes")
        table.lease("app", "another", now, leased_until=now + 50, worker_stops_at=now + 850)
        return 200

    fill_backlog(routes, 3)
    routes.app.answer = stall_until_another_takes_over
    routes.work()
    assert (len(routes.app.requests), len(routes.backlog())) == (1, 2)


def test_a_worker_looks_again_for_what_came_as_it_let_go(routes):
    def add_one_at_the_release(name, parameters, apply):
        if parameters.get("ExpressionAttributeValues", {}).get(":leased_until") == {"N": "0.000"}:
            del routes.aws.around
            routes.deploy()
            send(routes)
        return apply()

    routes.deploy(APP + "max_per_second = 1")
    send(routes)
    routes.aws.around = add_one_at_the_release
    routes.work()
    assert (routes.aws.invoked, len(routes.times)) == (["app"], 2)


def test_a_worker_tells_the_routers_that_the_app_is_slow(routes):
    fill_backlog(routes, 1)
    routes.app.answer = lambda *_: routes.clock.sleep(3) or 200
    routes.work()
    send(routes)
    assert (len(routes.app.requests), len(routes.backlog())) == (1, 1)


def test_a_slow_app_is_waited_for_once_by_all_routers(routes):
    routes.app.answer = lambda *_: routes.clock.sleep(3) or 200
    send(routes, 3)
    routes.deploy()
    send(routes, 3)
    assert (len(routes.app.requests), len(routes.backlog())) == (1, 5)
    routes.app.answer = lambda *_: 200
    routes.work()
    routes.clock.sleep(300)
    send(routes)
    assert (len(routes.app.requests), routes.backlog()) == (7, [])


def test_a_removed_routes_backlog_goes_to_the_main_queue_even_if_it_was_paused(routes):
    routes.status = 503, {"Retry-After": "7200"}
    send(routes, body=bytes(range(256)) * 8192)
    routes.accept(body=b"still on the routing queue")
    control(routes, paused_at=1)
    routes.deploy(GITHUB)
    routes.poll()
    routes.work()
    assert [len(each.body) for each in routes.world.queued] == [26, 1 << 21]
    assert routes.backlog() == []


@pytest.mark.parametrize(("url", "labels"), [(ROUTING, {}), (SLOW, {"since": "1789740000000"})])
def test_what_an_earlier_release_left_on_either_queue_keeps_its_age(routes, url, labels):
    routes.accept()
    (message,) = routes.on(ROUTING)
    routes.aws.queues[ROUTING].clear()
    named = attributes(**message.labels, **labels)
    for routes.status in (200, 500):
        routes.aws.sqs.send_message(QueueUrl=url, MessageBody=message.body, MessageAttributes=named)
        routes.on(url)[0].receives = 70
        routes.poll(url)
    assert (len(routes.times), routes.on(url)) == (2, [])
    assert (len(routes.on(DEAD)), len(routes.backlog())) == ((1, 0) if labels else (0, 1))


@pytest.mark.parametrize("url", [ROUTING, SLOW])
def test_with_s3_down_a_retry_waits_on_the_queue(routes, url):
    routes.status = 500
    routes.accept()
    routes.aws.queues[url] = routes.aws.queues.pop(ROUTING)
    routes.aws.failing = {"put_object"}
    routes.poll(url)
    routes.clock.time, routes.status = routes.on(url)[0].visible_at, 200
    routes.poll(url)
    assert (routes.times[1] - routes.times[0], routes.on(url)) == (25, [])


def test_a_message_whose_body_is_gone_becomes_a_dead_letter(routes):
    routes.accept(body=bytes(range(256)) * 8192)
    routes.aws.objects.clear()
    routes.poll()
    (dead,) = routes.on(DEAD)
    assert (dead.labels["error"], routes.on(ROUTING)) == ("its body is gone from S3", [])


@pytest.mark.parametrize("call", ["put_object", "delete_object"])
def test_a_worker_that_cannot_keep_its_backlog_stops_and_loses_nothing(routes, call):
    routes.status = 500
    send(routes)
    routes.aws.failing = {call}
    with pytest.raises(ClientError):
        routes.work()
    assert (len(routes.times), bool(routes.backlog())) == (2, True)


@pytest.mark.parametrize("status", [200, 500])
def test_an_entry_that_cannot_be_deleted_is_neither_sent_again_nor_multiplied(routes, status):
    routes.status = 500
    send(routes)
    routes.status, routes.aws.failing = status, {"delete_object"}
    for _ in range(5):
        with pytest.raises(ClientError):  # so that an alarm fires
            routes.work()
        routes.clock.sleep(60)
    routes.status, routes.aws.failing = 200, set()
    routes.work_until_empty()
    assert len(routes.times) == (2 if status == 200 else 3)


def test_an_unforeseen_error_repeats_no_other_message_of_its_batch(routes):
    def break_downloads(name, parameters, apply):
        if name == "get_object":
            raise SSLError  # the SDK does not wrap this one while it streams a body
        return apply()

    routes.accept(body=bytes(range(256)) * 8192)
    routes.accept(body=b"small")
    large, routes.aws.around = routes.on(ROUTING)[0], break_downloads
    routes.poll()
    assert (routes.on(ROUTING), len(routes.times)) == ([large], 1)
    assert routes.reports[0].faults == ["RouteFailed: SSLError"]


def test_what_cannot_be_read_holds_nothing_up(routes):
    routes.deploy(APP + "max_per_second = 100")
    named = attributes(route="app")
    routes.aws.sqs.send_message(QueueUrl=ROUTING, MessageBody="damaged", MessageAttributes=named)
    send(routes, 2)
    routes.aws.objects["bucket", routes.backlog()[0].name] = b"damaged too"
    routes.work()
    assert (len(routes.times), len(routes.on(DEAD)), len(routes.backlog())) == (1, 1, 1)


def test_with_the_table_down_a_delivery_goes_once_and_at_once(routes):
    routes.accept()
    routes.aws.failing, began = {"update_item", "get_item"}, routes.clock.now()
    routes.aws.failing.add("batch_execute_statement")
    routes.poll()
    assert (routes.times, routes.on(ROUTING), routes.backlog()) == ([began], [], [])
    assert routes.reports[0].metrics == {"Routed": 1, "RecordFailed": 1, "ControlsFailed": 1}


def test_a_record_that_fails_repeats_no_retry(routes):
    routes.status = 500
    send(routes)
    routes.status = 200

    def fail_records(name, parameters, apply):
        if "route_state" in parameters.get("UpdateExpression", ""):
            raise aws_error("InternalServerError")
        return apply()

    routes.aws.around = fail_records
    routes.work()
    assert (len(routes.times), routes.backlog()) == (2, [])


def test_a_worker_from_before_a_deploy_makes_way(routes):
    routes.status = 500
    send(routes)
    sleep = routes.clock.sleep

    def deploy_meanwhile(seconds):
        if routes.clock.sleep == sleep:
            return sleep(seconds)
        routes.clock.sleep = sleep
        routes.deploy(APP + "max_per_second = 0.1")
        routes.status = 200
        send(routes, 5)
        # On one clock the two cannot overlap, so the new one is cut off where it starts to wait.
        routes.clock.sleep = lambda _: throw(Died)
        with suppress(Died):
            routes.work()
        routes.clock.sleep = sleep
        return sleep(5)

    routes.clock.sleep = deploy_meanwhile
    routes.work()
    assert len(routes.times) == 1
    routes.work_until_empty()
    assert [later - earlier >= 10 for earlier, later in pairwise(routes.times[1:])] == [True] * 5


def throw(error):
    raise error


def test_a_pause_is_read_even_just_after_a_record_has_failed(routes):
    send(routes)
    control(routes, paused_at=routes.clock.now())
    routes.clock.sleep(600)
    bookkeeping = routes.router._attempts.bookkeeping()
    routes.aws.around = lambda *_: throw(ReadTimeoutError(endpoint_url=""))
    with pytest.raises(ReadTimeoutError):
        RouteControls(bookkeeping, "routes").read("another")
    del routes.aws.around
    send(routes, 3)
    assert (len(routes.times), len(routes.backlog())) == (1, 3)


def test_a_resume_with_nothing_waiting_does_not_cut_a_later_wait_short(routes):
    control(routes, retry_asked_at=1)
    routes.work()
    routes.status = 429, {"Retry-After": "7200"}
    send(routes)
    routes.work()
    assert len(routes.times) == 1


def test_lateness_is_measured_unless_the_route_is_paused(routes):
    routes.deploy(APP + "max_per_second = 1")
    send(routes)
    routes.clock.sleep(4000)
    assert start_workers(routes.aws, SETTINGS, routes.clock.now()) == 4000
    control(routes, paused_at=1)
    assert start_workers(routes.aws, SETTINGS, routes.clock.now()) == 0
    control(routes, paused_at=0, resumed_at=routes.clock.now() - 30)
    assert start_workers(routes.aws, SETTINGS, routes.clock.now()) == 30


def test_an_entry_that_was_sent_but_could_not_be_deleted_is_not_late(routes):
    routes.deploy(APP + "max_per_second = 1")
    send(routes)
    routes.aws.failing = {"delete_object"}
    with pytest.raises(ClientError):
        routes.work()
    routes.clock.sleep(4000)
    assert (len(routes.times), len(routes.backlog())) == (1, 1)
    assert start_workers(routes.aws, SETTINGS, routes.clock.now()) == 0


def test_a_reply_keeps_no_part_of_a_credential(routes):
    headers = {"authorization": "Bearer abc/def+ghi", "cookie": "session=s3ssion1; csrf=csrf9876"}
    value = {"secret": ROUTE_SECRET, "headers": headers, "secret_header": "the-token"}
    routes.aws.store("hookgate/test.routes/app", json.dumps(value))
    routes.status = 401, {}, rb"Bearer abc\/def+ghi abc%2Fdef%2Bghi s3ssion1 csrf9876 the-token"
    send(routes)
    assert routes.journey().attempts[0].reply == "Bearer" + " [removed]" * 5


def test_a_reply_keeps_no_credential_that_is_made_of_short_words(routes):
    value = {"secret": ROUTE_SECRET, "headers": {"x-passphrase": "correct horse is on a mat"}}
    routes.aws.store("hookgate/test.routes/app", json.dumps(value))
    routes.status = 401, {}, b"not correct horse is on a mat"
    send(routes)
    assert routes.journey().attempts[0].reply == "not [removed]"


def test_a_worker_stops_in_time_and_leaves_what_the_next_one_needs(routes):
    routes.deploy(APP + "max_per_second = 0.1")
    send(routes, 9)
    began = routes.clock.now()
    routes.work(seconds=75)
    left = RouteControls(routes.aws, "routes").read("app")
    assert [round(at - began) for at in routes.times] == [0, 10, 20]
    assert (left.worker_stops_at, left.next_start_at) == (began + 25, began + 30)
    assert (left.leased_until, left.worked_at) == (0, routes.clock.now())


@pytest.mark.parametrize(("stops_in", "takes_over"), [(20, True), (-10, True), (70, False)])
def test_a_worker_waits_only_for_one_that_is_about_to_stop(routes, stops_in, takes_over):
    routes.status = 500
    send(routes)
    routes.work(seconds=51)  # so that the next is not the first since a deploy
    routes.status, now = 200, routes.clock.now()
    times = {"leased_until": now + 30, "worker_stops_at": now + stops_in}
    RouteControls(routes.aws, "routes").lease("app", "another", now, **times)
    routes.work()
    assert [30 < at - now < 31 for at in routes.times[1:]] == [True] * takes_over


def test_the_first_worker_since_a_deploy_waits_for_the_old_one_to_notice(routes):
    fill_backlog(routes, 1)
    now = routes.clock.now()
    times = {"leased_until": now + 4.5, "worker_stops_at": now + 800}
    RouteControls(routes.aws, "routes").lease("app", "old", now, **times)
    routes.work()
    assert routes.times == [now + 5]


def test_a_worker_renews_its_lease_after_five_seconds_and_a_paused_one_takes_none(routes):
    def leases(work):
        written = []

        def note(name, parameters, apply):
            if "worker_id" in parameters.get("UpdateExpression", ""):
                written.append(routes.clock.now())
            return apply()

        routes.aws.around = note
        work()
        return [round(at - written[0]) for at in written]

    routes.deploy(APP + "max_per_second = 1")
    send(routes, 12)
    control(routes, paused_at=1)
    assert leases(routes.work) == []
    control(routes, paused_at=0)
    assert leases(routes.work) == [0, 6, 11, 11]  # the last lets it go


def test_retry_now_reaches_what_lies_behind_a_later_entry(routes):
    routes.status = 503, {"Retry-After": "7200"}
    send(routes)
    control(routes, retry_before=routes.clock.now())
    routes.clock.sleep(1)
    routes.status = 503, {"Retry-After": "3600"}
    send(routes)
    routes.status = 200
    routes.work()
    assert (len(routes.times), len(routes.backlog())) == (3, 1)
    assert RouteControls(routes.aws, "routes").read("app").retry_before == 0


def test_a_bug_stops_a_worker_with_an_error_that_quotes_nothing(routes):
    fill_backlog(routes, 1)
    routes.aws.get_object = lambda **_: throw(ValueError("private"))
    with pytest.raises(RuntimeError, match=r"^\['BacklogFailed: ValueError'\]$"):
        routes.work()


def test_a_retry_behind_an_entry_that_cannot_be_read_is_made_in_its_turn(routes):
    fill_backlog(routes, 1)
    routes.aws.objects["bucket", routes.backlog()[0].name] = b"damaged"
    routes.clock.sleep(5)
    routes.status = 500
    send(routes)
    routes.status = 200
    routes.work()
    assert (len(routes.times), len(routes.backlog())) == (2, 1)
