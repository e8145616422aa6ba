"""`hookgate reconcile`, with Stripe's own SDK as the client of a fake Stripe."""

import json
import os
import time
import tracemalloc

import pytest
from click.testing import CliRunner

from hookgate_cli.app import hookgate
from hookgate_cli.deployed.stack import Stack
from testkit.senders import compact
from testkit.stripe_server import KEY, stripe_server
from testkit.world import World
from tests.support.memory_stack import use_world

HOUR, DAY = 3600, 86400
SOURCES = """
defaults.archive = true
sources.stripe = { scheme = "stripe", events = ["invoice.*", "charge.refunded"] }
sources.github.scheme = "github"
sources.shopify.scheme = "shopify"
sources.bare = { scheme = "stripe", archive = false }
routes.app = { sources = ["stripe"], events = ["invoice.voided"], to = "bus" }
"""


class Account:
    def __init__(self, world, stripe):
        self.world, self.stripe, self.now = world, stripe, time.time()
        self.url = world.settings.webhook_base_urls + "stripe"
        self.endpoint = stripe.add_endpoint(self.url, self.now - 100 * DAY)
        stripe.on_resend = lambda event, _: self.deliver(event)

    def deliver(self, event, **options):
        assert self.world.send("stripe", body=compact(event), **options)[0] == 200

    def lose(self, age, kind="invoice.paid"):
        return self.stripe.add_event(self.now - age, kind)

    def arrive(self, age, kind="invoice.paid"):
        self.world.clock.time = self.now - age + 1
        self.deliver(event := self.lose(age, kind))
        self.world.clock.time = self.now
        return event

    def run(self, flags="", source="stripe", stdin=None):
        words = ["reconcile", source, "--api-base", self.stripe.url, *flags.split()]
        result = CliRunner().invoke(hookgate, words, stdin, catch_exceptions=False)
        assert "rk_test" not in result.output
        assert KEY[-4:] not in result.output
        return result

    def missing(self, flags=""):
        result = self.run(f"--json {flags}")
        return result.exit_code, [json.loads(line)["id"] for line in result.stdout.splitlines()]


@pytest.fixture
def account(monkeypatch):
    world = use_world(World(SOURCES), monkeypatch)
    world.store("stripe")
    monkeypatch.setenv("STRIPE_API_KEY", f"{KEY}\n")
    monkeypatch.setattr(time, "sleep", lambda _: None)
    with stripe_server() as stripe:
        yield Account(world, stripe)


def test_it_lists_what_never_arrived_and_only_reads(account):
    account.arrive(3 * HOUR)
    assert (done := account.run()).exit_code == 0
    assert "All 1 events arrived" in done.stdout
    first, second = account.lose(2 * HOUR), account.lose(HOUR, "charge.refunded")
    done = account.run("--json")
    assert done.exit_code == 1
    assert list(map(json.loads, done.stdout.splitlines())) == [
        {name: each[name] for name in ("id", "type", "created")} for each in (first, second)
    ]
    assert "Missing: 2 of 3 events" in account.run().stdout
    assert {each.method for each in account.stripe.requests} == {"GET"}


@pytest.mark.parametrize("padding", [0, 30])  # over 20 types cannot be named in a listing
def test_what_is_not_missing(account, padding):
    types = ["invoice.paid", "charge.refunded", "customer.created"]
    types += [f"other.{n}" for n in range(padding)]
    account.endpoint |= {"created": int(account.now - DAY), "enabled_events": types}
    account.lose(2 * DAY)  # before the endpoint existed
    account.deliver(account.lose(20 * HOUR))  # a late retry
    account.lose(3 * HOUR, "invoice.created")  # not subscribed to
    account.arrive(2 * HOUR, "customer.created")  # dropped by the filter
    account.lose(2 * HOUR, "customer.created")  # and this would have been
    account.lose(60)  # may be on its way
    assert account.missing("--since 60d") == (0, [])


def test_a_test_delivery_does_not_count_and_an_erased_copy_does(account):
    tested, erased = account.lose(2 * HOUR), account.arrive(HOUR)
    account.deliver(tested, headers={"X-Hookgate-Test": "1"})
    (name,) = (each for each in account.world.aws.objects if erased["id"] in str(each))
    del account.world.aws.objects[name]
    assert account.missing() == (1, [tested["id"]])


def test_only_the_archive_knows_of_one_that_the_table_has_forgotten(account):
    account.arrive(20 * DAY)
    assert account.missing("--since 30d") == (0, [])


def test_resending_asks_first_and_names_our_endpoint_alone(account):
    account.stripe.add_endpoint("https://old.example.com/stripe", 0)
    lost = [account.lose(2 * HOUR), account.lose(HOUR)]
    assert account.run("--resend", stdin="n\n").exit_code == 1
    assert account.stripe.resent == []
    account.stripe.refusals[f"/v1/events/{lost[0]['id']}/retry"] = [429, 400]
    said = account.run("--resend --yes").stderr
    assert ("not a documented API" in said, "send 1 of 2 again" in said) == (True, True)
    assert account.missing("--resend --yes") == (1, [lost[0]["id"]])
    assert account.stripe.resent == [(lost[1]["id"], "we_1"), (lost[0]["id"], "we_1")]
    assert account.missing() == (0, [])


def test_the_endpoint_is_found_by_its_url(account):
    for number in range(150):
        account.stripe.add_endpoint(f"{account.url}-{number}", 0)
    account.endpoint["url"] = account.url + "/?version=2"
    assert account.missing() == (0, [])
    account.endpoint["status"] = "disabled"
    assert (done := account.run()).exit_code == 1
    assert "we_1 is disabled" in done.stderr
    account.lose(HOUR)
    assert "nothing was sent again" in account.run("--resend --yes").stderr
    account.endpoint["url"] = "https://elsewhere.example.com/webhooks/stripe"
    assert (done := account.run()).exit_code == 1
    assert f"no endpoint for {account.url}" in done.stderr


