"""A person who changes a source's secret in every usual way, and what each secret is owed.

The account of what is owed is kept here, from the manual's promises. It never asks the product.
"""

import json
import math
from contextlib import suppress

from hookgate.aws.runtime.clients import AWS_ERRORS
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.table import Table
from hookgate.aws.secrets.cache import RECHECK_SECONDS
from hookgate.aws.secrets.fetch import Fetcher
from hookgate.aws.secrets.overlap import keep_open_overlaps
from hookgate.aws.secrets.store import PENDING, StoredSecret
from hookgate.aws.secrets.version_records import VersionRecords
from hookgate.errors import HookgateError
from hookgate.signing.secret import parse_secret
from rotating.steps import Rotation
from testkit.fake_aws import Died
from testkit.senders import SEED
from testkit.world import PREFIX

OVERLAP = 900
CHANGES = ("set", "typo", "put", "field", "roll back", "rotate", "cancel", "revoke")


class Operator:
    def __init__(self, schedule):
        self.schedule, self.random, self.clock = schedule, schedule.random, schedule.clock
        self.aws, self.name = schedule.world.aws, PREFIX + schedule.source
        self.stored = StoredSecret(self.aws.secretsmanager, self.name)
        self.owed = {SEED: math.inf}  # each secret that a sender may hold, and until when
        self.valid_since = {}  # a rollback makes a secret new again
        self.revoked = {}  # each secret that must be refused, and since when
        self.last_revoked_at = -math.inf
        self.current, self.count, self.swapped = SEED, 0, None

    def run(self, changes):
        for change in changes:
            self.clock.sleep(self.random.choice([3, 20, 100, 700, 1000]))
            self.schedule.storm(self.random.choice([0, 10]))
            self.schedule.seen[f"changes of secret: {change}"] += 1
            getattr(self, change.replace(" ", "_"))()
            self.schedule.traffic()

    def fresh(self):
        self.count += 1
        return b"secret-%d" % self.count

    def became_current(self, secret):
        if secret != self.current:
            self.owed[self.current], self.current = self.clock.now() + OVERLAP, secret
        self.revoked.pop(secret, None)
        self.valid_since[secret] = self.clock.now()
        self.clock.sleep(RECHECK_SECONDS)  # less than it takes to enter it at the sender
        self.owed[secret] = math.inf

    def write(self, secret, **others):
        """As `hookgate secret set` does."""
        records = VersionRecords(Table(self.aws, "table"), self.schedule.source)
        keep_open_overlaps(Fetcher(self.stored, records, OVERLAP), self.clock.now())
        self.aws.store(self.name, json.dumps({"secret": secret.decode(), **others}))
        self.became_current(secret)

    @property
    def has_open_overlap(self):
        return any(self.clock.now() < until < math.inf for until in self.owed.values())

    def set(self):
        self.write(self.fresh())

    def typo(self):
        self.set()
        self.set()

    def field(self):
        self.write(self.current, verify_token=self.fresh().decode())

    def put(self):
        if self.has_open_overlap:  # the manual says to use the command then
            return self.set()
        self.aws.store(self.name, (secret := self.fresh()).decode())
        return self.became_current(secret)

    def roll_back(self):
        stages = self.stored.stages()
        # Undoing a rollback by hand can leave no trace, and the manual says to use the command.
        if {stages.current, stages.previous} == self.swapped:
            self.write(self.value(stages.previous))
        elif previous := stages.previous:
            self.swapped = {stages.current, previous}
            self.aws.make_current(self.name, previous)
            self.became_current(self.value(previous))

    def revoke(self):
        # A sender's request may be on its way, so those secrets stop being owed a little earlier.
        ended = [secret for secret in self.owed if secret != self.current]
        self.owed = {self.current: math.inf}
        self.clock.sleep(30)
        self.stored.revoke()
        self.last_revoked_at = self.clock.now()
        self.revoked |= dict.fromkeys(ended, self.clock.now())

    def cancel(self):
        if version := self.start():
            self.schedule.traffic()
            self.stored.unstage(PENDING, version)
            self.revoked[self.value(version)] = self.clock.now()

    def rotate(self):
        if not (version := self.start()):
            return
        self.clock.sleep(self.random.choice([RECHECK_SECONDS, 200, 2 * OVERLAP]))
        self.owed[secret := self.value(version)] = math.inf
        ordinary = self.aws.update_secret_version_stage

        def watch(**call):
            ordinary(**call)
            if call["VersionStage"] == "AWSCURRENT":
                self.owed[self.current], self.current = self.clock.now() + OVERLAP, secret

        self.aws.update_secret_version_stage = watch
        for _ in range(20):
            self.schedule.deliver_once(secret)
            self.function(Rotation.finish_if_proven)
            if self.current == secret:
                break
            self.clock.sleep(300)
        else:
            self.schedule.violations.append("a rotation never finished")
        del self.aws.update_secret_version_stage

    def start(self):
        if leftover := self.stored.stages().holders.get(PENDING):
            self.stored.unstage(PENDING, leftover)
        version = self.fresh().decode().ljust(32, "0")
        self.function(lambda rotation: rotation.start(version))
        return self.stored.stages().pending

    def function(self, work):
        """An invocation of the rotation function, which meets faults like any other."""
        world = self.schedule.world
        source = world.sources[self.schedule.source]
        self.schedule.network.begin(240)
        with suppress(Died, HookgateError, *AWS_ERRORS):
            work(Rotation(source, world.settings, self.aws, self.clock, Report()))
        self.schedule.network.end()

    def value(self, version):
        return parse_secret(self.stored.version(version).stored).text.encode()
