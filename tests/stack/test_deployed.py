"""The template, really built and deployed, on MiniStack with IAM enforced."""

import json
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from hookgate.aws.runtime.table import Table
from hookgate.aws.storage.journeys import Journeys
from hookgate.aws.storage.last_delivery import read_last_delivery
from hookgate.signing import samples
from scripts import demo
from scripts.local_stack import deploy, post
from testkit.app_server import app_server
from testkit.senders import deliver, secret_for
from testkit.world import MISMATCH, QUEUED
from tests.support.command import run
from tests.support.deployed import eventually, generated_secret, queued, send, use_stack


@pytest.fixture(scope="module")
def deployed(emulator, built):
    return deploy(emulator, built)


@pytest.fixture
def app():
    with app_server(demo.stripe_app) as app:
        yield app


def test_the_demo(emulator, built, app):
    deployed = deploy(emulator, built, "demo", demo.sources(app.url))
    steps, secrets = demo.Demo(deployed), dict.fromkeys(demo.SENDERS, "a-secret")
    for source in secrets:
        deployed.set_secret(source, "a-secret")
    steps.github()
    steps.deliveries(secrets)
    steps.rotation("acrity", "a-secret")
    steps.route_and_replay(app)
    steps.refusal_and_retry()
    steps.outage(app)
    steps.doctor()
    assert steps.wrong == []
    steps.deliver("under a wrong secret", "acs", demo.signed("acs", "wrong", "9"), "200 queued")
    assert steps.wrong == ["under a wrong secret"]


def test_the_generated_secret_works_and_the_sample_one_does_not(deployed):
    secret = generated_secret(deployed)
    assert secret.isalnum()
    assert send(deployed, "github", 1, seed=samples.SEED) == MISMATCH
    assert send(deployed, "github", 1, seed=secret) == QUEUED
    assert len(queued(deployed)) == 1


def test_concurrent_copies_are_queued_once(deployed):
    secret = generated_secret(deployed)
    with ThreadPoolExecutor(6) as pool:
        outcomes = list(pool.map(lambda _: send(deployed, "github", 2, seed=secret), range(6)))
    assert (outcomes.count(QUEUED), len(queued(deployed))) == (1, 1)


def test_four_mebibytes_of_any_bytes(deployed):
    body, headers = bytes(range(256)) * 16384, {"Content-Type": "application/octet-stream"}
    secret = generated_secret(deployed)
    assert send(deployed, "github", 3, seed=secret, body=body, headers=headers) == QUEUED
    assert send(deployed, "github", 4, seed=secret, body=body + b"x", headers=headers)[0] == 413
    assert [message.body for message in queued(deployed)] == [body]


@pytest.mark.parametrize("source", ["discord", "sendgrid"])
def test_the_layers_own_cryptography(deployed, source):
    deployed.set_secret(source, secret_for(source))
    assert send(deployed, source) == QUEUED
    assert len(queued(deployed)) == 1


def test_a_get_handshake_is_routed(deployed):
    assert post(deployed.url("dropbox") + "?challenge=c", {}, b"", "GET") == (200, "handshake")


def test_redeploying_changes_no_secret(deployed, built):
    before = generated_secret(deployed)
    assert generated_secret(deploy(deployed.emulator, built, RateLimit="100")) == before


def test_a_second_stack_with_the_example_consumer(deployed, built):
    other = deploy(deployed.emulator, built, "other", ExampleConsumer="true")
    shared = set(other.outputs.values()) & set(deployed.outputs.values())
    assert shared == {deployed.outputs["Version"]}
    assert send(other, "github", seed=generated_secret(deployed)) == MISMATCH
    assert send(other, "github", seed=generated_secret(other), body=b"x" * 2**21) == QUEUED

    def finished():
        items = other.emulator.client("dynamodb").scan(TableName=other.outputs["TableName"])[
            "Items"
        ]
        return [item for item in items if item.get("status") == {"S": "COMPLETED"}]

    assert len(eventually(finished)) == 1


def test_a_fifo_stack_keeps_the_order(emulator, built):
    fifo = deploy(emulator, built, "fifo", Fifo="true")
    for n in range(3):
        assert send(fifo, "github", n, seed=generated_secret(fifo), body=b"%d" % n) == QUEUED
    assert [message.body for message in queued(fifo)] == [b"0", b"1", b"2"]


