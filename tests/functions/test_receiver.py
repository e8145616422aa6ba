"""The handler with the real SDK: on moto, and on a server that never answers."""

import hmac
import json
import socket
import time

import pytest

import receiver
from hookgate.aws.intake import dedup
from hookgate.aws.runtime import clients
from hookgate.aws.runtime.clients import Clients
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate_cli.gateway_event import gateway_event
from testkit.senders import OTHER_SEED, SEED, deliver
from testkit.world import DUPLICATE, MISMATCH, QUEUED, World
from tests.support.moto_stack import context
from tests.support.template import RESOURCES


def test_queued_once(moto):
    moto.store("github")
    assert [moto.send("github"), moto.send("github")] == [QUEUED, DUPLICATE]
    assert moto.send("github", 2, seed=OTHER_SEED) == MISMATCH
    assert [message.body for message in moto.queued()] == [deliver("github").body]
    (item,) = [x for x in moto.dynamodb.scan(TableName="table")["Items"] if "committed_at" in x]
    assert int(item["expires_at"]["N"]) - int(item["committed_at"]["N"]) == 7 * 86400


def test_a_large_body_goes_through_s3(moto):
    moto.store("github")
    body = bytes(range(256)) * 16384
    assert moto.send("github", body=body, headers={"Content-Type": None}) == QUEUED
    assert moto.queued()[0].body == body


def test_fifo_groups_by_source(moto):
    moto.use_queue("queue.fifo", FifoQueue="true")
    moto.store("github")
    assert moto.send("github", headers={"X-GitHub-Delivery": "caf\u00e9 " * 100}) == QUEUED
    (message,) = moto.receive()
    assert message["Attributes"]["MessageGroupId"] == "github"
    assert message["Attributes"]["MessageDeduplicationId"] == json.loads(message["Body"])["key"]


def test_the_sdks_retry_of_a_claim_that_landed_is_recognised(moto):
    moto.store("github")
    sdk, attempts_made = Clients(), []

    def lose_the_first_reply(attempts, **_):
        attempts_made.append(attempts)
        return 0 if len(attempts_made) == 1 else None

    sdk.dynamodb.meta.events.register_first("needs-retry.dynamodb.PutItem", lose_the_first_reply)
    inbox = receiver.build_inbox(Settings.from_environment(), sdk, Clock())
    reply = inbox.receive(gateway_event("github", deliver("github"), time.time()), 28, Report())
    assert attempts_made == [1, 2, 1]
    assert (reply["statusCode"], len(moto.queued())) == (200, 1)


def test_a_failed_send_releases_the_claim(moto):
    moto.store("github")
    moto.sqs.delete_queue(QueueUrl=moto.queue_url)
    assert moto.send("github") == (503, "queue_unavailable")
    moto.use_queue("queue")
    assert moto.send("github") == QUEUED


def test_a_missing_table_fails_open(moto):
    moto.store("github")
    moto.dynamodb.delete_table(TableName="table")
    assert [moto.send("github"), moto.send("github")] == [QUEUED, QUEUED]
    assert len({message.key for message in moto.queued()}) == 1


def test_one_log_line_and_one_metric_record_with_nothing_secret(moto, logged):
    moto.store("github")
    moto.send("github")
    moto.send("github", 2, seed=OTHER_SEED)
    receiver.handler(gateway_event("made-up\n", deliver("github"), time.time()), context())
    text, lines, records = logged()
    assert [each["outcome"] for each in lines] == ["queued", "signature_mismatch", "source_unknown"]
    assert [each.get("source") for each in records] == ["github", "github"]
    assert [each["_aws"]["CloudWatchMetrics"][0]["Dimensions"] for each in records] == [
        [["service"], ["service", "source"]],
        [["service"], ["service", "source"]],
    ]
    assert (records[0]["Queued"], records[1]["Rejected"]) == ([1], [1])
    expected = hmac.new(SEED, deliver("github", 2).body, "sha256").hexdigest()
    assert not any(each in text for each in (SEED.decode(), expected, "menu"))


def test_a_hung_dependency_is_given_up_on(monkeypatch):
    world = World().store("github")
    monkeypatch.setitem(clients.READ_SECONDS, "dynamodb", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        world.aws.dynamodb = Clients().dynamodb
        answer = world.post("github", deliver("github"))
    assert answer.outcome == QUEUED
    assert answer.report.faults[0] == "DedupFailedOpen: ReadTimeoutError"


def test_the_functions_timeout_outlasts_each_dependency_hanging_in_turn():
    sdk = Clients()

    def longest(service):
        config = getattr(sdk, service).meta.config
        attempts = config.retries["total_max_attempts"]
        return attempts * (config.connect_timeout + config.read_timeout) + (attempts - 1)

    # Refresh the keys, claim, store the body, send, then commit or release.
    calls = ["secretsmanager", "dynamodb", "s3", "sqs", "dynamodb"]
    assert sum(map(longest, calls)) + sum(dedup.WAITS) < 28
    assert RESOURCES["ReceiverFunction"]["Properties"]["Timeout"] == 28


@pytest.mark.parametrize(
    ("source", "change", "expected"),
    [
        ("nobody", {}, (404, "source_unknown")),
        ("../github", {}, (404, "source_unknown")),
        ("github", {"body": "x" * (4 * 2**20 + 1)}, (413, "body_too_large")),
        ("github", {"body": "\u20ac" * (2 * 2**20)}, (413, "body_too_large")),
        ("github", {"body": "A", "isBase64Encoded": True}, (400, "event_invalid")),
        ("github", {"requestContext": None}, (400, "event_invalid")),
        ("github", {"requestContext": {"http": {"method": "PUT"}}}, (405, "method_not_allowed")),
    ],
)
def test_what_is_refused_before_any_aws_call(world, source, change, expected):
    answer = world.receive({**gateway_event(source, deliver("github"), 1), **change})
    assert answer.outcome == expected
    assert json.loads(answer.reply["body"]) == {"outcome": expected[1]}
    assert not world.aws.calls


def test_age_is_judged_by_the_gateways_clock(world):
    event = gateway_event("stripe", deliver("stripe"), world.clock.now())
    world.store("stripe").clock.sleep(86400)
    assert world.receive(event).outcome == QUEUED


def test_a_bug_is_a_503_that_quotes_nothing(world, monkeypatch):
    monkeypatch.setattr(
        "hookgate.aws.intake.inbox.keys_for_delivery", lambda _, d, at: int(d.request.body)
    )
    answer = world.store("github").post("github", deliver("github"))
    assert answer.outcome == (503, "internal_error")
    assert 0 < int(answer.reply["headers"]["retry-after"]) < 60
    assert "menu" not in str(answer.report.fields)


def test_the_sdk_is_used_as_it_comes():
    loader = Clients()._session.get_component("data_loader")
    assert not [name for name, value in vars(loader).items() if hasattr(type(loader), name)]
