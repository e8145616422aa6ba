"""`deliveries`, `replay`, `listen` and the routes' commands, on a FIFO stack with routes."""

import hmac
import json
import os
import shlex
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from hookgate.aws import read_message
from hookgate.aws.storage import archive
from hookgate.aws.storage.outbox import attributes
from hookgate_cli.terminal.moments import stamp
from scripts.local_stack import CODE, deploy
from testkit.app_server import app_server
from testkit.senders import SEED, compact
from tests.support.command import run
from tests.support.deployed import eventually, queued, send, use_stack

ARN = "arn:aws:sqs:us-east-1:000000000000:"
SOURCES = f"""
[defaults]
archive = true
[sources]
github = {{ scheme = "github", events = ["issues"] }}
stripe.scheme = "stripe"
acrity.scheme = "acrity"
acs.scheme = "acs"
unarchived = {{ scheme = "acs", archive = false }}
[routes]
app = {{ sources = ["stripe"], events = ["invoice.*"], to = "{{url}}" }}
orders = {{ sources = ["stripe"], events = ["order.*"], to = "{ARN}orders" }}
events = {{ sources = ["stripe"], events = ["order.*"], to = "bus" }}
unnamed = {{ sources = ["stripe"], events = ["never"], to = "{ARN}unnamed" }}
"""
ODD = "[red]\x1b[2J"


@pytest.fixture(scope="module")
def app():
    with app_server() as app:
        yield app


@pytest.fixture(scope="module")
def own_stack(emulator, built, app):
    options = {"Fifo": "true", "CreateGitHubSecret": "false", "RouteQueueArns": ARN + "orders"}
    stack = deploy(emulator, built, "routes", SOURCES.replace("{url}", app.url), **options)
    for source in ("github", "stripe", "acrity", "acs"):
        stack.set_secret(source, SEED.decode())
    for n, kind in enumerate(["issues", "star", "issues"]):
        body = compact({"action": ["opened", "created", "closed"][n], "text": "\x9b" + ODD})
        send(
            stack,
            "github",
            n,
            body=body,
            headers={"X-GitHub-Event": kind, "X-GitHub-Delivery": f"d/{n} %"},
        )
    return stack, queued(stack)


@pytest.fixture
def sent(own_stack):
    return own_stack[1]


@pytest.fixture
def stack(own_stack, monkeypatch):
    own_stack, _ = own_stack
    own_stack.drain()
    return use_stack(own_stack, monkeypatch)


def listed(*options):
    return [
        json.loads(line) for line in run("deliveries list github --json", *options).splitlines()
    ]


def test_list(stack):
    assert [each["outcome"] for each in listed()] == ["queued", "filtered", "queued"]
    assert [each["delivery_id"] for each in listed("--event", "issues.closed")] == ["d/2 %"]
    assert [each["event_type"] for each in listed("--id", "d/1 %")] == ["star"]
    middle = listed()[1]["received_at"]
    assert [len(listed("--since", middle)), len(listed("--until", middle))] == [2, 1]
    assert "such as 30m" in run("deliveries list --since soon", fails=True)


def test_show_keeps_a_senders_text_as_text_and_body_is_exact(stack, sent):
    message = sent[0]
    shown = run("deliveries show", message.key[:8])
    assert ("x-github-event: issues" in shown, "\x9b" in shown, "\x1b" in shown) == (
        True,
        False,
        False,
    )
    assert (
        stack.hookgate("deliveries", "show", message.key, "--body").stdout.encode() == message.body
    )
    assert "no delivery with that key" in run("deliveries show", "0" * 64, fails=True)


def test_replay_asks_first_keeps_the_key_and_gets_past_fifos_own_dedup(stack, sent):
    assert "3 deliveries" in run("replay github", stdin="n\n", fails=True)
    assert len(run("replay github --dry-run").splitlines()) == 3
    assert stack.drain() == []
    assert "Replayed 2 of 2" in run("replay github --skip-filtered", stdin="y\n")
    assert queued(stack) == sent


def test_a_filtered_delivery_can_be_replayed_and_again_gives_a_new_key(stack):
    first = listed()[1]["key"]
    run("replay github --yes --again --key", first)
    (message,) = queued(stack)
    assert (message.event_type, message.replay_of, message.key != first) == ("star", first, True)


def test_an_interrupted_replay_says_how_to_go_on(stack, monkeypatch):
    monkeypatch.setenv("HOOKGATE_SECRET", "the-apps-own")
    with app_server(lambda *_: None if len(app.requests) == 2 else 200) as app:
        said = run("replay github --yes --rate 100 --to", app.url, fails=True)
        (command,) = [line for line in said.splitlines() if "--after" in line]
        assert "Replayed 2 of 2" in run("", *shlex.split(command)[1:])
    assert [each.headers["x-github-delivery"][2] for each in app.requests] == ["0", "1", "1", "2"]
    got = app.requests[0]
    assert (
        got.headers["x-hub-signature-256"]
        == "sha256=" + hmac.new(b"the-apps-own", got.body, "sha256").hexdigest()
    )
    assert stack.drain() == []


