"""What is measured. Each scenario gets a cloud and functions of its own."""

import bisect
import itertools
import json
import math
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from benchmarks.drain.cloud import APP_SECONDS, CALL_SECONDS, Cloud
from benchmarks.drain.functions import Functions
from benchmarks.endpoint import ROUTE_SECRET
from benchmarks.receivers import json_body
from hookgate.aws import Message
from hookgate.aws.routing.hints import Hint, HintResult
from hookgate.aws.routing.lease import Lease
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.storage.message import whole_envelope
from hookgate.aws.storage.outbox import attributes
from testkit.world import SETTINGS

BODY = json_body(8192)
WARM_UP_SECONDS, MEASURED_SECONDS = 12, 15


class Stack(NamedTuple):
    cloud: Cloud
    functions: Functions

    def arrive(self, route: str = "app") -> None:
        """As the receiver leaves a delivery."""
        self.cloud.call(
            "send_message",
            QueueUrl=SETTINGS.routing_queue_url,
            MessageBody=whole_envelope(new_message()),
            MessageAttributes=attributes(route=route),
        )

    def fill_backlog(self, count: int, route: str = "app") -> None:
        """In the released format: an object and a `waiting` record for each."""
        since = round(time.time() * 1000) - count
        for at in range(since, since + count):
            message = new_message()
            name = f"backlog/{route}/{at},{at},0,{message.key},{uuid.uuid4()}"
            self.cloud.aws.objects["bucket", name] = whole_envelope(message).encode()
            item = {"pk": message.key, "sk": route, "arrival": f"{message.received_at},github,"}
            item |= {"event_type": "push", "delivery_id": message.key[:32]}
            item |= {"route_state": "waiting", "undelivered_state": "waiting"}
            numbers = {"next_attempt_at": {"N": "0"}, "expires_at": {"N": str(at)}}
            self.cloud.call("put_item", Item={k: {"S": v} for k, v in item.items()} | numbers)

    def start_backlog(self) -> None:
        self.functions.invoke_backlog_function(json.dumps({"route": "app", "lease": ""}).encode())

    def unrecorded(self) -> int:
        """Of the requests that reached the app, less the last three seconds'."""
        settled = [key for at, key in self.cloud.arrivals if at < time.time() - 3]
        items = self.cloud.aws.route_items
        return sum("attempts" not in items.get((key, "app"), {}) for key in settled)


def new_message() -> Message:
    name, headers = uuid.uuid4().hex, {"content-type": "application/json"}
    facts = ("github", name, "push", "2026-01-01T00:00:00.000Z", "POST", None)
    return Message(name * 2, *facts, headers, BODY)


@contextmanager
def stack_of(
    tree: Path, routes: tuple[str, ...] = ("app",), options: str = "", **parameters: int
) -> Iterator[Stack]:
    with tempfile.TemporaryDirectory() as folder, Cloud(Path(folder)) as cloud:
        threading.Thread(target=cloud.serve_forever, daemon=True).start()
        sources, tables = Path(folder) / "sources.toml", ['[sources.github]\nscheme = "github"']
        for name in routes:
            tables.append(f'[routes.{name}]\nto = "{cloud.url}/app"\n{options}')
            cloud.aws.store(f"hookgate/test.routes/{name}", ROUTE_SECRET)
        sources.write_text("\n".join(tables))
        try:
            with Functions(tree, cloud, sources, **parameters) as functions:
                yield Stack(cloud, functions)
        finally:
            cloud.shutdown()


class Flow(NamedTuple):
    per_second: float
    router_ms: float  # of CPU, for each delivery
    backlog_function_ms: float
    unrecorded: int

    @property
    def cpu_ms(self) -> float:
        return self.router_ms + self.backlog_function_ms


def _measure(stack: Stack, seconds: float = MEASURED_SECONDS) -> Flow:
    def reading() -> list[float]:
        cpu = [stack.functions.cpu_seconds(name) for name in stack.functions.instances]
        return [len(stack.cloud.arrivals), *cpu]

    before = reading()
    time.sleep(seconds)
    count, router, other = (now - then for now, then in zip(reading(), before, strict=True))
    return Flow(count / seconds, router / count * 1000, other / count * 1000, stack.unrecorded())


