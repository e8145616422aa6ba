import tracemalloc

import pytest

from hookgate_cli.gateway_event import gateway_event
from tests.hostile import HOSTILE, LIMIT
from tests.senders import NOW


@pytest.mark.parametrize("case", HOSTILE)
def test_a_hostile_request_at_the_size_limit_stays_under_a_memory_cap(world, case):
    source, request, outcome = HOSTILE[case](LIMIT)
    event = gateway_event(source, request, NOW)
    world.store(source)
    tracemalloc.start()
    try:
        answer = world.receive(event)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert answer.outcome[1] == outcome
    assert peak < 16 * LIMIT
    assert len(str(answer.report.fields)) < 2000
    assert [each.body for each in world.queued] == [request.body] * (outcome == "queued")


def test_long_ids_that_differ_only_at_the_end_stay_distinct(world):
    world.store("stripe")
    for end in (b"1", b"2"):
        world.send("stripe", body=b'{"id":"%s"}' % (b"x" * 2**20 + end))
    assert len({(each.key, each.delivery_id) for each in world.queued}) == 2
