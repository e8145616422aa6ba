"""How long the costliest requests take, at three sizes."""

import time

from hookgate_cli.gateway_event import gateway_event
from testkit.hostile import HOSTILE, LIMIT
from testkit.senders import NOW
from testkit.world import World


def milliseconds(case: str, size: int) -> float:
    source, request, _ = HOSTILE[case](size)
    event, world = gateway_event(source, request, NOW), World().store(source)
    began = time.process_time()
    world.receive(event)
    return (time.process_time() - began) * 1000


def report() -> None:
    print(f"\n{'Hostile requests, best of 5, CPU ms':<38}{'1 MiB':>10}{'2 MiB':>10}{'4 MiB':>10}")
    for case in HOSTILE:
        best = [min(milliseconds(case, LIMIT // part) for _ in range(5)) for part in (4, 2, 1)]
        print(f"{case:<38}" + "".join(f"{each:>10.0f}" for each in best))