def test_it_names_each_type_that_the_endpoint_lacks(account):
    account.endpoint["enabled_events"] = ["invoice.paid"]
    first, second = (line for line in account.run().stderr.splitlines() if "Warning" in line)
    assert "'charge.refunded' in the filter" in first
    assert "'invoice.voided' in the route 'app'" in second


def test_a_disabled_endpoint_beside_an_enabled_one(account):
    account.endpoint["enabled_events"] = ["invoice.paid", "invoice.voided"]
    other = account.stripe.add_endpoint(account.url, 0, ["invoice.paid", "customer.created"])
    other["status"] = "disabled"
    assert account.missing() == (0, [])  # the filter wants nothing more of it
    other["enabled_events"] = ["charge.refunded"]
    done = account.run()
    assert (done.exit_code, "matches 'charge.refunded'" in done.stderr) == (1, True)
    account.lose(HOUR, "charge.refunded")
    said = account.run("--resend --yes").stderr
    assert f"it was for {other['id']}, so enable that first" in said
    assert "in a minute" not in said
    assert account.stripe.resent == []
    account.endpoint["application"] = "ca_1"
    other["enabled_events"] = ["invoice.paid"]
    assert account.run().exit_code == 1


def test_an_endpoint_that_cannot_be_checked_is_not_called_disabled(account):
    account.endpoint["enabled_events"] = ["invoice.paid"]
    account.stripe.add_endpoint(account.url, 0)["application"] = "ca_1"
    disabled = account.stripe.add_endpoint(account.url, 0, ["charge.refunded"])
    disabled["status"] = "disabled"
    account.lose(HOUR, "charge.refunded")
    assert f"it was for {disabled['id']}, so" in account.run("--resend --yes").stderr


def refuse_to_list_destinations(account):
    account.stripe.refusals["/v2/core/event_destinations"] = [403]


def make_the_endpoint_anew(account):
    account.arrive(2 * DAY)
    account.endpoint["created"] = int(account.now - HOUR)


def make_it_anew_after_days_of_silence(account):
    account.arrive(4 * DAY)  # before the three days that are checked
    account.lose(2 * DAY)
    account.endpoint["created"] = int(account.now - DAY)


def destination(account, **fields):
    found = {"id": "ed_1", "object": "v2.core.event_destination", "status": "enabled"}
    account.stripe.destinations.append(found | {"webhook_endpoint": {"url": account.url}} | fields)


@pytest.mark.parametrize(
    ("arrange", "flags", "said"),
    [
        (lambda _: None, "--since 31d", "Stripe lists only 30 days"),
        (lambda _: Stack.parameters.update(ArchiveDays="2"), "", "archive keeps only 2 days"),
        (lambda it: it.endpoint.update(application="ca_1"), "", "other accounts"),
        (lambda it: destination(it, id="we_1", events_from=["other_accounts"]), "", "other acc"),
        (lambda it: destination(it, event_payload="thin"), "", "takes thin events"),
        (lambda it: it.arrive(HOUR, "v1.invoice.paid"), "", "also gets thin events"),
        (refuse_to_list_destinations, "", "could not be looked for"),
        (make_the_endpoint_anew, "", "Was an earlier one deleted?"),
        (make_it_anew_after_days_of_silence, "", "Was an earlier one deleted?"),
        (lambda it: it.endpoint.update(created=int(it.now - 60)), "", "5 minutes old"),
    ],
)
def test_what_it_cannot_know_is_never_a_clean_result(account, arrange, flags, said):
    arrange(account)
    done = account.run(flags)
    assert (done.exit_code, said in done.stderr) == (3, True)
    assert done.stdout.startswith("Incomplete")


def test_it_waits_out_a_429_in_the_middle_of_a_listing(account):
    lost = [account.lose(HOUR - number)["id"] for number in range(250)]
    account.stripe.refusals["/v1/events"] = [None, 429, 429, 429]
    assert account.missing() == (1, lost)
    account.stripe.refusals["/v1/events"] = [None] + [429] * 20
    assert account.missing() == (1, [])
    assert "answered 429" in account.run().stderr


def test_a_failure_names_its_cause_and_never_the_key(account, monkeypatch):
    account.stripe.refusals = {"/v1/webhook_endpoints": [403]}
    assert "Stripe answered 403: The provided key '[the key]'" in account.run().stderr
    assert "must start with https" in account.run("--api-base http://stripe.example.com").stderr
    assert "redeliver = true" in account.run(source="github").stderr
    assert "expect_every_seconds" in account.run(source="shopify").stderr
    assert "archive = true" in account.run(source="bare").stderr
    for key, said in (("rk_test_other", "does not accept"), ("", "put a"), ("whsec_1", "put a")):
        monkeypatch.setenv("STRIPE_API_KEY", key)
        assert said in account.run().stderr


@pytest.mark.slow
def test_an_events_payload_is_not_kept(account):
    count = 100_000 if os.environ.get("FULL_SIZE") else 2000
    payload = {"object": {"text": "x" * (10 if count > 2000 else 10_000)}}
    account.run()  # so that the SDK is imported
    for _ in range(count):
        account.lose(HOUR)["data"] = payload
    tracemalloc.start()
    status, missing = account.missing()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (status, len(missing)) == (1, count)
    assert peak < 10_000_000 + 1500 * count
