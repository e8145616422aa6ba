"""The scheduled functions: one moves parked deliveries, and one asks GitHub again."""

import json
import re
from collections import Counter
from contextlib import suppress
from email.message import Message

from catching_up.parked import Unparker
from hookgate.aws.runtime.clients import AWS_ERRORS
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.table import Table
from hookgate.aws.sender_apis.hook import ApiAnswer, Hook
from hookgate.aws.storage.outbox import Outbox
from testkit.fake_aws import Died
from testkit.github_server import entry
from watching.failed_deliveries import Sweep
from watching.ledger import Ledger


class Recovery:
    def __init__(self, schedule):
        self.schedule, self.clock, self.network = schedule, schedule.clock, schedule.network
        self.aws, self.running, self.log = schedule.world.aws, set(), []

    def keep_running(self, work):
        """A schedule, ticking only while it has something to do."""

        def run():
            work()
            self.running.discard(work)

        if work not in self.running:
            self.running.add(work)
            self.clock.start(0, run)

    def invoke(self, seconds, work):
        """Whether it ran without a fault."""
        this = self.network.begin(seconds)
        with suppress(Died, *AWS_ERRORS):
            work()
            return not (this.failed or this.lost_replies)
        return False

    def unpark(self):
        calm = 0
        while self.aws.under("parked/"):
            self.clock.sleep(60)
            is_twice = self.schedule.random.random() < 0.1
            if is_twice:
                self.clock.start(0.01, self.unpark_once, is_twice)
            self.unpark_once(is_twice)
            is_rough = self.network.is_stormy or any(map(self.network.is_down, ("sqs", "s3")))
            if (calm := 0 if is_rough else calm + 1) > 5:
                return self.schedule.violations.append("parked for five minutes after the outage")
        return None

    def unpark_once(self, is_twice):
        settings = self.schedule.world.settings
        outbox = Outbox(settings.queue_url, settings.bucket_name, settings.routing_queue_url)
        unparker = Unparker(self.aws, outbox, self.clock)
        before = Counter(self.schedule.count_arrivals())
        if not self.invoke(55, lambda: unparker.run(55, Report())) or is_twice:
            # Sent, and perhaps not deleted.
            self.schedule.excuses += self.schedule.count_arrivals() - before
        self.schedule.wake_functions()

    def note(self, n, status):
        """GitHub lists an attempt, some time after it."""
        late = self.schedule.random.choice([0, 0, 200])
        self.log.append(
            (self.clock.now() + late, entry(len(self.log), n, self.clock.now(), status))
        )
        if status != 200:
            self.keep_running(self.sweep)

    def sweep(self):
        world, name = self.schedule.world, self.schedule.source
        source, ledger = world.sources[name], Ledger(Table(self.aws, "table"), name)
        for _ in range(200):
            if not {e["guid"] for _, e in self.log} - {
                e["guid"] for _, e in self.log if e["status"] == "OK"
            }:
                return
            self.clock.sleep(600)
            hook = Hook("https://api.github.test/hook", "token", self.clock)
            hook._send = self.github
            sweep = Sweep(source, world.settings, hook, ledger, Report())
            self.invoke(480, lambda sweep=sweep: sweep.run(450))

    def github(self, method, path, headers, body, is_repeatable):
        document = {"url": "https://hooks.example.com/webhooks/github"}
        if asked := re.fullmatch(r"/deliveries/(\d+)/attempts", path):
            self.schedule.seen["redeliveries"] += 1
            self.clock.start(1, self.schedule.again, int(self.log[int(asked[1])][1]["guid"]))
        elif path.startswith("/deliveries"):
            document = [each for at, each in self.log[::-1] if at <= self.clock.now()]
        return ApiAnswer(200, Message(), json.dumps(document).encode())
