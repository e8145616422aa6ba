"""What is sent to each queue, and what is parked when that fails."""

import json
from dataclasses import replace
from hashlib import sha256

import pytest
from botocore.exceptions import ClientError

from hookgate.aws.storage import parking
from hookgate.aws.storage.message import (
    Message,
    label,
    whole_envelope,
)
from hookgate.aws.storage.outbox import attributes, send_all
from testkit.fake_aws import aws_error
from testkit.senders import NOW
from testkit.world import QUEUED, SETTINGS, World

AT = "2026-09-21T14:13:20.000Z"

MESSAGE = Message("k", "s", None, None, AT, "PUT", None, {"a": "1"}, b"body")

GITHUB = '[sources.github]\nscheme = "github"\n'

ROUTES = '[routes.bus]\nto = "bus"\n[routes.main]\nto = "queue"\n'


def record(aws, wanted):
    """The parameters of each such call from now on."""
    calls, ordinary = [], aws.around

    def around(name, parameters, apply):
        if name == wanted:
            calls.append(parameters)
        return ordinary(name, parameters, apply)

    aws.around = around
    return calls


def string(text):
    return {"DataType": "String", "StringValue": text}


def test_each_destination_gets_its_attributes_and_its_group():
    fifo = SETTINGS._replace(queue_url="https://sqs/queue.fifo")
    world = World(GITHUB + ROUTES, fifo).store("github")
    sent = record(world.aws, "send_message")
    assert world.send("github") == QUEUED
    labels = {"source": string("github"), "event_type": string("issues")}
    routed, main = ({k: v for k, v in each.items() if k != "MessageBody"} for each in sent)
    assert routed == {
        "QueueUrl": fifo.routing_queue_url,
        "MessageAttributes": {**labels, "route": string("bus")},
        "MessageGroupId": "bus",
    }
    assert main == {
        "QueueUrl": fifo.queue_url,
        "MessageAttributes": labels,
        "MessageGroupId": "github",
        "MessageDeduplicationId": world.queued[0].key,
    }


def test_an_attribute_is_made_fit_for_sqs():
    cut = f"{'x' * 100}...sha256:{sha256(b'x' * 257).hexdigest()}"
    assert attributes(a="1\x002", b="x" * 256, c="x" * 257, d="") == {
        "a": string("1\ufffd2"),
        "b": string("x" * 256),
        "c": string(cut),
    }
    assert label("caf\u00e9 \ud800") == "caf\u00e9 \\ud800"


def test_a_large_body_is_named_by_its_source_key_and_content(world):
    body = b"x" * 2**20
    world.store("github").send("github", body=body)
    envelope, digest = json.loads(world.aws.messages[0]), sha256(body).hexdigest()
    name = f"bodies/github/{envelope['key']}/{digest}"
    assert envelope["s3"] == {"bucket": "bucket", "key": name, "size": 2**20, "sha256": digest}


def test_a_batch_holds_up_to_400_000_bytes(world):
    entries = [{"MessageBody": "x" * size} for size in (200_000, 100_000, 100_000, 1)]
    assert list(send_all(world.aws, "https://sqs/routing", entries)) == [0, 1, 2, 3]
    assert world.aws.calls == ["send_message_batch", "send_message"]


def test_a_batchs_reply_may_leave_out_an_empty_list(world):
    entries = [{"MessageBody": "x"}] * 2
    world.aws.around = lambda *_: {"Successful": [{"Id": "0"}, {"Id": "1"}]}
    assert list(send_all(world.aws, "https://sqs/routing", entries)) == [0, 1]
    world.aws.around = lambda *_: {"Failed": [{"Id": "0", "Code": "Busy", "SenderFault": False}]}
    with pytest.raises(ClientError, match="Busy"):
        list(send_all(world.aws, "https://sqs/routing", entries))


def test_a_destination_that_sqs_refuses_is_parked_alone():
    world = World(GITHUB + ROUTES + '[routes.other]\nto = "bus"').store("github")
    ordinary = world.aws.send_message

    def send_message(QueueUrl, **entry):
        if entry.get("MessageGroupId") == "other":
            raise aws_error("InvalidParameterValue")
        ordinary(QueueUrl, **entry)

    world.aws.send_message = send_message
    assert world.send("github") == (200, "parked")
    assert parking.read_parked(*world.aws.under("parked/")) == (world.queued[0], ["other"])


@pytest.mark.parametrize("body", [b"text", b"\xff"])
def test_a_parked_object_holds_the_message_and_its_destinations(world, body):
    message = replace(MESSAGE, body=body)
    parking.park(world.aws.s3, "bucket", message, ["app"])
    (((_, name), text),) = world.aws.objects.items()
    assert (name, parking.arrived_at(name)) == (f"parked/{AT}_k_s", NOW)
    assert parking.read_parked(text) == (message, ["app"])
    assert parking.read_parked(whole_envelope(message).encode()) == (message, [""])