def test_listen_misses_nothing_that_is_late_or_comes_while_the_app_is_down(stack, sent, tmp_path):
    send(stack, "acrity", 1)  # before it starts, so not wanted
    with ExitStack() as running:
        first = running.enter_context(app_server(lambda *_: 202))
        command = [
            sys.executable,
            "-u",
            "-m",
            "hookgate_cli",
            "listen",
            "acrity",
            "--to",
            first.url,
        ]
        with (tmp_path / "said").open("w") as out:
            listener = subprocess.Popen(
                command, env={**os.environ, "PYTHONPATH": CODE}, stdout=out, stderr=out
            )
        try:
            said = (tmp_path / "said").read_text
            eventually(lambda: "Listening" in said())
            send(stack, "acrity", 2)
            eventually(lambda: "202  " in said())
            running.close()
            earlier = stamp(datetime.now(UTC) - timedelta(seconds=30))
            late = replace(sent[0], source="acrity", received_at=earlier, event_type=ODD)
            archive.keep(stack.emulator.client("s3"), stack.outputs["BucketName"], late, "queued")
            eventually(lambda: "not running" in said())
            second = running.enter_context(app_server(port=first.server_port))
            eventually(lambda: "200  " in said())
        finally:
            listener.kill()
    assert ([len(first.requests), len(second.requests)], "\x1b" in said()) == ([1, 1], False)
    secret = said().partition("throwaway secret: ")[2].split()[0].encode()
    got = first.requests[0]
    assert (
        got.headers["x-acr-signature-256"]
        == "sha256=" + hmac.new(secret, got.body, "sha256").hexdigest()
    )
    assert len(queued(stack)) == 2


def test_listen_needs_the_archive_and_a_safe_url(stack):
    assert "archive = true" in run("listen unarchived --to http://127.0.0.1:1/", fails=True)
    assert "plain HTTP" in run("listen acs --to http://app.example.com/", fails=True)


def test_a_route_from_no_secret_to_delivery_by_way_of_the_dead_letters(stack, sent, app):
    said = run("doctor --no-deliveries", fails=True)
    assert "'app' has no secret" in said
    assert "'unnamed' may not send" in said
    assert "'orders' is set up" in said
    send(stack, "stripe", body=compact({"id": "1", "type": "invoice.paid"}))
    eventually(lambda: json.loads(run("status stripe --json"))["routes"][0]["retrying"] == 1)
    assert "base64" in run("secret set app --route", stdin="not base64!", fails=True)
    assert run("secret generate app --route") == run("secret show app --route")

    sqs, dead = stack.emulator.client("sqs"), stack.outputs["RouteDeadLetterQueueUrl"]
    envelope = run("deliveries show --json", sent[0].key)
    for route in ("unnamed", "app"):
        sqs.send_message(
            QueueUrl=dead, MessageBody=envelope, MessageAttributes=attributes(route=route)
        )
    assert "Moved 1 of 1" in run("redrive --route app")
    eventually(lambda: sent[0].body in [each.body for each in app.requests])
    assert len(stack.drain("RouteDeadLetterQueueUrl")) == 1


def test_the_bus_and_another_queue(stack):
    sqs, events = stack.emulator.client("sqs"), stack.emulator.client("events")
    orders, seen = (sqs.create_queue(QueueName=name)["QueueUrl"] for name in ("orders", "seen"))
    allow = {
        "Effect": "Allow",
        "Principal": {"Service": "events.amazonaws.com"},
        "Action": "sqs:SendMessage",
    }
    sqs.set_queue_attributes(
        QueueUrl=seen, Attributes={"Policy": json.dumps({"Statement": [allow | {"Resource": "*"}]})}
    )
    bus = {"EventBusName": stack.outputs["EventBusName"]}
    pattern = {"source": ["hookgate.stripe"], "detail": {"json": {"id": ["2"]}}}
    events.put_rule(Name="rule", EventPattern=json.dumps(pattern), **bus)
    events.put_targets(Rule="rule", Targets=[{"Id": "1", "Arn": ARN + "seen"}], **bus)
    send(stack, "stripe", body=compact({"id": "2", "type": "order.paid"}))
    copy, event = (
        eventually(lambda url=url: sqs.receive_message(QueueUrl=url).get("Messages"))[0]
        for url in (orders, seen)
    )
    assert read_message(copy["Body"]).delivery_id == "2"
    assert json.loads(event["Body"])["detail-type"] == "order.paid"
    assert stack.drain() == []
