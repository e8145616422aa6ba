"""The real receiver and rotation code, wired to the in-memory AWS."""

from dataclasses import dataclass, replace
from pathlib import Path

from hookgate import Sources
from hookgate.aws import read_message
from hookgate.aws.receiver import build_inbox
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.secrets.tenant_table import TenantTable
from hookgate_cli.sending.gateway_event import gateway_event
from tenant_admin import Admin
from testkit.fake_aws import FakeAws, FakeClock
from testkit.senders import deliver, secret_for

ROOT = Path(__file__).parents[1]
TEST_SOURCES = ROOT / "testkit/sources.toml"
PREFIX = "hookgate/test/"
SETTINGS = Settings(
    "table",
    "https://sqs/queue",
    "bucket",
    PREFIX,
    "topic",
    str(TEST_SOURCES),
    "https://hooks.example.com/webhooks/",
)
SETTINGS = SETTINGS._replace(
    routing_queue_url="https://sqs/routing",
    slow_queue_url="https://sqs/slow",
    route_dead_letter_url="https://sqs/dead",
    event_bus_name="bus",
    route_table_name="routes",
    backlog_function="backlog",
    receiver_log_group="receiver",
    archive_queue_url="https://sqs/archive",
    tenant_table_name="tenants",
)
TIMEOUT = 28


@dataclass
class Answer:
    reply: dict
    report: Report

    @property
    def outcome(self):
        return self.reply["statusCode"], self.reply["headers"]["x-hookgate-outcome"]


class World:
    def __init__(self, toml=None, settings=SETTINGS, aws=None):
        self.aws = aws or FakeAws(FakeClock())
        self.clock, self.settings = self.aws.clock, settings
        # Without the archive, which a test asks for if it wants one.
        usual = TEST_SOURCES.read_bytes().replace(b"defaults.archive = true", b"")
        self.sources = Sources(toml.encode() if toml else usual)
        self.inbox = self.container()

    def container(self):
        """A receiver with caches of its own."""
        inbox = build_inbox(self.settings, self.aws, self.clock, lambda url: self.fetch(url))
        return replace(inbox, sources=lambda: self.sources)

    def fetch(self, url):
        """The sender's host, which is down until a test replaces this."""
        raise ConnectionError

    def store(self, source, value=None):
        self.aws.store(PREFIX + source, secret_for(source) if value is None else value)
        return self

    def administer(self, **request):
        """Invoke the tenant function."""
        table = TenantTable(self.aws, self.settings.tenant_table_name)
        admin = Admin(self.sources, table, self.settings.webhook_base_urls, self.clock)
        return admin.answer(request, Report())

    def receive(self, event, inbox=None):
        report = Report()
        reply = (inbox or self.inbox).receive(event, TIMEOUT, report)
        self.aws.log(self.settings.receiver_log_group, report)
        return Answer(reply, report)

    def post(self, source, request, inbox=None, address="203.0.113.10"):
        return self.receive(gateway_event(source, request, self.clock.now(), address), inbox)

    def send(self, source, n=1, inbox=None, **options):
        """Deliver to a source that is named after its sender. Returns (status, outcome)."""
        request = deliver(source, n, **{"now": self.clock.now(), **options})
        return self.post(source, request, inbox).outcome

    @property
    def queued(self):
        return self.read(0)

    def read(self, first):
        return [read_message(text, s3=self.aws) for text in self.aws.messages[first:]]


QUEUED, DUPLICATE, MISMATCH = (200, "queued"), (200, "duplicate"), (401, "signature_mismatch")