def first_attempts(tree: Path) -> Flow:
    """The routing queue always holds a few batches, and no message waits long."""
    with stack_of(tree) as stack:
        stack.functions.poll_queues()
        is_over = threading.Event()

        def keep_full() -> None:
            queue = stack.cloud.aws.queues[SETTINGS.routing_queue_url]
            while not is_over.wait(0.01):
                for _ in range(60 - len(queue)):
                    stack.arrive()

        threading.Thread(target=keep_full).start()
        try:
            time.sleep(3)
            return _measure(stack)
        finally:
            is_over.set()


def backlog(tree: Path, **parameters: int) -> Flow:
    with stack_of(tree, ("app",), "", **parameters) as stack:
        stack.fill_backlog(20_000)
        stack.functions.poll_queues()
        stack.start_backlog()
        time.sleep(WARM_UP_SECONDS)
        return _measure(stack)


def dispatcher_alone(tree: Path, **parameters: int) -> Flow:
    """Two cores cannot carry its routers, so each is a thread that deletes a hint's objects.

    One takes as long as a real router of 512 MB does, for an app that answers in 50 ms.
    """
    with stack_of(tree, ("app",), "", **parameters) as stack:
        cloud, is_over, since = stack.cloud, threading.Event(), round(time.time() * 1000)
        for at in range(since - 110_000, since):
            cloud.aws.objects["bucket", f"backlog/app/{at},{at},0,{at:064},{uuid.uuid4()}"] = BODY

        def router() -> None:
            lease = Lease(cloud.aws, SETTINGS.route_table_name, Clock())
            while not is_over.wait(CALL_SECONDS):
                for record in cloud.call("take", url=SETTINGS.slow_queue_url, count=1):
                    hint = Hint(**json.loads(record["body"]))
                    time.sleep(0.013 * len(hint.names))
                    with cloud.lock:
                        for name in hint.names:
                            cloud.aws.delete_object("bucket", name)
                            cloud.arrivals.append((math.inf, name))
                        lease.leave_result(HintResult(hint.hint_id, done=len(hint.names)))
                        cloud.aws.delete_message(SETTINGS.slow_queue_url, record["messageId"])

        for _ in range(parameters["RouterConcurrency"]):
            threading.Thread(target=router).start()
        try:
            stack.start_backlog()
            time.sleep(10)
            return _measure(stack)
        finally:
            is_over.set()


def share_by_way_of_the_backlog(tree: Path) -> float:
    """Of 1,200 deliveries at 40 a second, to an app that takes 2.1 s for one reply in 250."""
    count, replies = 1200, itertools.count()
    with stack_of(tree) as stack:
        stack.cloud.app_seconds = lambda: APP_SECONDS if next(replies) % 250 else 2.1
        stack.functions.poll_queues()
        for _ in range(count):
            stack.arrive()
            time.sleep(1 / 40)
        time.sleep(5)
        return stack.cloud.objects_written / count


def limited(tree: Path, rate: int, **parameters: int) -> tuple[int, float]:
    """The most requests in any one second, around a stall of S3, and the usual rate before it."""
    with stack_of(tree, ("app",), f"max_per_second = {rate}", **parameters) as stack:
        stack.fill_backlog(rate * 60)
        stack.functions.poll_queues()
        stack.start_backlog()
        time.sleep(WARM_UP_SECONDS)
        usual = _measure(stack).per_second
        stack.cloud.s3_stalls_until = time.time() + 2
        time.sleep(8)
        times = sorted(at for at, _ in stack.cloud.arrivals)
    return max(bisect.bisect_left(times, at + 1) - n for n, at in enumerate(times)), usual


def executions_with_five_busy_routes(tree: Path) -> int:
    routes = ("app", "b", "c", "d", "e")
    with stack_of(tree, routes, "max_per_second = 20") as stack:
        stack.functions.poll_queues()
        for route in routes * 300:
            stack.arrive(route)
            time.sleep(1 / 100)
        return stack.functions.most_at_once
