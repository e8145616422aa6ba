"""The real handlers and the real SDK, on moto."""

import time
import uuid
from contextlib import contextmanager
from types import SimpleNamespace

import boto3
from moto import mock_aws

import rotation
from hookgate.aws import read_message, receiver
from hookgate_cli.sending.gateway_event import gateway_event
from testkit.senders import deliver, secret_for
from testkit.world import PREFIX, TIMEOUT


def context():
    return SimpleNamespace(
        function_name="test",
        memory_limit_in_mb=512,
        invoked_function_arn="arn:aws:lambda:us-east-1:123456789012:function:test",
        aws_request_id=str(uuid.uuid4()),
        get_remaining_time_in_millis=lambda: TIMEOUT * 1000,
    )


class MotoStack:
    def __init__(self, monkeypatch):
        self._monkeypatch = monkeypatch
        self.sqs, self.s3, self.dynamodb, self.secrets, self.sns = map(
            boto3.client, ("sqs", "s3", "dynamodb", "secretsmanager", "sns")
        )
        self.dynamodb.create_table(
            TableName="table",
            KeySchema=[{"AttributeName": "pk", "KeyType": "HASH"}],
            AttributeDefinitions=[{"AttributeName": "pk", "AttributeType": "S"}],
            BillingMode="PAY_PER_REQUEST",
        )
        self.s3.create_bucket(Bucket="bucket")
        self.use_queue("queue")
        monkeypatch.setenv("TABLE_NAME", "table")
        monkeypatch.setenv("BUCKET_NAME", "bucket")
        monkeypatch.setenv("SECRET_PREFIX", PREFIX)
        monkeypatch.setenv("TOPIC_ARN", self.sns.create_topic(Name="topic")["TopicArn"])

    def use_queue(self, name, **attributes):
        self.queue_url = self.sqs.create_queue(QueueName=name, Attributes=attributes)["QueueUrl"]
        self._monkeypatch.setenv("QUEUE_URL", self.queue_url)

    def store(self, source, value=None):
        value = value or secret_for(source)
        return self.secrets.create_secret(Name=PREFIX + source, SecretString=value)["ARN"]

    def send(self, source, n=1, **options):
        request = deliver(source, n, now=time.time(), **options)
        reply = receiver.handler(gateway_event(source, request, time.time()), context())
        return reply["statusCode"], reply["headers"]["x-hookgate-outcome"]

    def receive(self, url=None, **options):
        options = {"MaxNumberOfMessages": 10, "MessageSystemAttributeNames": ["All"], **options}
        return self.sqs.receive_message(QueueUrl=url or self.queue_url, **options).get(
            "Messages", []
        )

    def queued(self):
        return [read_message(each["Body"], s3=self.s3) for each in self.receive()]


@contextmanager
def moto_stack(monkeypatch):
    with mock_aws(config={"lambda": {"use_docker": False}}), monkeypatch.context() as patch:
        patch.delenv("AWS_ENDPOINT_URL")  # moto intercepts only AWS's own addresses
        receiver._wire.cache_clear()
        rotation._wire.cache_clear()
        yield MotoStack(patch)
