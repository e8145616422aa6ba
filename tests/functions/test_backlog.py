"""What happens to a delivery that cannot go at once: retries, pauses, rates and removed routes."""

import json
from email.utils import formatdate
from itertools import pairwise

import pytest
from botocore.exceptions import ClientError, ReadTimeoutError
from urllib3.exceptions import SSLError

from hookgate import HookgateError
from hookgate.aws import read_message
from hookgate.aws.routing.hints import Hint
from hookgate.aws.routing.lease import Lease
from hookgate.aws.routing.schedule import tend_backlogs
from hookgate.aws.runtime.report import Report
from hookgate.aws.storage.backlog import Backlog, Job
from hookgate.aws.storage.message import Message
from hookgate.aws.storage.outbox import attributes
from hookgate.aws.storage.route_controls import RouteControls
from testkit.world import SETTINGS
from tests.support.routing import APP, GITHUB, ROUTE_SECRET, routing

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


def lateness(routes):
    report = Report()
    tend_backlogs(routes.world.sources.routes, SETTINGS, routes.aws, routes.clock, report)
    return report.metrics.get("BacklogLateSeconds", 0)


def send(routes, count=1, **options):
    for _ in range(count):
        routes.accept(**options)
    while routes.poll():
        pass


def test_a_failing_route_is_retried_for_three_days_and_nothing_stays_on_the_queue(routes):
    routes.status = 500
    send(routes)
    assert (routes.on(ROUTING), len(routes.backlog()), len(routes.aws.invoked)) == ([], 1, 1)
    routes.work_until_empty()
    gaps = [later - earlier for earlier, later in pairwise(routes.times)]
    expected = [min(25 * 2**n, 4500) + 1.25 for n in range(len(gaps))]
    assert gaps == pytest.approx(expected, abs=1.25)  # a pass over the backlog comes every 2 s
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


def fill_backlog(routes, count, **options):
    control(routes, paused_at=1)
    send(routes, count, **options)
    control(routes, paused_at=0)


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
    assert routes.journey().state == "dead"


@pytest.mark.parametrize("call", ["put_object", "delete_objects"])
def test_an_entry_that_cannot_be_moved_is_tried_once_by_each_dispatcher_and_not_lost(routes, call):
    routes.status = 500
    send(routes)
    routes.aws.failing = {call}
    with pytest.raises(HookgateError, match="stuck in the backlog"):
        routes.work()
    assert (len(routes.times), bool(routes.backlog())) == (2, True)


@pytest.mark.parametrize("status", [200, 500])
def test_an_entry_that_cannot_be_deleted_is_neither_sent_again_nor_multiplied(routes, status):
    routes.status = 500
    send(routes)
    routes.status, routes.aws.failing = status, {"delete_objects"}
    for _ in range(5):
        with pytest.raises(HookgateError, match="stuck in the backlog"):  # so that an alarm fires
            routes.work()
        routes.clock.sleep(60)
    routes.status, routes.aws.failing = 200, set()
    routes.work_until_empty()
    gaps = [later - earlier for earlier, later in pairwise(routes.times)]
    assert len(gaps) == (1 if status == 200 else 4)
    assert all(gap >= 25 * 2**n for n, gap in enumerate(gaps))  # each was a retry in its time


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
    with pytest.raises(HookgateError):  # so that an alarm fires
        routes.work()
    assert (len(routes.times), len(routes.on(DEAD)), len(routes.backlog())) == (1, 1, 1)


def test_with_the_table_down_a_delivery_goes_once_and_at_once(routes):
    routes.accept()
    routes.aws.failing, began = {"update_item", "get_item"}, routes.clock.now()
    routes.aws.failing |= {"batch_execute_statement", "batch_get_item"}
    routes.poll()
    assert (routes.times, routes.on(ROUTING), routes.backlog()) == ([began], [], [])
    metrics = [each.metrics for each in routes.reports]
    assert metrics == [{"Routed": 1}, {"RecordFailed": 1, "ControlsFailed": 1}]


def throw(error):
    raise error


def test_a_pause_is_read_even_just_after_a_record_has_failed(routes):
    send(routes)
    control(routes, paused_at=routes.clock.now())
    routes.clock.sleep(600)
    bookkeeping = routes.router._books.clients()
    routes.aws.around = lambda *_: throw(ReadTimeoutError(endpoint_url=""))
    with pytest.raises(ReadTimeoutError):
        RouteControls(bookkeeping, "routes").read("another")
    del routes.aws.around
    send(routes, 3)
    assert (len(routes.times), len(routes.backlog())) == (1, 3)


