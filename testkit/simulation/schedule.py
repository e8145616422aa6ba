"""One seed's senders, forgers and thieves, and the promises that must hold among them."""

import itertools
import math
import random
from collections import Counter
from dataclasses import dataclass, field

from testkit.fake_aws import Died, FakeAws
from testkit.senders import OTHER_SEED, deliver
from testkit.simulation.network import STORM_SECONDS, Network
from testkit.simulation.operator import CHANGES, OVERLAP, Operator
from testkit.simulation.scheduler import Scheduler
from testkit.world import TIMEOUT, World

RETRY_GAPS = (0.1, 1, 5, 30, 60, 60, 60, 60)
REVOKED_WITHIN, OUTAGE_GRACE = 60, 15 * 60
# For each refusal of an honest delivery, the calls of which one must really have failed.
EXCUSES = {
    "secrets_unavailable": {"describe_secret", "get_secret_value", "get_item"},
    "queue_unavailable": {"send_message", "put_object"},
}


@dataclass
class Container:
    inbox: object
    accepted: set = field(default_factory=set)  # the secrets that it has shown that it knows
    blind_since: float = math.inf  # since when it has failed to ask Secrets Manager


class Schedule:
    def __init__(self, seed):
        self.random, self.clock = random.Random(seed), Scheduler()
        rate = self.random.choice([0, 0.05, 0.15, 0.3, 0.5])
        self.network = Network(self.random, self.clock, rate)
        self.source = self.random.choice(["github", "stripe", "acrity"])
        toml = f'[sources.{self.source}]\nscheme = "{self.source}"\noverlap_seconds = {OVERLAP}\n'
        toml += f"replay_guard = {self.random.choice(['false', 'false', 'true'])}\n"
        toml += 'rotation = "manual"' if self.source != "stripe" else ""
        self.world = World(toml, aws=FakeAws(self.clock, validate=False)).store(self.source)
        self.world.aws.around = self.network.call
        self.operator = Operator(self)
        self.padding = " " * (1 << 20) if self.random.random() < 0.02 else ""
        self.idle, self.events = [], itertools.count()
        self.excuses, self.seen, self.violations = Counter(), self.network.seen, []
        self.arrived, self.read = Counter(), 0

    @property
    def now(self):
        return self.clock.now()

    def body(self, n, forged=False):
        return f'{{"id":"evt_{n}","forged":{int(forged)}}}{self.padding}'.encode()

    def copies(self, n, forged=False):
        self.arrived.update(each.body[:40] for each in self.world.read(self.read))
        self.read = len(self.world.aws.messages)
        return self.arrived[self.body(n, forged)[:40]]

    def run(self):
        self.storm(0)
        for _ in range(self.random.randint(1, 3)):
            n = next(self.events)
            for _ in range(self.random.randint(1, 4)):
                self.clock.start(self.random.choice([0, 0.01, 0.1, 2, 40, 300]), self.sender, n)
            if self.random.random() < 0.3:
                self.clock.start(self.random.choice([0, 0.01, 2]), self.forger, n)
        if self.random.random() < 0.5:
            changes = self.random.choices(CHANGES, k=self.random.randint(1, 4))
            self.clock.start(0, self.operator.run, changes)
        self.clock.run()
        for n in range(next(self.events)):
            if self.copies(n, forged=True):
                self.violations.append("a forgery was queued")
            extra = max(0, self.copies(n) - 1)
            self.seen["duplicates"] += extra
            if extra > self.excuses[n]:
                self.violations.append("a duplicate with no excuse")
        return self

    def storm(self, delay):
        """Far enough from the last one that a sender's retries outlast each."""
        storms = self.network.storms
        if not storms or self.now > storms[-1] + STORM_SECONDS + 2 * sum(RETRY_GAPS):
            storms.append(self.now + delay)

    def traffic(self):
        """After a change: senders under each secret that they may hold, and a thief."""
        for _ in range(3):
            delay = self.random.choice([0, 0.5, 4, 31, 100, OVERLAP - 60])
            self.clock.start(delay, self.deliver_once)
        self.clock.start(self.random.choice([REVOKED_WITHIN, 100, OVERLAP + 100]), self.thief)

    def secret(self):
        return self.random.choice(
            [s for s, end in self.operator.owed.items() if end > self.now + TIMEOUT]
        )

    def sender(self, n):
        retries = self.random.random() < 0.7
        for attempt, gap in enumerate(RETRY_GAPS):
            if self.honest(n, self.secret(), attempt) or not retries:
                return
            self.clock.sleep(gap)
        self.violations.append("a delivery was shut out for good")

    def deliver_once(self, secret=None):
        self.honest(next(self.events), secret or self.secret())

    def honest(self, n, secret, attempt=0):
        (status, outcome), this, container = self.invoke(n, secret, self.body(n), attempt)
        if status == 200:
            container.accepted.add(secret)
            if not self.copies(n):
                self.violations.append("a 2xx with no message on the queue")
        elif outcome == "in_flight":
            if not this.blocked_by_another:
                self.violations.append("refused because of its own lease")
        elif status:
            self.seen["honest deliveries refused"] += 1
            is_known = (
                secret in container.accepted and self.now < container.blind_since + OUTAGE_GRACE
            )
            if not this.failed & EXCUSES.get(outcome, set()):
                self.violations.append("an honest delivery was refused while nothing was failing")
            elif (
                outcome == "secrets_unavailable" and is_known and this.failed == {"describe_secret"}
            ):
                self.violations.append("a secret that the receiver knew was refused")
        return status == 200

    def forger(self, n):
        if self.invoke(n, OTHER_SEED, self.body(n, True))[0][0] not in (401, 503, None):
            self.violations.append("a forgery was not refused")

    def thief(self):
        for secret, since in list(self.operator.revoked.items()):
            if self.now >= since + REVOKED_WITHIN:
                n = next(self.events)
                (status, _), _, container = self.invoke(n, secret, self.body(n))
                self.seen["uses of a revoked secret"] += 1
                is_blind = 0 <= self.now - container.blind_since < OUTAGE_GRACE + TIMEOUT
                if status == 200 and not is_blind and secret in self.operator.revoked:
                    self.violations.append("a revoked secret was accepted")

    def invoke(self, n, secret, body, attempt=0):
        """The status is None if the process died."""
        request = deliver(self.source, n, seed=secret, attempt=attempt, now=self.now, body=body)
        is_warm = self.idle and self.random.random() < 0.9
        container = self.idle.pop() if is_warm else Container(self.world.container())
        this, began = self.network.begin(TIMEOUT), self.now
        self.seen["invocations"] += 1
        try:
            reply = self.world.post(self.source, request, container.inbox).outcome
            self.idle.append(container)
        except Died:
            reply = None, None
            self.excuses[n] += this.sent and not this.committed  # a crash between the two
        self.network.end()
        # DynamoDB was down, or SQS's reply was lost.
        self.excuses[n] += len(this.failed & {"claim", "commit"}) + this.lost_replies
        if "describe_secret" in this.failed:
            container.blind_since = min(container.blind_since, began)
        elif "describe_secret" in this.answered:
            container.blind_since = math.inf
        if reply[1] == "internal_error":
            self.violations.append("an internal error")
        return reply, this, container
