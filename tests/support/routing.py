"""A receiver and a router on the in-memory AWS, with a real app on loopback."""

from contextlib import contextmanager
from itertools import count

from hookgate.aws.runtime.report import Report
from router_attempts import Attempts
from router_targets import Targets
from testkit.app_server import app_server
from testkit.senders import b64
from testkit.world import QUEUED, SETTINGS, World

ROUTE_SECRET = "whsec_" + b64(b"thirty-two-bytes-for-a-route-too")
ORDERS = "arn:aws:sqs:eu-west-1:123456789012:orders.fifo"


class Routing:
    def __init__(self, aws, app, toml):
        if toml is None:  # GitHub's event type chooses the route
            toml = '[sources.github]\nscheme = "github"\n'
            for name, to in {
                "app": "{url}",
                "bus": "bus",
                "orders": ORDERS,
                "main": "queue",
            }.items():
                toml += f'[routes.{name}]\nevents = ["{name}*", "all"]\nto = "{to}"\n'
        self.world, self.app = World(toml.replace("{url}", app.url), aws=aws), app
        self.aws, self.clock, self.reports = self.world.aws, self.world.clock, []
        for name in self.world.sources:
            if f"hookgate/test/{name}" not in self.aws.secrets:
                self.world.store(name)
        self.aws.store("hookgate/test.routes/app", ROUTE_SECRET)
        self.targets = Targets(self.world.sources, SETTINGS, self.aws, self.clock)
        self.attempts = Attempts(self.targets, SETTINGS, self.aws, self.clock, lambda: 1)
        self.numbers = count(1000)

    def accept(self, kind, **options):
        headers = {"X-GitHub-Event": kind, **options.pop("headers", {})}
        assert self.world.send("github", next(self.numbers), headers=headers, **options) == QUEUED

    def poll(self, url=SETTINGS.routing_queue_url):
        def function(records):
            self.reports += (reports := [Report() for _ in records])
            return list(map(self.attempts.handle, records, reports))

        return self.aws.poll(url, function)

    def on(self, url):
        return list(self.aws.queues[url].values())


@contextmanager
def routing(aws=None, toml=None):
    with app_server() as app:
        yield Routing(aws, app, toml)