def test_lateness_is_measured_unless_the_route_is_paused(routes):
    routes.deploy(APP + "max_per_second = 1")
    send(routes)
    routes.clock.sleep(4000)
    assert lateness(routes) == 4000
    control(routes, paused_at=1)
    assert lateness(routes) == 0
    control(routes, paused_at=0, resumed_at=routes.clock.now() - 30)
    assert lateness(routes) == 30


def test_an_entry_that_was_sent_but_could_not_be_deleted_is_not_late(routes):
    routes.deploy(APP + "max_per_second = 1")
    send(routes)
    routes.aws.failing = {"delete_objects"}
    with pytest.raises(HookgateError, match="stuck in the backlog"):
        routes.work()
    routes.clock.sleep(4000)
    assert (len(routes.times), len(routes.backlog())) == (1, 1)
    assert lateness(routes) == 0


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


def test_a_retry_behind_an_entry_that_cannot_be_read_is_made_in_its_turn(routes):
    fill_backlog(routes, 1)
    routes.aws.objects["bucket", routes.backlog()[0].name] = b"damaged"
    routes.clock.sleep(5)
    routes.status = 500
    send(routes)
    routes.status = 200
    with pytest.raises(HookgateError):
        routes.work()
    assert (len(routes.times), len(routes.backlog())) == (2, 1)


def test_a_route_that_is_down_is_late_from_when_it_went_down(routes):
    routes.status = 500
    send(routes, 5)
    routes.work(seconds=400)
    assert lateness(routes) == pytest.approx(280, abs=3)


def test_a_hint_holds_no_more_bytes_than_a_router_can(routes, monkeypatch):
    monkeypatch.setattr("hookgate.aws.routing.flow.MAX_BYTES", 25_000)
    fill_backlog(routes, 20, body=b"x" * 10_000)
    hints = []
    routes.aws.on_send = lambda url, name: hints.append(json.loads(routes.on(url)[-1].body))
    routes.work()
    assert (max(len(each["names"]) for each in hints), len(routes.times)) == (3, 20)


def test_there_is_one_dispatcher_and_another_takes_over_from_a_dead_one(routes):
    fill_backlog(routes, 3)
    assert Lease(routes.aws, "routes", routes.clock).hold()
    routes.clock.sleep(59)
    routes.work()
    assert routes.times == []
    routes.clock.sleep(2)
    routes.work()
    assert (len(routes.times), routes.backlog()) == (3, [])


def test_a_dispatcher_that_has_lost_its_lease_hands_out_nothing_more(routes):
    def stall_until_another_takes_over(*_):
        routes.clock.sleep(61)
        assert Lease(routes.aws, "routes", routes.clock).hold()
        return 200

    fill_backlog(routes, 3)
    routes.app.answer = stall_until_another_takes_over
    routes.work()
    assert (len(routes.app.requests), len(routes.backlog())) == (1, 2)


def test_a_dispatcher_that_cannot_be_started_leaves_the_lease_free(routes):
    routes.status, routes.aws.failing = 500, {"invoke"}
    send(routes)
    assert routes.reports[-1].faults == ["WakeFailed: Call InternalServerError"]
    assert Lease(routes.aws, "routes", routes.clock).hold()


def test_a_dispatcher_that_fails_raises_and_leaves_the_lease_free(routes):
    fill_backlog(routes, 1)
    routes.aws.failing = {"list_objects_v2"}
    with pytest.raises(ClientError):
        routes.work()
    assert Lease(routes.aws, "routes", routes.clock).hold()


def test_an_earlier_releases_worker_is_told_to_stop_and_is_waited_for(routes):
    fill_backlog(routes, 1)
    now = routes.clock.now()
    control(routes, leased_until=now + 30, route_digest=12345)
    routes.work()
    assert [30 <= at - now < 33 for at in routes.times] == [True]
    assert routes.controls.read("app").route_digest == 0


def hint(routes, seconds=20, *, is_probe=False):
    names = [each.name for each in routes.backlog()]
    text = Hint("id", "app", names, routes.clock.now() + seconds, is_probe).text()
    routes.aws.sqs.send_message(QueueUrl=SLOW, MessageBody=text)
    routes.poll(SLOW)


@pytest.mark.parametrize("why", ["paused", "down", "late"])
def test_a_hint_is_dropped_at_no_loss(routes, why):
    routes.status = 500
    send(routes, 20 if why == "down" else 1)
    before = len(routes.times), routes.backlog()
    control(routes, paused_at=why == "paused")
    hint(routes, -1 if why == "late" else 20)
    assert ((len(routes.times), routes.backlog()), routes.on(SLOW)) == (before, [])


