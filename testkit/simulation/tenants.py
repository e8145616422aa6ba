"""Two tenants behind one source, whose secrets change and go while the same faults strike."""

import math
import random
from contextlib import suppress

from hookgate.aws import read_message
from testkit.fake_aws import Died, FakeAws
from testkit.senders import deliver
from testkit.simulation.network import Network
from testkit.simulation.scheduler import Scheduler
from testkit.world import TIMEOUT, World

OVERLAP, ACCEPTED_WITHIN, REFUSED_WITHIN = 120, 5, 60
TOML = f'[sources.shops]\nscheme = "acrity"\ntenants = true\noverlap_seconds = {OVERLAP}'
TENANTS = ("acme", "Acme")


class TenantSchedule:
    def __init__(self, seed):
        self.random, self.clock = random.Random(f"tenants {seed}"), Scheduler()
        self.network = Network(self.random, self.clock, self.random.choice([0, 0.05, 0.3]))
        self.world = World(TOML, aws=FakeAws(self.clock, validate=False))
        self.world.aws.around = self.network.call
        self.receivers = [self.world.container() for _ in range(2)]
        self.secrets = []  # each is [tenant, text, valid from, valid until]
        self.acknowledged, self.seen, self.violations = set(), self.network.seen, []

    def run(self):
        self.network.storms.append(self.clock.now())
        for tenant in TENANTS:
            self.change(tenant, "set")
        for receiver in range(len(self.receivers)):
            self.clock.start(self.random.choice([0, 1]), self.send_for_a_while, receiver)
        self.clock.start(0, self.change_for_a_while)
        self.clock.run()
        parked = map(read_message, self.world.aws.under("parked/"))
        stored = {(each.tenant, each.body) for each in (*self.world.queued, *parked)}
        if self.acknowledged - stored:
            self.violations.append("a tenant's delivery got a 2xx, and was not stored as its own")
        return self

    def change_for_a_while(self):
        for _ in range(self.random.randint(0, 3)):
            self.clock.sleep(self.random.choice([1, 20, 100]))
            self.change(self.random.choice(TENANTS), self.random.choice(["set", "set", "remove"]))

    def change(self, tenant, action):
        now, text = self.clock.now(), f"secret-{len(self.secrets)}"
        more = {"secret": text} if action == "set" else {}
        self.world.administer(action=action, source="shops", tenant=tenant, **more)
        own = [each for each in self.secrets if each[0] == tenant]
        for age, each in enumerate(reversed(own)):
            is_kept = action == "set" and age < 2  # no more than two earlier secrets are
            each[3] = min(each[3], now + (OVERLAP if is_kept else 0))
        if action == "set":
            self.secrets.append([tenant, text, now, math.inf])
        self.seen[f"changes of a tenant: {action}"] += 1

    def send_for_a_while(self, receiver):
        is_blind = False  # this receiver has failed to reach the table, so it may be out of date
        for _ in range(6):
            self.clock.sleep(self.random.choice([0.1, 3, 10, 40, 130]))
            secret = self.random.choice(self.secrets)
            tenant = self.random.choice([secret[0], secret[0], *TENANTS, "nobody"])
            n, began = self.random.randrange(3), self.clock.now()  # so that tenants share IDs
            sent = deliver("acrity", n, seed=secret[1].encode())
            invocation = self.network.begin(TIMEOUT)
            with suppress(Died):
                status = None
                status, _ = self.world.post(
                    f"shops/{tenant}", sent, self.receivers[receiver]
                ).outcome
            self.network.end()
            is_blind |= "dynamodb" in invocation.failed_services
            if status is None:
                self.receivers[receiver], is_blind = self.world.container(), False
                continue
            self.seen["requests for tenants"] += 1
            if status == 200:
                self.acknowledged.add((tenant, sent.body))
            self.judge(status, tenant, secret, began, is_blind)

    def judge(self, status, tenant, secret, began, is_blind):
        owner, _, valid_from, valid_until = secret
        if status == 200 and tenant != owner:
            self.violations.append("one tenant posed as another")
        if status == 200 and began > valid_until + REFUSED_WITHIN and not is_blind:
            self.violations.append("a tenant's ended secret was accepted")
        is_in_force = valid_from + ACCEPTED_WITHIN <= began and self.clock.now() < valid_until
        if status == 401 and tenant == owner and is_in_force:
            self.violations.append("a tenant's honest delivery got 401")
