"""docs/going-live.md, step by step, with Stripe's SDK as the app."""

import hashlib
import hmac
import json
import re
import time

import pytest
import stripe

from scripts.local_stack import deploy, post
from testkit.app_server import app_server
from testkit.stripe_server import KEY, stripe_server
from tests.project.test_docs import examples, page
from tests.support.command import run
from tests.support.deployed import eventually, queued, use_stack

OLD_SECRET, NEW_SECRET = "whsec_of_the_old_endpoint", "whsec_of_the_new_endpoint"
GUIDE = page("going-live")


class Shop:
    """An app that knows only the old endpoint's secret, and skips an event that it has seen."""

    def __init__(self):
        self.is_down, self.paid, self.copies = False, [], []

    def answer(self, request, _):
        if self.is_down:
            return 503
        try:
            header = request.headers.get("stripe-signature", "")
            event = stripe.Webhook.construct_event(request.body, header, OLD_SECRET)
        except stripe.SignatureVerificationError:
            return 400
        if "x-hookgate-test" not in request.headers:
            self.copies.append(event.id)
            if event.id not in self.paid:
                self.paid.append(event.id)
        return 200


def send_as_stripe(event, url, secret):
    body, now = json.dumps(event).encode(), int(time.time())
    digest = hmac.new(secret.encode(), b"%d." % now + body, hashlib.sha256).hexdigest()
    headers = {"Content-Type": "application/json", "Stripe-Signature": f"t={now},v1={digest}"}
    return post(url, headers, body)[0]


def step(line, *more, **options):
    assert f"hookgate {line}" in GUIDE
    return run(line, *more, **options)


@pytest.fixture
def shop(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SOURCES_FILE")
    shop = Shop()
    with app_server(shop.answer) as server:
        shop.url = server.url
        without_route, route = examples(GUIDE, "toml")
        shop.first_sources = without_route
        shop.sources = route.replace("https://app.example.com/stripe", server.url)
        yield shop


def test_moving_an_endpoint(emulator, built, shop, monkeypatch):
    stack = use_stack(deploy(emulator, built, "moving", shop.first_sources), monkeypatch)
    monkeypatch.setenv("STRIPE_API_KEY", KEY)
    with stripe_server() as fake:
        old = fake.add_endpoint(shop.url, 0)
        new = fake.add_endpoint(stack.url("stripe"), time.time() - 3600)
        secrets = {old["id"]: OLD_SECRET, new["id"]: NEW_SECRET}
        urls = {old["id"]: shop.url, new["id"]: stack.url("stripe")}
        fake.on_resend = lambda event, to: send_as_stripe(event, urls[to], secrets[to])
        api = ("--api-base", fake.url)

        def pay():
            event = fake.add_event(time.time() - 400)
            for each in fake.endpoints:
                if each["status"] == "enabled":
                    fake.on_resend(event, each["id"])
            return event["id"]

        too_early = pay()  # the new endpoint has no secret yet
        step("add stripe", "--wait", "0", stdin=NEW_SECRET)
        eventually(lambda: send_as_stripe({}, stack.url("stripe"), "forged") == 401)  # it has it
        pay()
        assert too_early in step("reconcile stripe", *api, fails=True)
        step("reconcile stripe --resend", "--yes", *api, fails=True)
        assert "All 2 events arrived" in step("reconcile stripe", *api)

        deploy(emulator, built, "moving", shop.sources)
        step("secret set app --route", stdin=OLD_SECRET)
        step("route test app")
        step("replay stripe --route app --since 3d", "--yes")
        eventually(lambda: shop.copies.count(too_early) == 2)
        both_ways = pay()
        eventually(lambda: shop.copies.count(both_ways) == 2)

        step("route pause app")
        deploy(emulator, built, "moving", shop.sources + "\n")  # in place of waiting 30 s
        held = pay()
        eventually(lambda: json.loads(run("status --json"))["routes"][0]["waiting"] == 1)
        assert shop.copies.count(held) == 1
        step("route resume app")
        eventually(lambda: shop.copies.count(held) == 2)

        old["status"] = "disabled"
        shop.is_down = True
        in_an_outage = pay()
        eventually(lambda: in_an_outage in run("deliveries list --state retrying"))
        shop.is_down = False
        step("route retry app")
        eventually(lambda: in_an_outage in shop.paid)
        assert "All 5 events arrived" in step("reconcile stripe", *api)

        old["status"], new["status"] = "enabled", "disabled"  # going back
        pay()
        assert shop.paid == [event["id"] for event in fake.events]


def test_bringing_a_deleted_stacks_deliveries_into_a_new_one(emulator, built, shop, monkeypatch):
    sources = (
        shop.sources + '[sources.github]\nscheme = "stripe"\narchive = true\n'
    )  # one with no route
    old = use_stack(deploy(emulator, built, "deleted", sources), monkeypatch)
    run("secret set stripe", stdin=NEW_SECRET)
    run("secret set github", stdin=NEW_SECRET)
    run("secret set app --route", stdin=OLD_SECRET)
    run("route pause app")
    send_as_stripe({"id": "evt_waiting", "object": "event"}, old.url("stripe"), NEW_SECRET)
    eventually(lambda: json.loads(run("status --json"))["routes"][0]["waiting"] == 1)
    deny = {"Effect": "Deny", "Principal": "*", "Action": "sqs:SendMessage", "Resource": "*"}
    emulator.client("sqs").set_queue_attributes(
        QueueUrl=old.outputs["QueueUrl"], Attributes={"Policy": json.dumps({"Statement": [deny]})}
    )
    assert send_as_stripe({"id": "evt_parked"}, old.url("github"), NEW_SECRET) == 200
    emulator.client("cloudformation").delete_stack(StackName="deleted")
    emulator.client("cloudformation").get_waiter("stack_delete_complete").wait(
        StackName="deleted", WaiterConfig={"Delay": 0.2}
    )

    new = deploy(emulator, built, "deleted", sources, CreateGitHubSecret="false")
    s3, buckets = emulator.client("s3"), [x.outputs["BucketName"] for x in (old, new)]
    copies = re.findall(r'aws s3 (sync|mv) "s3://\$OLD/(\w+/)" "s3://\$NEW/\2"', page("deploying"))
    assert len(copies) == 4
    for _, prefix in copies:  # as the AWS CLI would
        for each in s3.list_objects_v2(Bucket=buckets[0], Prefix=prefix).get("Contents", ()):
            origin = {"Bucket": buckets[0], "Key": each["Key"]}
            s3.copy_object(CopySource=origin, Bucket=buckets[1], Key=each["Key"])
    emulator.client("lambda").invoke(FunctionName=new.outputs["UnparkFunctionArn"])
    assert eventually(lambda: shop.paid) == ["evt_waiting"]
    assert [each.delivery_id for each in queued(new)] == ["evt_parked"]
    eventually(lambda: "Route app: delivered" in run("deliveries show evt_waiting"))
    assert "evt_parked" in run("deliveries list")
