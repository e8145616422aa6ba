"""The policies for people, a key of one's own and tracing, on the emulator with IAM enforced."""

import json
import re
import time

import boto3
import pytest
from botocore.exceptions import ClientError
from click.testing import CliRunner

from hookgate_cli.app import hookgate
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.page.admission import Tickets
from hookgate_cli.page.server import make_app
from scripts.local_stack import deploy, post
from testkit.app_server import app_server
from testkit.senders import SEED
from testkit.stripe_server import KEY, stripe_server
from testkit.world import QUEUED
from tests.support.command import run
from tests.support.deployed import eventually, generated_secret, send, use_stack
from tests.support.routing import ROUTE_SECRET

SOURCES = """
defaults.archive = true
sources.github = {{ scheme = "github", rotation = "manual" }}
sources.stripe.scheme = "stripe"
sources.notion.scheme = "notion"
sources.acrity = {{ scheme = "acrity", rotation = "manual" }}
sources.shops = {{ scheme = "shopify", tenants = true }}
routes.app = {{ sources = ["stripe"], to = "{url}" }}
"""
OFFERED = "secret_that_notion_offered"


@pytest.fixture(scope="module")
def app():
    with app_server(lambda *_: 500) as app:
        yield app


@pytest.fixture(scope="module")
def deployed(emulator, built, app):
    """It ran for a while before it was given its key."""
    sources = SOURCES.format(url=app.url)
    stack = deploy(emulator, built, "people", sources, Tenants="true")
    stack.set_secret("stripe", SEED.decode())
    stack.set_route_secret("app", ROUTE_SECRET)
    assert send(stack, "github", seed=generated_secret(stack)) == QUEUED
    key = emulator.client("kms").create_key()["KeyMetadata"]["Arn"]
    updated = deploy(emulator, built, "people", sources, KmsKeyArn=key, Tracing="true")
    assert updated.outputs | {"VerifierLayerArn": ""} == stack.outputs | {"VerifierLayerArn": ""}
    assert send(stack, "stripe") == QUEUED
    offer = json.dumps({"verification_token": OFFERED}).encode()
    assert post(stack.url("notion"), {"Content-Type": "application/json"}, offer)[0] == 200
    eventually(lambda: app.requests)
    return updated


