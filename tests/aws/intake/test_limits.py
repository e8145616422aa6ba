import gc
import tracemalloc

import pytest

from hookgate_cli.sending.gateway_event import gateway_event
from testkit.hostile import HOSTILE, LIMIT
from testkit.senders import NOW, OTHER_SEED, SEED


@pytest.mark.parametrize("case", HOSTILE)
@pytest.mark.slow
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


@pytest.mark.parametrize("seed", [SEED, OTHER_SEED], ids=["repeats", "forgeries"])
def test_no_body_waits_for_the_garbage_collector(world, seed):
    world.store("stripe").send("stripe", body=b"x" * 2**20)
    gc.disable()
    tracemalloc.start()
    try:
        for _ in range(10):
            world.send("stripe", body=b"x" * 2**20, seed=seed)
        assert tracemalloc.get_traced_memory()[0] < 2**20
    finally:
        tracemalloc.stop()
        gc.enable()
