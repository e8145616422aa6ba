"""`make load`: 5,000 deliveries over HTTP into the deployed local stack, 16 at a time."""

import hmac
import json
import random
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from hookgate.aws import read_message
from scripts.local_stack import build_and_deploy, post, running_emulator
from testkit.app_server import app_server

TOTAL, AT_ONCE, SECRET = 5000, 16, "the-load-tests-secret"
REPEATS, FORGED = TOTAL // 5, TOTAL // 10
HONEST = TOTAL - REPEATS - FORGED


def plan() -> list[tuple[int, bool]]:
    """Each delivery's number, and whether it is forged. Half of the copies race their original."""
    rng = random.Random(1)
    timed = [(float(n), n, False) for n in range(HONEST)]
    for forged in [False] * REPEATS + [True] * FORGED:
        n = rng.randrange(HONEST)
        timed.append((n + rng.uniform(-1, rng.choice([1, 500])), n, forged))
    return [(n, forged) for _, n, forged in sorted(timed)]


def body_of(n: int, forged: bool) -> bytes:
    return b'{"n": %d, "forged": %d}' % (n, forged)


def deliver(url: str, delivery: tuple[int, bool]) -> list[str]:
    """Every reply that it got, retrying on 503."""
    body, key = body_of(*delivery), b"a guess" if delivery[1] else SECRET.encode()
    headers = {"Content-Type": "application/json", "X-ACR-Delivery": str(delivery[0])}
    headers["X-ACR-Signature-256"] = "sha256=" + hmac.new(key, body, "sha256").hexdigest()
    replies = []
    for _ in range(60):
        status, outcome = post(url, headers, body)
        replies.append(f"{status} {outcome}")
        if status != 503:
            break
        time.sleep(1)
    return replies


def main(*, routed: bool) -> bool:
    """Whether anything went wrong."""
    with (
        running_emulator() as emulator,
        app_server() as sound,
        app_server(refuse) as down,
    ):
        routes = {"main": "queue", "sound": sound.url, "failing": down.url} if routed else {}
        tables = "".join(f'[routes.{name}]\nto = "{to}"\n' for name, to in routes.items())
        source = f'[sources.acrity]\nscheme = "acrity"\ntenants = {str(routed).lower()}\n'
        stack = build_and_deploy(emulator, source + tables, Tenants=str(routed).lower())
        for name in routes:
            stack.set_route_secret(name, "whsec_" + "A" * 32)
        url = stack.url("acrity/acme" if routed else "acrity")
        if routed:
            request = {"action": "set", "source": "acrity", "tenant": "acme", "secret": SECRET}
            emulator.client("lambda").invoke(
                FunctionName=stack.outputs["TenantFunctionArn"], Payload=json.dumps(request)
            )
        else:
            stack.set_secret("acrity", SECRET)
        replies: Counter[str] = Counter()
        began = time.monotonic()
        with ThreadPoolExecutor(AT_ONCE) as pool:
            for done, got in enumerate(pool.map(partial(deliver, url), plan()), 1):
                replies.update(got)
                if done % 1000 == 0:
                    print(f"{done} sent in {time.monotonic() - began:.0f} s", flush=True)
        while routed and len(sound.requests) < HONEST and time.monotonic() - began < 1800:
            time.sleep(1)
        forwarded, took = Counter(each.body for each in sound.requests), time.monotonic() - began
        queued = Counter(read_message(text).body for text in stack.drain())
    honest = {body_of(n, False) for n in range(HONEST)}
    lost, foreign = len(honest - queued.keys()), len(queued.keys() - honest)
    print(f"\nSent {HONEST} honest deliveries, {REPEATS} repeats and {FORGED} forgeries. Replies:")
    for reply, count in sorted(replies.items()):
        print(f"{count:>7}  {reply}")
    print(f"On the queue: {queued.total()}. Lost: {lost}. Forgeries: {foreign}.", end=" ")
    print(f"Duplicates: {queued.total() - len(queued)}.")
    if routed:
        missing, twice = len(honest - forwarded.keys()), forwarded.total() - len(forwarded)
        print(
            f"The sound app had {len(forwarded)} after {took:.0f} s: {missing} lost, {twice} twice."
        )
        print(f"The failing app refused {len(down.requests)} attempts meanwhile.")
    return bool(lost or foreign or (routed and forwarded.keys() != honest))


def refuse(*_: object) -> int:
    return 503


if __name__ == "__main__":
    went_wrong = main(routed=False)
    print("\nAgain, as a tenant, and routed to the main queue, a sound app and a failing one.")
    sys.exit(main(routed=True) or went_wrong)
