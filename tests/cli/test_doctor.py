"""`doctor` on a deployed stack, with one thing after another made wrong."""

import json
from types import SimpleNamespace

import boto3
import pytest
from botocore.stub import Stubber
from click.testing import CliRunner

from hookgate_cli.app import hookgate
from hookgate_cli.commands.doctor import account
from scripts.local_stack import deploy
from tests.support.command import run
from tests.support.deployed import generated_secret, queued, send, use_stack


@pytest.fixture(scope="module")
def own_stack(emulator, built):
    return deploy(emulator, built, "doctor")


@pytest.fixture
def stack(own_stack, monkeypatch):
    own_stack.drain()
    return use_stack(own_stack, monkeypatch)


def doctor(*options, ok=True):
    done = CliRunner().invoke(hookgate, ["doctor", "--json", *options], catch_exceptions=False)
    report = json.loads(done.stdout)
    assert (done.exit_code, report["ok"]) == (int(not ok), ok), report
    assert all(each["remedy"] for each in report["checks"] if each["status"] != "pass")
    return {each["check"]: each for each in report["checks"]}


def not_passed(checks):
    return {name: each["status"] for name, each in checks.items() if each["status"] != "pass"}


def test_a_new_stack_passes_and_the_users_message_stays(stack):
    send(stack, "github", seed=generated_secret(stack))
    checks = doctor()
    assert checks.pop("latency")["milliseconds"] > 0
    assert not_passed(checks) == {"subscription": "warn", "reader": "warn"}
    assert {"delivery", "repeat", "forgery", "large body", "bucket"} < checks.keys()
    assert ["x-hookgate-test" in each.headers for each in queued(stack)] == [False, True, True]


def test_it_says_first_what_it_queues_and_can_queue_nothing(stack):
    assert "queues two test deliveries" in run("doctor --strict", fails=True).splitlines()[0]
    stack.drain()
    assert "delivery" not in doctor("--no-deliveries")
    assert stack.drain() == []


def test_a_source_that_cannot_be_tested_says_why(stack):
    assert "only its sender" in doctor("--source", "discord", ok=False)["delivery"]["detail"]


def test_a_firing_alarm_fails(stack):
    cloudwatch = stack.emulator.client("cloudwatch")
    name = cloudwatch.describe_alarms(AlarmNamePrefix="doctor-DeadL")["MetricAlarms"][0][
        "AlarmName"
    ]
    cloudwatch.set_alarm_state(AlarmName=name, StateValue="ALARM", StateReason="a test")
    found = doctor("--no-deliveries", ok=False)["alarms"]
    cloudwatch.set_alarm_state(AlarmName=name, StateValue="OK", StateReason="a test")
    assert found["detail"] == "DeadLettersAlarm is firing."


def test_a_schedule_that_is_due_and_an_unusable_secret(stack):
    run("rotate schedule github --days 1")
    stack.set_secret("acs", '{"key": "not where it belongs"}')
    checks = doctor("--no-deliveries", ok=False)
    run("rotate cancel github")
    run("secret set acs", stdin="a-usable-one")
    assert checks["schedules"]["status"] == "warn"


def test_a_deleted_secret_is_noticed(stack):
    stack.set_secret("mux", "a-secret")
    stack.emulator.client("secretsmanager").delete_secret(SecretId="hookgate/doctor/mux")
    assert "restore-secret --secret-id hookgate/doctor/mux" in run("doctor --no-deliveries")


def test_a_receiver_that_cannot_dedup_fails(stack):
    functions = stack.emulator.client("lambda")
    listed = functions.get_paginator("list_functions").paginate().search("Functions[]")
    (receiver,) = [f for f in listed if f["FunctionName"].startswith("doctor-Receiver")]
    name, settings = receiver["FunctionName"], receiver["Environment"]
    broken = {"Variables": {**settings["Variables"], "TABLE_NAME": "absent"}}
    functions.update_function_configuration(FunctionName=name, Environment=broken)
    found = doctor(ok=False)["repeat"]
    functions.update_function_configuration(FunctionName=name, Environment=settings)
    assert "got 200 queued, not duplicate" in found["detail"]


def test_a_check_that_is_not_allowed_is_reported_and_the_rest_go_on(stack, monkeypatch):
    iam = stack.emulator.client("iam")
    iam.create_user(UserName="limited")
    allowed = ["cloudformation:*", "lambda:InvokeFunction", "secretsmanager:*"]
    policy = {"Statement": [{"Effect": "Allow", "Action": allowed, "Resource": "*"}]}
    iam.put_user_policy(UserName="limited", PolicyName="some", PolicyDocument=json.dumps(policy))
    key = iam.create_access_key(UserName="limited")["AccessKey"]
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", key["AccessKeyId"])
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", key["SecretAccessKey"])
    checks = {each["check"]: each for each in json.loads(run("doctor --json"))["checks"]}
    assert {checks[name]["status"] for name in ("subscription", "bucket")} == {"denied"}
    assert {checks[name]["status"] for name in ("delivery", "schedules")} == {"pass"}


# What an emulator never says, in the SDK's own shapes.

TOPIC, QUEUE = "arn:aws:sns:us-east-1:1:topic", "arn:aws:sqs:us-east-1:1:queue"


def findings(check, *replies):
    clients = {service: boto3.client(service) for service, _, _ in replies}
    stubbers = {service: Stubber(client) for service, client in clients.items()}
    for service, call, reply in replies:
        stubbers[service].add_response(call, reply)
        stubbers[service].activate()
    stack = SimpleNamespace(client=clients.get, outputs={"TopicArn": TOPIC, "QueueArn": QUEUE})
    stack.resources = lambda kind: {"ReceiverFunction": "its-name"}
    return [(each.status, each.detail) for each in check(stack)]


@pytest.mark.parametrize(("limit", "status"), [(10, "warn"), (1000, "pass")])
def test_a_new_accounts_concurrency(limit, status):
    limits = {"ConcurrentExecutions": limit, "UnreservedConcurrentExecutions": limit}
    reply = ("lambda", "get_account_settings", {"AccountLimit": limits})
    assert (
        findings(account.concurrency, ("lambda", "get_function_concurrency", {}), reply)[0][0]
        == status
    )


def test_a_receiver_that_may_not_run_fails():
    reply = ("lambda", "get_function_concurrency", {"ReservedConcurrentExecutions": 0})
    assert findings(account.concurrency, reply)[0][0] == "fail"


def test_a_deleted_alarm_fails():
    reply = ("cloudwatch", "describe_alarms", {"MetricAlarms": []})
    assert findings(account.alarms, reply)[0][0] == "fail"


@pytest.mark.parametrize(
    ("arn", "status"), [("PendingConfirmation", "warn"), (TOPIC + ":1", "pass")]
)
def test_a_subscription_counts_once_it_is_confirmed(arn, status):
    each = {"SubscriptionArn": arn, "Protocol": "email", "Endpoint": "ops@example.com"}
    reply = ("sns", "list_subscriptions_by_topic", {"Subscriptions": [each]})
    assert [found for found, _ in findings(account.subscription, reply)] == [status]


@pytest.mark.parametrize(
    ("state", "polls", "status"),
    [("Enabled", 0, "pass"), ("Disabled", 0, "warn"), ("Disabled", 3, "pass")],
)
def test_a_reader_is_a_function_or_anything_that_polls(state, polls, status):
    mapping = ("lambda", "list_event_source_mappings", {"EventSourceMappings": [{"State": state}]})
    metric = ("cloudwatch", "get_metric_statistics", {"Datapoints": [{"Sum": polls}]})
    assert findings(account.reader, mapping, metric, metric)[0][0] == status