def test_work_from_a_hint_never_starts_the_dispatcher(routes):
    """Lambda would end such a loop after about 16 rounds."""
    fill_backlog(routes, 1)
    routes.status = 500
    hint(routes)
    assert (routes.backlog()[0].failures, routes.aws.invoked) == (1, [])


def test_a_router_starts_no_attempt_after_five_seconds_on_one_hint(routes):
    fill_backlog(routes, 9)
    routes.app.answer = lambda *_: routes.clock.sleep(2) or 200
    hint(routes)
    assert (len(routes.app.requests), len(routes.backlog())) == (3, 6)


def test_with_the_table_down_a_limited_route_gets_nothing(routes):
    routes.deploy(APP + "max_per_second = 5")
    send(routes)
    routes.aws.failing = {"update_item"}
    hint(routes)
    assert (routes.times, [each.failures for each in routes.backlog()]) == ([], [0])
    assert "ControlsFailed" in routes.reports[-1].metrics


def test_neither_a_probe_nor_a_recovery_cuts_a_retry_after_short(routes):
    routes.status = 429, {"Retry-After": "7200"}
    send(routes, 5)
    routes.work()
    routes.status = 200
    send(routes)
    assert len(routes.times) == 5
    routes.work()
    assert (len(routes.times), len(routes.backlog())) == (6, 5)


def test_a_dead_letter_that_sqs_refuses_backs_off_and_the_rest_flow(routes):
    routes.deploy(APP + "max_per_second = 1")
    routes.accept(body=b"bad")
    (old,) = routes.on(ROUTING)
    old.receives, old.sent_at = 9, old.sent_at - 4 * DAY
    routes.aws.size_limits[DEAD] = 0
    routes.app.answer = lambda request, _: 500 if request.body == b"bad" else 200
    send(routes, 3)
    routes.work()
    (left,) = routes.backlog()
    assert (len(routes.app.requests), left.due_at - left.since) == (4, pytest.approx(4500))


def test_a_paused_route_that_now_leads_to_the_main_queue_sends_its_backlog_there(routes):
    control(routes, paused_at=1)
    send(routes)
    routes.deploy(APP.replace("{url}", "queue"))
    routes.work()
    assert (len(routes.world.queued), routes.backlog()) == (1, [])


def test_a_delete_that_s3_refuses_inside_a_200_is_not_taken_for_done(routes):
    fill_backlog(routes, 1)
    errors = [{"Key": routes.backlog()[0].name, "Code": "AccessDenied"}]
    routes.aws.delete_objects = lambda **_: {"Errors": errors}
    hint(routes)
    assert [each.size for each in routes.backlog()] == [0]
    assert routes.reports[-1].faults == ["BacklogFailed: DeleteObjects AccessDenied"]


def test_the_wait_for_a_turn_is_no_part_of_the_attempt_or_of_its_timeout(routes):
    routes.deploy(APP + "max_per_second = 1\ntimeout_seconds = 1")
    send(routes)
    control(routes, next_start_at=(turn := routes.clock.now() + 3))
    hint(routes)
    assert routes.journey().attempts == ((turn, 200, None, 0, None),)


def test_a_turn_that_is_too_far_off_is_not_booked(routes):
    routes.deploy(APP + "max_per_second = 1")
    send(routes)
    control(routes, next_start_at=(turn := routes.clock.now() + 6))
    hint(routes)
    assert (routes.times, routes.controls.read("app").next_start_at) == ([], turn)


def job(key="key", at="2026-01-02", kind="paid", delivery_id="evt_1"):
    message = Message(key, "shop", delivery_id, kind, at, "POST", None, {}, b"{}", tenant="acme")
    return Job("app", "1", message)


def test_a_backlog_skips_what_is_not_ours_or_has_gone_but_not_what_s3_withholds(world):
    backlog = Backlog(world.aws, "bucket")
    world.aws.objects["bucket", "backlog/app/-stray.txt"] = b"notes"
    backlog.add(job(), due_at=20, now=10)
    (entry,) = backlog.entries("app")
    assert (entry.due_at, entry.since, backlog.read("app", entry.name)) == (20, 10, job())
    assert backlog.remove([entry.name], Report()) == []
    assert backlog.read("app", entry.name) is None
    world.aws.failing = {"get_object"}
    with pytest.raises(ClientError):
        backlog.read("app", entry.name)