def test_a_delivery_is_parked_while_the_queue_refuses_it_and_moved_afterwards(
    emulator, built, monkeypatch
):
    stack, sqs = use_stack(deploy(emulator, built, "parking"), monkeypatch), emulator.client("sqs")
    deny = {"Effect": "Deny", "Principal": "*", "Action": "sqs:SendMessage", "Resource": "*"}

    def set_policy(*statements):
        policy = json.dumps({"Statement": statements}) if statements else ""
        sqs.set_queue_attributes(QueueUrl=stack.outputs["QueueUrl"], Attributes={"Policy": policy})

    set_policy(deny)
    bodies = [b"first", b"x" * 2**21, b"third", b"fourth"]
    for n, body in enumerate(bodies):
        assert send(stack, "github", n, seed=generated_secret(stack), body=body) == (200, "parked")
    assert json.loads(run("status github --json"))["parked"] == 4
    assert "Parked in S3: 4" in stack.hookgate("doctor", "--no-deliveries").stdout
    set_policy()
    for name in ("UnparkFunctionArn", "RedeliveryFunctionArn"):
        assert "FunctionError" not in emulator.client("lambda").invoke(
            FunctionName=stack.outputs[name]
        )
    # The emulator runs the schedule too, and two runs at once may both send.
    assert list(dict.fromkeys(message.body for message in queued(stack))) == bodies
    assert "0 parked" in run("status github")


def test_tenants_and_order_on_a_fifo_stack(emulator, built, monkeypatch):
    sources = '[sources.shops]\nscheme = "acrity"\ntenants = true\norder_by = "{json:customer}"'
    deploy(emulator, built, "platform", sources, Fifo="true")
    stack = deploy(emulator, built, "platform", sources, Fifo="true", Tenants="true")
    use_stack(stack, monkeypatch)
    made = json.loads(run("tenant set shops acme --generate --json"))
    sent = deliver("acrity", seed=made["secret"].encode(), body=b'{"customer": "ada"}')
    assert post(made["url"], sent.headers, sent.body) == QUEUED
    assert post(stack.url("shops/other"), sent.headers, sent.body) == MISMATCH
    assert [(each.tenant, each.ordered_by) for each in queued(stack)] == [("acme", "ada")]
    assert made["url"] in run("tenant list shops")
    assert "tenant must be" in run("tenant remove shops", "a b", "--yes", fails=True)
    checks = json.loads(stack.hookgate("doctor", "--json").stdout)["checks"]
    assert [c["status"] for c in checks if c["check"] in ("tenants", "order")] == ["pass", "pass"]
    run("tenant remove shops acme --yes")
    assert run("tenant list shops") == ""


def test_attempts_are_recorded_together_and_a_source_is_watched(emulator, built):
    logs, dynamodb = emulator.client("logs"), emulator.client("dynamodb")
    sources = '[sources.github]\nscheme = "github"\nexpect_every_seconds = 3600\n'
    sources += '[sources.silent]\nscheme = "stripe"\nexpect_every_seconds = 1\n'
    stack = deploy(emulator, built, "watched", sources + '[routes.bus]\nto = "bus"')
    kind = "it's, 'sk': ?"
    headers = {"X-GitHub-Event": kind}
    assert send(stack, "github", seed=generated_secret(stack), headers=headers) == QUEUED

    def routed():
        found = logs.filter_log_events(logGroupName=stack.outputs["RouterLogGroup"])["events"]
        return [json.loads(each["message"]) for each in found if '"route"' in each["message"]]

    (line,) = eventually(routed)
    assert (line["outcome"], line.get("faults")) == ("delivered", None)
    journeys = Journeys(SimpleNamespace(dynamodb=dynamodb), stack.outputs["RouteTableName"], None)
    (journey,) = journeys.of(line["key"])
    assert (journey.state, journey.event_type, len(journey.attempts)) == ("delivered", kind, 1)

    emulator.client("lambda").invoke(FunctionName=stack.outputs["RedeliveryFunctionArn"])
    table = Table(SimpleNamespace(dynamodb=dynamodb), stack.outputs["TableName"])
    assert read_last_delivery(table, "github").at > 0

    def found_quiet():
        emulator.client("lambda").invoke(FunctionName=stack.outputs["RedeliveryFunctionArn"])
        groups = [each["logGroupName"] for each in logs.describe_log_groups()["logGroups"]]
        (group,) = [each for each in groups if "watched" in each and "edelivery" in each]
        lines = [each["message"] for each in logs.filter_log_events(logGroupName=group)["events"]]
        assert not any("QuietCheckFailed" in each for each in lines)
        return [json.loads(each) for each in lines if "SourceQuiet" in each]

    assert {each["source"] for each in eventually(found_quiet, every=1)} == {"silent"}


def test_route_test_send_and_doctor_reach_a_stripe_handler_through_the_deployed_router(
    emulator, built, app, monkeypatch
):
    stack = use_stack(deploy(emulator, built, "tested", demo.sources(app.url)), monkeypatch)
    stack.set_secret("stripe", demo.STRIPES_SECRET)
    stack.set_route_secret("shop", demo.APPS_SECRET)
    assert "It works" in run("route test shop")
    assert "Route shop: delivered  200" in run("send stripe")
    checks = json.loads(stack.hookgate("doctor", "--json", "--source", "stripe").stdout)["checks"]
    assert {c["status"] for c in checks if c["check"] in ("app", "routes", "large body")} == {
        "pass"
    }
    eventually(lambda: "skipped" in run("deliveries list stripe"), every=1)
    assert max(len(each.body) for each in app.requests) < 1000
