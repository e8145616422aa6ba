import json
from pathlib import Path
from types import SimpleNamespace

import boto3
import pytest
from moto import mock_aws

import consumer

EVENTS = Path(__file__).parents[1] / "events"
CONTEXT = SimpleNamespace(
    function_name="consumer",
    memory_limit_in_mb=512,
    invoked_function_arn="arn:aws:lambda:us-east-1:123456789012:function:consumer",
    aws_request_id="test",
    get_remaining_time_in_millis=lambda: 30_000,
)
INVOICE_PAID = ("stripe", "invoice.paid")


@pytest.fixture(autouse=True)
def table(monkeypatch):
    """A table in memory. No test reaches AWS."""
    monkeypatch.delenv("AWS_ENDPOINT_URL", raising=False)
    monkeypatch.delenv("AWS_PROFILE", raising=False)
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.setenv("TABLE_NAME", "handled")
    with mock_aws():
        boto3.client("dynamodb").create_table(
            TableName="handled",
            BillingMode="PAY_PER_REQUEST",
            AttributeDefinitions=[{"AttributeName": "pk", "AttributeType": "S"}],
            KeySchema=[{"AttributeName": "pk", "KeyType": "HASH"}],
        )
        yield


def fixture(name):
    return json.loads((EVENTS / f"{name}.json").read_text())


def failures(event):
    return [
        each["itemIdentifier"] for each in consumer.handler(event, CONTEXT)["batchItemFailures"]
    ]


def test_a_paid_invoice_is_handled():
    assert failures(fixture("invoice-paid")) == []


def test_a_repeat_is_handled_once(monkeypatch):
    handled = []
    monkeypatch.setitem(consumer.HANDLERS, INVOICE_PAID, handled.append)
    assert failures(fixture("invoice-paid")) == []
    assert failures(fixture("invoice-paid")) == []
    assert [json.loads(each.body)["type"] for each in handled] == ["invoice.paid"]


def test_a_test_delivery_is_skipped(monkeypatch):
    handled = []
    monkeypatch.setitem(consumer.HANDLERS, INVOICE_PAID, handled.append)
    event = fixture("invoice-paid")
    message = json.loads(event["Records"][0]["body"])
    message["headers"]["x-hookgate-test"] = "1"
    event["Records"][0]["body"] = json.dumps(message)
    assert failures(event) == []
    assert handled == []


def test_a_failure_is_reported_and_can_be_tried_again(monkeypatch):
    def fail(message):
        raise RuntimeError

    handled = []
    event = fixture("invoice-paid")
    monkeypatch.setitem(consumer.HANDLERS, INVOICE_PAID, fail)
    assert failures(event) == [event["Records"][0]["messageId"]]
    monkeypatch.setitem(consumer.HANDLERS, INVOICE_PAID, handled.append)
    assert failures(event) == []
    assert len(handled) == 1
