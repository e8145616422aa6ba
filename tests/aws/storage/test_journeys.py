"""The record of a delivery's attempts."""

import pytest

from hookgate.aws.storage.backlog import Job
from hookgate.aws.storage.journeys import Attempt, Journey, Journeys, journey_of
from hookgate.aws.storage.message import Message


def job(key="key", at="2026-01-02", kind="paid", delivery_id="evt_1"):
    message = Message(key, "shop", delivery_id, kind, at, "POST", None, {}, b"{}", tenant="acme")
    return Job("app", "1", message)


def record(journeys, job, state, kept_seconds, attempt):
    journeys.merge([journey_of(job, state, attempt, 0, 0)], kept_seconds)


@pytest.fixture
def journeys(world):
    return Journeys(world.aws, "routes", world.clock)


@pytest.mark.parametrize(("kind", "delivery_id"), [("paid", "evt_1"), (None, None)])
def test_both_ways_of_recording_give_the_same_journey(journeys, kind, delivery_id):
    attempt = Attempt(1.5, 200, None, 20)
    record(journeys, job("alone", "then", kind, delivery_id), "delivered", 60, attempt)
    new = journey_of(job("together", "then", kind, delivery_id), "delivered", attempt, 0, 0)
    assert (journeys.add_new([new], 60), journeys.add_new([new], 60)) == ([], [new])
    for key in ("alone", "together"):
        facts = ("shop", "then", kind, delivery_id, None, (attempt,), "acme")
        assert journeys.of(key) == [Journey(key, "app", "delivered", *facts)]


def test_a_long_type_or_id_is_cut(journeys):
    record(journeys, job(kind="t" * 257, delivery_id="i" * 257), "waiting", 60, None)
    (journey,) = journeys.of("key")
    assert max(len(journey.event_type), len(journey.delivery_id)) <= 256


def test_the_first_attempt_and_the_latest_nine_are_kept(journeys):
    for at in range(5, 16):
        record(journeys, job(), "retrying", 60, Attempt(at, 500))
    assert [each.at for each in journeys.of("key")[0].attempts] == [5, *range(7, 16)]


def test_the_index_holds_what_is_undelivered_in_order_of_arrival(journeys):
    def keys(since="", until="", **options):
        return "".join(each.key for each in journeys.in_state("retrying", since, until, **options))

    for key, day in zip("bacd", "2134", strict=True):
        record(journeys, job(key, f"2026-01-0{day}"), "retrying", 60, None)
    record(journeys, job("d", "2026-01-04"), "delivered", 60, Attempt(1, 200))
    assert (keys(), keys(newest_first=True)) == ("abc", "cba")
    assert (keys("2026-01-02"), keys("", "2026-01-03")) == ("bc", "ab")
    journeys.clients.calls.clear()
    assert (keys("2026-01-03", "2026-01-02"), journeys.clients.calls) == ("", [])


def test_many_are_read_a_hundred_at_a_time_and_none_that_dynamodb_puts_off_is_missed(journeys):
    def read_only_sixty(RequestItems):
        request = RequestItems["routes"]
        sizes.append(len(request["Keys"]))
        reply = usual({"routes": {**request, "Keys": request["Keys"][:60]}})
        rest = {"routes": {**request, "Keys": request["Keys"][60:]}}
        return reply | {"UnprocessedKeys": rest if sizes[-1] > 60 else {}}

    for n in range(101):
        record(journeys, job(str(n)), "waiting", 60, None)
    sizes, usual, began = [], journeys.clients.batch_get_item, journeys.clock.now()
    journeys.clients.batch_get_item = read_only_sixty
    found = list(journeys.of_many((str(n), "app") for n in range(101)))
    assert (len({each.key for each in found}), sizes) == (101, [100, 40, 1])
    assert 0 < journeys.clock.now() - began < 1


def test_a_state_is_spread_over_four_keys_of_the_index_of_which_one_is_the_released_one(journeys):
    for n in range(40):
        record(journeys, job(str(n), f"2026-01-01T{n:02}"), "waiting", 60, None)
    keys = {item["undelivered_state"]["S"] for item in journeys.clients.route_items.values()}
    assert keys == {"waiting", "waiting#1", "waiting#2", "waiting#3"}
    found = [(each.key, each.state) for each in journeys.in_state("waiting", "", "")]
    assert found == [(str(n), "waiting") for n in range(40)]