@pytest.fixture
def stack(deployed, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SOURCES_FILE")
    return use_stack(deployed, monkeypatch)


def sign_in(stack, monkeypatch, policy):
    iam, name = stack.emulator.client("iam"), f"person-{time.monotonic_ns()}"
    iam.create_user(UserName=name)
    iam.attach_user_policy(UserName=name, PolicyArn=stack.outputs[policy])
    key = iam.create_access_key(UserName=name)["AccessKey"]
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", key["AccessKeyId"])
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", key["SecretAccessKey"])


def output(line, stdin=None):
    return CliRunner().invoke(hookgate, line.split(), stdin, catch_exceptions=False).output


def all_allowed(text):
    return not re.search("(?i)denied|lack the permission|not authorized|not allowed", text)


def page():
    tickets = Tickets()
    client = make_app(Stack(), tickets).test_client()

    def ask(path, method="GET"):
        headers = {"X-Token": tickets.token}
        return client.open(f"/api/{path}", "http://127.0.0.1:1", method=method, headers=headers)

    return ask


def first_key(source):
    return json.loads(run(f"deliveries list {source} --json").splitlines()[0])["key"]


def test_a_trace_goes_with_the_message_and_each_line_names_its_invocation(stack):
    assert send(stack, "github", 2, seed=generated_secret(stack)) == QUEUED
    messages = stack.emulator.client("sqs").receive_message(
        QueueUrl=stack.outputs["QueueUrl"], MaxNumberOfMessages=10, AttributeNames=["All"]
    )["Messages"]
    before_tracing, traced = (each["Attributes"].get("AWSTraceHeader") for each in messages)
    lines = [json.loads(line) for line in run("tail --no-follow --json --attempts").splitlines()]
    (logged,) = (
        each for each in lines if each.get("key") == json.loads(messages[1]["Body"])["key"]
    )
    assert before_tracing is None
    assert f"Root={logged['xray_trace_id']};" in traced
    assert {each["message"] for each in lines} == {"request", "route"}
    assert all(each["request_id"] for each in lines)
    assert {each["cold_start"] for each in lines} == {True, False}


def test_a_viewer_can_look(stack, monkeypatch, capsys):
    run("secret set stripe", stdin="whsec_a_second_one")  # so that it has two versions
    run("rotate schedule github --days 30")
    sign_in(stack, monkeypatch, "ViewerPolicyArn")
    key = first_key("stripe")
    for line, expected in {
        "status": "set, not read",
        "status stripe --json": "Only an operator can tell",
        "tail --no-follow": "-> retrying",
        "deliveries list --state retrying": key[:8],
        f"deliveries show {key}": "Route app: retrying",
        "deliveries types stripe": "payment_intent",
    }.items():
        said = output(line)
        assert all_allowed(said), said
        assert expected in said
    ask = page()
    address = ask("deliveries?source=stripe").json["rows"][0]["address"]
    paths = ["stack", "queue", "chart", "refused", "sources", "sources/stripe/types", "routes"]
    paths += ["routes/app/attempts", f"deliveries/{address}", f"journeys/{key}"]
    assert {path: ask(path).status_code for path in paths} == dict.fromkeys(paths, 200)
    assert capsys.readouterr().err == ""
    assert "sqs:SendMessage" in ask(f"deliveries/{address}/replay", "POST").json["error"]


def test_a_viewer_reads_no_secret_and_changes_nothing(stack, monkeypatch):
    assert OFFERED in run("secret show notion --offered")
    key = first_key("stripe")
    sign_in(stack, monkeypatch, "ViewerPolicyArn")
    for line, permission in {
        "secret show github": "secretsmanager:GetSecretValue",
        "secret show app --route": "secretsmanager:",
        "secret show notion --offered": "dynamodb:GetItem",
        "secret generate acrity": "secretsmanager:PutSecretValue",
        "rotate cancel github": "secretsmanager:",
        "route pause app": "dynamodb:UpdateItem",
        "route test app": "lambda:InvokeFunction",
        "tenant remove shops acme --yes": "lambda:InvokeFunction",
        "replay github --yes": "sqs:SendMessage",
        f"deliveries delete {key} --yes": "",
        f"forget stripe --key {key}": "dynamodb:",
    }.items():
        assert f"you lack the permission {permission}" in output(line), line
    functions = boto3.Session().client("lambda")
    for name, arn in stack.outputs.items():
        if name.endswith("FunctionArn") and name != "DescribeFunctionArn":
            with pytest.raises(ClientError, match="AccessDenied"):
                functions.invoke(FunctionName=arn)


def test_an_operator_can_use_every_command(stack, app, monkeypatch):
    dead = {"QueueUrl": stack.outputs["DeadLetterQueueUrl"]}
    assert send(stack, "github", 3, seed=generated_secret(stack)) == QUEUED
    stack.emulator.client("sqs").send_message(**dead, MessageBody=stack.drain()[-1])
    sign_in(stack, monkeypatch, "OperatorPolicyArn")
    monkeypatch.setenv("STRIPE_API_KEY", KEY)
    monkeypatch.setattr("hookgate_cli.queries.log.POLL_SECONDS", 0)
    key = first_key("stripe")
    with stripe_server() as stripe:
        stripe.add_endpoint(stack.url("stripe"), 0)
        stripe.add_event(time.time() - 3600)
        lines = {
            "status": "people",
            "outputs": "QueueUrl=",
            "tail --no-follow": "queued",
            "add acrity --wait 0": "hookgate has stored it",
            "secret set acrity": "Stored",
            "secret set github --api-token": "Stored",
            "secret generate app --route --force": "whsec_",
            "secret show notion --offered": OFFERED,
            "secret revoke acrity": "Revoked",
            "rotate schedule acrity --days 30": "",
            "rotate start acrity": "Started",
            "rotate cancel acrity --force": "",
            "tenant set shops acme": "acme",
            "tenant list shops": "acme",
            "tenant remove shops acme --yes": "",
            "send github": "200 queued",
            "route pause app": "paused",
            "route resume app": "resumed",
            "route retry app": "",
            "route test app": "500",
            "replay github --again --yes": "Replayed",
            "replay stripe --missed --route app --yes": "",
            "redrive": "1",
            f"reconcile stripe --api-base {stripe.url}": "Missing: 1",
            f"forget stripe --key {key}": "",
            f"deliveries delete {key} --yes": "",
            "doctor": "large body is in S3",
        }
        for line, expected in lines.items():
            said = output(line, stdin="a-secret-of-enough-length")
            assert all_allowed(said), said
            assert not re.search("^(Error|Usage)", said, re.MULTILINE), said
            assert expected in said, said
    offline = {"build", "check", "dev", "docs", "event", "explain", "init", "senders"}
    as_a_viewer = {"ui", "listen"}  # these only read, and the page's actions are those above
    assert hookgate.commands.keys() - {line.split()[0] for line in lines} == offline | as_a_viewer

    # What a command made before the key is still under AWS's, and what it makes now is not.
    warned = re.findall(r"The secret hookgate/people(\S+) is not under", said)
    assert warned == ["/stripe", ".routes/app"]
    assert run("outputs KmsKeyArn DomainName Tracing").split()[1:] == [
        'DomainName=""',
        "Tracing=true",
    ]


def test_a_policy_that_allows_only_the_rotation_function_still_serves(stack, monkeypatch):
    allowed = [
        {"Effect": "Allow", "Action": ["cloudformation:*", "logs:*"], "Resource": "*"},
        {"Effect": "Allow", "Action": "lambda:*", "Resource": stack.outputs["RotationFunctionArn"]},
    ]
    made = stack.emulator.client("iam").create_policy(
        PolicyName="earlier", PolicyDocument=json.dumps({"Statement": allowed})
    )
    monkeypatch.setitem(stack.outputs, "Earlier", made["Policy"]["Arn"])
    sign_in(stack, monkeypatch, "Earlier")
    assert "200 queued" in run("tail github --no-follow")


def test_doctor_finds_the_secrets_that_a_cleared_key_leaves_behind(stack, monkeypatch):
    monkeypatch.setattr(Stack, "kms_key", "")
    said = output("doctor --no-deliveries")
    assert "hookgate/people/github --kms-key-id alias/aws/secretsmanager" in said
