"""The handler with the real SDK: on moto."""

import hmac
import json
import time

import pytest

import receiver
from hookgate import SignedRequest
from hookgate.aws.runtime.clients import Clients
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate_cli.sending.gateway_event import gateway_event
from testkit.senders import OTHER_SEED, SEED, deliver
from testkit.world import DUPLICATE, MISMATCH, QUEUED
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
    moto.s3.delete_bucket(Bucket="bucket")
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


def test_the_schedules_call_is_no_delivery_and_no_request_can_imitate_it(moto, logged):
    schedule = RESOURCES["ReceiverFunction"]["Properties"]["Events"]["KeepWarm"]["Properties"]
    call = json.loads(schedule["Input"])
    assert receiver.handler(call, context()) == {"warm": True}
    assert logged()[0] == ""
    imitation = SignedRequest(call, schedule["Input"].encode(), None, "POST")
    reply = receiver.handler(gateway_event("github", imitation, time.time()), context())
    assert reply["headers"]["x-hookgate-outcome"] == "secret_not_set"
