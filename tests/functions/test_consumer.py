import io
import json
import time

import pytest

import consumer
from testkit.fake_aws import Died
from tests.support.moto_stack import context


@pytest.fixture
def worked(moto, monkeypatch):
    """The bodies that `process` has finished. It fails on any that holds the word poison."""
    done = []

    def process(message):
        if b"poison" in message.body:
            raise ValueError(message.body)
        done.append(message.body)

    monkeypatch.setattr(consumer, "process", process)
    monkeypatch.setattr("hookgate.aws.storage.message._default_s3", lambda: moto.s3)
    consumer._idempotent.cache_clear()
    moto.store("github")
    moto.store("acrity")
    return done


def poll(moto, delete=True):
    """Lambda's part: receive a batch, invoke, and delete what did not fail."""
    batch = moto.receive(VisibilityTimeout=0)
    arn = "arn:aws:sqs:us-east-1:123456789012:" + moto.queue_url.rpartition("/")[2]
    records = [
        {"messageId": m["MessageId"], "body": m["Body"], "attributes": m["Attributes"]}
        | {"eventSourceARN": arn}
        for m in batch
    ]
    reply = consumer.handler({"Records": records}, context()) if batch else {}
    failed = {each["itemIdentifier"] for each in reply.get("batchItemFailures", [])}
    for message in batch:
        if delete and message["MessageId"] not in failed:
            moto.sqs.delete_message(QueueUrl=moto.queue_url, ReceiptHandle=message["ReceiptHandle"])
    return len(failed)


def test_a_poison_message_reaches_the_dead_letter_queue_alone(moto, worked, capfd, caplog):
    dead = moto.sqs.create_queue(QueueName="dead")["QueueUrl"]
    policy = {
        "deadLetterTargetArn": "arn:aws:sqs:us-east-1:123456789012:dead",
        "maxReceiveCount": 2,
    }
    moto.use_queue("work", RedrivePolicy=json.dumps(policy))
    large = b"x" * 2**21
    for n, body in enumerate([b"first", b"poison", large]):
        moto.send("github", n, body=body)
    assert [poll(moto) for _ in range(3)] == [1, 1, 0]
    assert worked == [b"first", large]
    assert [json.loads(each["Body"])["body"] for each in moto.receive(dead)] == ["poison"]
    assert "poison'" not in "".join(capfd.readouterr()) + caplog.text


def test_copies_are_worked_on_once(moto, worked):
    moto.send("github", body=b"once")
    assert [poll(moto, delete=False), poll(moto)] == [0, 0]
    assert worked == [b"once"]


def test_fifo_holds_back_only_the_failing_source(moto, worked):
    moto.use_queue("work.fifo", FifoQueue="true")
    for n, body in enumerate([b"first", b"poison", b"must wait"]):
        moto.send("github", n, body=body)
    moto.send("acrity", body=b"other source")
    assert poll(moto) == 2
    assert worked == [b"first", b"other source"]


def test_work_that_a_timeout_cut_short_is_taken_up_again(moto, worked, monkeypatch):
    def time_out(message):
        raise Died

    moto.send("github", body=b"slow")
    with monkeypatch.context() as patch:
        patch.setattr(consumer, "process", time_out)
        patch.setattr("tests.support.moto_stack.TIMEOUT", 0)  # so its lock ends at once
        with pytest.raises(Died):
            poll(moto)
    time.sleep(0.01)
    assert (poll(moto), worked) == (0, [b"slow"])


def test_a_failure_is_logged_with_its_place_source_and_key(moto, worked, monkeypatch):
    written = io.StringIO()
    monkeypatch.setattr(consumer.logger.registered_handler, "stream", written)
    moto.send("github", body=b"poison")
    assert poll(moto) == 1
    logged = json.loads(written.getvalue())
    assert (logged["message"], logged["source"], len(logged["key"])) == ("failed", "github", 64)
    assert logged["where"][-1].endswith("in process")
    assert "poison" not in written.getvalue()
