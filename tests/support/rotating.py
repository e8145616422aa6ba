"""A source under rotation, with deliveries and forgeries streaming through warm receivers."""

import itertools
from contextlib import suppress

from hookgate.errors import HookgateError
from rotation import Rotator
from scripts.make_events import STEPS
from testkit.senders import OTHER_SEED, SEED
from testkit.world import MISMATCH, PREFIX, QUEUED, SETTINGS, World


class Rotating:
    def __init__(self, folder, source, keys="", stored=None):
        toml = f'[sources.{source}]\nscheme = "{source}"\noverlap_seconds = 600\n{keys}'
        (folder / "sources.toml").write_text(toml)
        settings = SETTINGS._replace(sources_file=str(folder / "sources.toml"))
        self.world = World(toml, settings).store(source, stored)
        self.aws, self.clock = self.world.aws, self.world.clock
        self.source, self.name = source, PREFIX + source
        self.rotator = Rotator(settings, self.aws, self.clock, self)
        self.receivers = [self.world.container() for _ in range(3)]
        self.reports, self.numbers = [], itertools.count()
        self.signing_key = lambda: SEED  # what the sender signs with just now
        self.clock.sleep(86400)

    def publish(self, message, report, failed):
        self.reports.append(report)

    def metric(self, name):
        return [report.metrics[name] for report in self.reports if name in report.metrics]

    def send(self, seed, inbox=None, **options):
        return self.world.send(self.source, next(self.numbers), inbox, seed=seed, **options)

    def traffic(self):
        """At each receiver: a forgery, which spends the refresh, then an honest delivery."""
        for inbox in self.receivers:
            assert self.send(OTHER_SEED, inbox) == MISMATCH
            assert self.send(self.signing_key(), inbox) == QUEUED

    def stream(self, seconds):
        for _ in range(0, seconds, 7):
            self.traffic()
            self.clock.sleep(7)

    def begin(self):
        self.version = self.aws.begin_rotation(self.name)

    def step(self, step):
        arn = f"arn:aws:secretsmanager:us-east-1:123456789012:secret:{self.name}-a1B2c3"
        self.rotator.step({"Step": step, "SecretId": arn, "ClientRequestToken": self.version})

    def attempt(self):
        """One of Secrets Manager's tries: from the top, until a step fails."""
        with suppress(HookgateError):
            for step in STEPS:
                self.step(step)

    def value(self, stage="AWSCURRENT"):
        return self.aws.value(self.name, stage).encode()

    def assert_rotated(self):
        """The new secret is current, and the old one lasts exactly through the overlap."""
        assert self.value() == self.signing_key() != SEED
        assert self.send(SEED) == QUEUED
        self.stream(35)
        self.clock.sleep(600)
        self.traffic()
        for inbox in (*self.receivers, self.world.container()):
            assert self.send(SEED, inbox) == MISMATCH
