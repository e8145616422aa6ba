"""All of routing at once, on the simulation's clock, with calls that take time."""

import bisect
from collections import defaultdict
from dataclasses import replace
from itertools import count

from hookgate.aws import Message
from hookgate.aws.runtime.http import HttpReply
from hookgate.aws.storage.backlog import Backlog, Job
from hookgate.aws.storage.message import whole_envelope
from hookgate.aws.storage.outbox import attributes
from hookgate.aws.storage.route_controls import RouteControls
from testkit.fake_aws import SERVICE_OF, FakeAws
from testkit.simulation.lambdas import Lambdas, virtual_locks
from testkit.simulation.scheduler import Scheduler
from testkit.world import SETTINGS, World
from tests.support.routing import GITHUB, ROUTE_SECRET

MESSAGE = Message("", "github", None, None, "2026-01-01T00:00:00.000Z", "POST", None, {}, b"")


def routes_toml(**options):
    tables = (
        f'[routes.{name}]\nto = "https://{name}/"\n{text}\n' for name, text in options.items()
    )
    return GITHUB + "".join(tables)


class VirtualStack:
    """Times are in seconds from the start."""

    def __init__(self, concurrency=2, **options):
        """Each keyword names a route, and gives its further options."""
        self.clock, self.numbers = Scheduler(), count()
        self.began, self.aws = self.clock.now(), FakeAws(self.clock, validate=False)
        self.world = World(routes_toml(**options), aws=self.aws)
        for name in options:
            self.aws.store(f"hookgate/test.routes/{name}", ROUTE_SECRET)
        self.lambdas = Lambdas(self.world, self.post, lambda: 0.5, concurrency=concurrency)
        self.backlog, self.controls = Backlog(self.aws, "bucket"), RouteControls(self.aws, "routes")
        self.requests, self.delivered = defaultdict(list), defaultdict(list)
        self.answer = lambda route, body: (200, 0.05)  # the status, and the seconds that it takes
        self.s3_seconds = lambda: 0.02

    @property
    def now(self):
        return self.clock.now() - self.began

    def post(self, request, seconds, keep_connection, wait_for_turn):
        wait_for_turn()
        route, at = request.url.split("/")[2], self.now
        self.requests[route].append(at)
        status, takes = self.answer(route, request.body)
        self.clock.sleep(min(takes, seconds))
        if takes > seconds:
            raise TimeoutError
        if status == 200:
            self.delivered[route].append((at, request.body))
        return HttpReply(status)

    def message(self, body):
        number = next(self.numbers)
        return replace(MESSAGE, key=f"{number:x}".zfill(64)[::-1], body=body or b"%d" % number)

    def arrive(self, route="app", body=b""):
        envelope, labels = whole_envelope(self.message(body)), attributes(route=route)
        self.aws.send_message(SETTINGS.routing_queue_url, envelope, MessageAttributes=labels)

    def traffic(self, per_second, seconds, route="app"):
        def send():
            for _ in range(round(per_second * seconds)):
                self.arrive(route)
                self.clock.sleep(1 / per_second)

        self.clock.start(0, send)

    def fill(self, number, route="app"):
        for _ in range(number):
            self.backlog.add(Job(route, "id", self.message(b"")), self.began - 1, self.began - 1)

    def at(self, seconds, work, *arguments):
        self.clock.start(seconds, work, *arguments)

    def run(self, seconds):
        def after_its_wait(name, parameters, apply):
            self.clock.sleep(self.s3_seconds() if SERVICE_OF[name] == "s3" else 0.006)
            return apply()

        self.aws.around, self.lambdas.ends_at = after_its_wait, self.began + seconds
        self.clock.start(0, self.lambdas.tend)
        with virtual_locks(self.clock):
            self.clock.run()
        del self.aws.around

    def between(self, start, end, route="app"):
        """How many requests there were."""
        return sum(start <= at < end for at in self.requests[route])

    def most_in_a_second(self, route="app"):
        times = sorted(self.requests[route])
        return max(bisect.bisect_right(times, at + 1) - n for n, at in enumerate(times))

    def bodies(self, route="app"):
        return sorted(body for _, body in self.delivered[route])
