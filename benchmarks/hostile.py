"""How long the costliest requests take, at three sizes."""

import time
import tracemalloc

from hookgate import SignedRequest
from hookgate_cli.sending.gateway_event import gateway_event
from testkit.costly import ALL_SCHEMES, awkward_secrets, costly_requests, world_for
from testkit.hostile import HOSTILE, LIMIT
from testkit.senders import NOW
from testkit.world import World


def milliseconds(case: str, size: int) -> float:
    source, request, _ = HOSTILE[case](size)
    event, world = gateway_event(source, request, NOW), World().store(source)
    began = time.process_time()
    world.receive(event)
    return (time.process_time() - began) * 1000


def cost(world: World, name: str, request: SignedRequest) -> tuple[float, float]:
    """CPU ms, and then MiB of allocations, each on an empty stack."""
    event, found = gateway_event(name, request, NOW), []
    for is_traced in (False, True):
        world.aws.items.clear()
        if is_traced:
            tracemalloc.start()
        began = time.process_time()
        world.receive(event)
        took = (time.process_time() - began) * 1000
        found.append(tracemalloc.get_traced_memory()[1] / 2**20 if is_traced else took)
        tracemalloc.stop()
    return found[0], found[1]


def costs_for_every_scheme(size: int) -> dict[str, tuple[float, float]]:
    found = {}
    for name in ALL_SCHEMES:
        for title, request in costly_requests(world_for(name).sources[name], size):
            found[f"{name}: {title}"] = cost(world_for(name), name, request)
    for secret, body in awkward_secrets(size):
        request = SignedRequest({"X-Hookgate-Token": secret}, body, None, "POST")
        world = world_for("token").store("token", secret)
        found[f"token: a secret of {secret[:4]}..."] = cost(world, "token", request)
    return found


def report_every_scheme() -> None:
    small, large = costs_for_every_scheme(LIMIT // 10), costs_for_every_scheme(LIMIT)
    print(f"\nThe costliest of {len(large)} requests: CPU ms at 0.4 and 4 MiB, and MiB allocated")
    by_time = sorted(large, key=lambda case: -large[case][0])
    by_memory = sorted(large, key=lambda case: -large[case][1])
    for case in dict.fromkeys(by_time[:8] + by_memory[:4]):
        print(f"{case[:76]:<78}{small[case][0]:>6.0f}{large[case][0]:>6.0f}{large[case][1]:>6.0f}")


def report() -> None:
    print(f"\n{'Hostile requests, best of 5, CPU ms':<38}{'1 MiB':>10}{'2 MiB':>10}{'4 MiB':>10}")
    for case in HOSTILE:
        best = [min(milliseconds(case, LIMIT // part) for _ in range(5)) for part in (4, 2, 1)]
        print(f"{case:<38}" + "".join(f"{each:>10.0f}" for each in best))
