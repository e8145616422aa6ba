"""The routes of a schedule. One app is sound and one is not.

Meanwhile the user may pause the shaky route, limit its rate, or rename it. Hints may be lost or
doubled, and the dispatcher may die.
"""

import math
from collections import Counter
from email.message import Message
from itertools import pairwise

from hookgate import Sources
from hookgate.aws import read_message
from hookgate.aws.runtime.http import HttpReply
from hookgate.aws.storage.backlog import Backlog
from hookgate.aws.storage.route_controls import RouteControls
from testkit.simulation.lambdas import Lambdas

ROUTES = {
    "sound": "https://sound.test/",
    "bus": "bus",
    "main": "queue",
    "shaky": "https://shaky.test/",
}
PAUSED_WITHIN, RESUMED_WITHIN, RATE = 30, 120, 0.5
PROBES_A_MINUTE, MOST_EXECUTIONS = 6, 5
MOST_CALLS = 500_000  # ends a schedule that would go on for ever


def routes_toml(random):
    toml = "".join(f'\n[routes.{name}]\nto = "{to}"' for name, to in ROUTES.items())
    return toml + (f"\nmax_per_second = {RATE}" if random.random() < 0.3 else "")


class Routing:
    def __init__(self, schedule, toml):
        self.schedule, self.clock, self.aws = schedule, schedule.clock, schedule.world.aws
        self.settings, self.toml, random = schedule.world.settings, toml, schedule.random
        for name in ("sound", "shaky", "renamed"):
            self.aws.store(f"hookgate/test.routes/{name}", "whsec_" + "A" * 32)
        self.controls = RouteControls(self.aws, "routes")
        self.backlog = Backlog(self.aws, self.settings.bucket_name)
        self.lambdas = Lambdas(schedule.world, self.post, random.random, schedule.network)
        self.lambdas.skip_to = self.next_due_at
        outage = random.choice([0] * 9 + [200] * 20 + [4 * 86400])
        self.mends_at, self.is_long = self.clock.now() + outage, outage > 86400
        self.hangs, self.taken, self.starts = random.random() < 0.5, Counter(), []
        self.paused_at = self.resumed_at = self.renamed_at = math.inf
        if change := random.choice([None, None, self.pause, self.rename]):
            self.clock.start(random.choice([0, 1, 30, 310]), change)
        if random.random() < 0.4:  # the promises about time hold only while AWS is well
            schedule.network.rate, schedule.network.down = 0, None
        if random.random() < 0.3:  # enough for the route to count as down
            for delay in (0, 0, 1, 2, 3, 40):
                self.clock.start(delay, lambda: schedule.padding or schedule.deliver_once())
        self.is_rough = random.random() < 0.25
        if self.is_rough:
            self.lambdas.copies_of_hint = self.lose_or_double
            self.clock.start(random.choice([3, 25, 210]), self.kill_dispatcher)
        if outage and not self.is_long:
            self.clock.start(outage - 70, self.watch_recovery)

    @property
    def is_faultless(self):
        return self.schedule.is_faultless and not self.is_rough

    def lose_or_double(self):
        copies = self.schedule.random.choice([0, 1, 1, 1, 2])
        self.schedule.seen["hints lost"] += copies == 0
        self.schedule.seen["hints doubled"] += copies == 2
        return copies

    def kill_dispatcher(self):
        for invocation in self.lambdas.dispatchers:
            invocation.deadline = 0

    def pause(self):
        self.paused_at = self.clock.now()
        self.schedule.seen["pauses"] += 1
        self.controls.set("shaky", paused_at=self.paused_at)
        self.resumed_at = self.paused_at + self.schedule.random.choice([60, 4000, 20 * 86400])
        self.clock.start(PAUSED_WITHIN + 10, self.lambdas.tend)  # which the schedule would skip
        self.clock.sleep(self.resumed_at - self.paused_at)
        had_backlog, before = any(self.backlog.entries("shaky")), len(self.starts)
        self.controls.set("shaky", paused_at=0, resumed_at=self.resumed_at, retry_asked_at=1)
        self.clock.start(self.schedule.random.choice([0, 60]), self.lambdas.tend)
        self.clock.sleep(RESUMED_WITHIN)
        if had_backlog and len(self.starts) == before and self.is_faultless:
            self.schedule.violations.append("a resumed route did not flow")

    def rename(self):
        self.schedule.seen["renamed routes"] += 1
        self.schedule.world.sources = Sources(self.toml.replace(".shaky]", ".renamed]").encode())
        self.lambdas.deploy()
        self.renamed_at = self.clock.now()

    def watch_recovery(self):
        """From a little before the app comes back."""
        if not self.controls.read("shaky").down_since(self.clock.now() - 15):
            return
        self.schedule.seen["routes that were down"] += 1
        before = len(self.starts)
        self.clock.sleep(60)
        probes = len(self.starts) - before
        self.clock.sleep(10 + RESUMED_WITHIN)
        if not self.is_faultless or min(self.paused_at, self.renamed_at) < math.inf:
            return
        if probes > PROBES_A_MINUTE:
            self.schedule.violations.append("a route that was down got more than its probes")
        if any(each.since < self.mends_at for each in self.backlog.entries("shaky")):
            self.schedule.violations.append("a backlog did not follow when its app came back")

    def post(self, request, seconds, keep_connection, wait_for_turn):
        wait_for_turn()
        route, now = request.url.removeprefix("https://").partition(".")[0], self.clock.now()
        if route == "shaky":
            self.starts.append(now)
        if route == "shaky" and now < self.mends_at:
            headers = Message()
            if self.is_long:  # four days of probes would take long to simulate
                headers["Retry-After"] = "40000"
            elif self.hangs:
                self.clock.sleep(seconds)
                raise TimeoutError
            return HttpReply(503, headers)
        self.taken[route, request.body[:40]] += 1
        return HttpReply(200)

    def next_due_at(self):
        """The minutes before this can be skipped, as a dispatcher would end at once."""
        now, due = self.clock.now(), []
        if len(self.aws.calls) > MOST_CALLS:
            self.schedule.violations.append("a backlog was never emptied")
            self.lambdas.ends_at = now
        for route in self.backlog.routes():
            if route == "shaky" and self.paused_at <= now < self.resumed_at:
                due.append(self.resumed_at)
            elif self.is_long and self.renamed_at == math.inf:
                due.append(min(next(self.backlog.entries(route)).due_at - 60, now + 3600))
            else:
                due.append(0)
        return min(due, default=0)

    def check(self, bodies, on_main):
        """Each accepted body must have reached each route, or that route's dead letters."""
        for entry in self.aws.bus:
            self.taken["bus", self.start_of(entry["Detail"])] += 1
        for each in self.aws.queues[self.settings.route_dead_letter_url].values():
            self.taken[
                each.labels["route"].replace("renamed", "shaky"), self.start_of(each.body)
            ] += 1
            self.schedule.seen["dead letters of routes"] += 1
            if each.labels["route"] not in ("shaky", "renamed"):
                yield "a sound route was given up"
            if self.paused_at + PAUSED_WITHIN < each.sent_at < self.resumed_at + 3 * 86400:
                yield "a pause counted towards giving up"
        for body, times_on_main in zip(bodies, on_main, strict=True):
            for route in ("sound", "bus", "shaky"):
                count = self.taken[route, body[:40]]
                if route == "shaky" and self.renamed_at < math.inf:
                    count += times_on_main - 1  # the route `main` accounts for one
                if not count:
                    yield "a delivery reached neither its route nor the dead letters"
                elif count > 1 and self.is_faultless:
                    yield "one route's trouble made a duplicate"
        self.schedule.seen += self.lambdas.seen
        yield from self.check_flow()
        yield from self.check_records()

    def check_flow(self):
        if self.lambdas.seen["loops"]:
            yield "a hint started the dispatcher"
        if self.lambdas.most_at_once > MOST_EXECUTIONS and self.schedule.is_faultless:
            yield "routing took over five executions"
        gaps = [later - earlier for earlier, later in pairwise(self.starts)]
        is_limited = "max_per_second" in self.toml and self.renamed_at == math.inf
        if is_limited and min(gaps, default=math.inf) < 1 / RATE:
            yield "a route went faster than its rate"
        if self.schedule.network.rate or self.schedule.network.down == "dynamodb":
            return  # a router that cannot read the controls goes by what it last knew
        if any(self.paused_at + PAUSED_WITHIN < at < self.resumed_at for at in self.starts):
            yield "a paused route was sent something"

    def check_records(self):
        """All has ended by now, and each record must say so."""
        faults = (fault for report in self.lambdas.reports for fault in report.faults)
        if any(each.startswith("RecordLost") for each in faults):
            return  # the table and the queue failed together, so the commands say `unknown`
        logged = (report.fields for report in self.lambdas.reports if "outcome" in report.fields)
        for place in {(line["key"], line["route"]) for line in logged}:
            state = self.aws.route_items.get(place, {}).get("route_state")
            if state not in ({"S": "delivered"}, {"S": "dead"}):
                yield "a record is missing, or says that a delivery is still on its way"

    def start_of(self, envelope):
        return read_message(envelope, s3=self.aws).body[:40]
