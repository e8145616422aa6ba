"""CPU time and the cache's memory, with 100 and 10,000 tenants, on the in-memory AWS."""

import gc
import random
import statistics
import time
import tracemalloc

from hookgate_cli.sending.gateway_event import gateway_event
from testkit.fake_aws import FakeAws, FakeClock
from testkit.senders import deliver
from testkit.world import World

DELIVERIES, ROUNDS = 2000, 5


def event(world: World, tenant: int, n: int) -> object:
    sent = deliver("acrity", n, seed=b"%040d" % tenant)
    return gateway_event(f"shops/t{tenant}", sent, world.clock.now())


def with_tenants(count: int) -> tuple[World, float]:
    """Each has had a delivery. Also gives the megabytes that the receiver's cache then holds."""
    toml = '[sources.shops]\nscheme = "acrity"\ntenants = true'
    world = World(toml, aws=FakeAws(FakeClock(), validate=False))
    for tenant in range(count):
        world.administer(action="set", source="shops", tenant=f"t{tenant}", secret=f"{tenant:040}")
    tracemalloc.start()
    for tenant in range(count + 5000):  # the last 5,000 are made up
        world.receive(event(world, tenant, 0))
    gc.collect()
    before = tracemalloc.get_traced_memory()[0]
    world.inbox = world.container()  # which frees the cache
    gc.collect()
    held = before - tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    for tenant in range(count):
        world.receive(event(world, tenant, 0))
    return world, held / 1e6


def microseconds(world: World, count: int, round_: int) -> float:
    first = 1 + round_ * DELIVERIES
    events = [event(world, random.randrange(count), first + n) for n in range(DELIVERIES)]
    began = time.process_time()
    outcomes = {world.receive(each).outcome for each in events}
    assert outcomes == {(200, "queued")}, outcomes
    return (time.process_time() - began) / DELIVERIES * 1e6


def report() -> None:
    print()
    random.seed(1)
    worlds = {count: with_tenants(count) for count in (100, 10_000)}
    times: dict[int, list[float]] = {count: [] for count in worlds}
    for round_ in range(ROUNDS):  # in turns, so that a busy moment hits both
        for count, (world, _) in worlds.items():
            times[count].append(microseconds(world, count, round_))
    for count, (_, megabytes) in worlds.items():
        took = statistics.median(times[count])
        print(f"{count:>6} tenants: {took:.0f} µs a delivery, {megabytes:.1f} MB cached")
