"""The router under Lambda's poller, with one app that is sound and one that is not."""

from collections import Counter
from contextlib import suppress

from hookgate.aws import read_message
from hookgate.aws.runtime.http import Reply
from hookgate.aws.runtime.report import Report
from router_attempts import Attempts
from router_targets import Targets
from testkit.fake_aws import Died

ROUTES = {
    "sound": "https://sound.test/",
    "shaky": "https://shaky.test/",
    "bus": "bus",
    "main": "queue",
}


class Routing:
    def __init__(self, schedule):
        self.schedule, self.clock, self.aws = schedule, schedule.clock, schedule.world.aws
        self.settings = settings = schedule.world.settings
        self.lanes = (settings.routing_queue_url, settings.slow_queue_url)
        for name in ("sound", "shaky"):
            self.aws.store(f"hookgate/test.routes/{name}", "whsec_" + "A" * 32)
        targets = Targets(schedule.world.sources, settings, self.aws, self.clock, self.post)
        self.attempts = Attempts(targets, settings, self.aws, self.clock, schedule.random.random)
        self.mends_at = self.clock.now() + schedule.random.choice(
            [0] * 9 + [600] * 20 + [4 * 86400]
        )
        self.hangs, self.taken = schedule.random.random() < 0.5, Counter()

    def post(self, request, seconds):
        route = request.url.removeprefix("https://").partition(".")[0]
        if route == "shaky" and self.clock.now() < self.mends_at:
            if self.hangs:
                self.clock.sleep(seconds)
                raise TimeoutError
            return Reply(503)
        self.taken[route, request.body[:40]] += 1
        return Reply(200)

    @property
    def waiting(self):
        return [each for url in self.lanes for each in self.aws.queues[url].values()]

    def run(self):
        while waiting := self.waiting:
            self.clock.sleep(max(0.1, min(each.visible_at for each in waiting) - self.clock.now()))
            for url in self.lanes:
                self.aws.poll(url, lambda records: list(map(self.handle, records)))

    def handle(self, record):
        self.schedule.network.begin(60)
        self.schedule.seen["attempts by the router"] += 1
        with suppress(Died):
            return self.attempts.handle(record, Report())
        return False

    def check(self, bodies, is_faultless):
        """Each accepted body must have reached each route, or that route's dead letters."""
        for entry in self.aws.bus:
            self.taken["bus", self.start_of(entry["Detail"])] += 1
        for each in self.aws.queues[self.settings.route_dead_letter_url].values():
            self.taken[each.labels["route"], self.start_of(each.body)] += 1
            self.schedule.seen["dead letters of routes"] += 1
            if each.labels["route"] != "shaky":
                yield "a sound route was given up"
        for count in (
            self.taken[route, body[:40]] for body in bodies for route in ROUTES if route != "main"
        ):
            if not count:
                yield "a delivery reached neither its route nor the dead letters"
            elif count > 1 and is_faultless:
                yield "one route's trouble made a duplicate"

    def start_of(self, envelope):
        return read_message(envelope, s3=self.aws).body[:40]
