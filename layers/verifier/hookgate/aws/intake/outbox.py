"""Put a message on the queue, by way of S3 where it is too big."""

import hashlib
from dataclasses import dataclass

from hookgate.aws.message import Message, inline_envelope, pointer_envelope
from hookgate.aws.runtime.clients import Clients


def body_object(source: str, key: str, digest: str) -> str:
    # Named by content, so that a later copy with other bytes cannot overwrite it.
    return f"bodies/{source}/{key}/{digest}"


@dataclass(frozen=True)
class Outbox:
    clients: Clients
    queue_url: str
    bucket: str

    def send(self, message: Message) -> None:
        text = inline_envelope(message)
        if text is None:
            digest = hashlib.sha256(message.body).hexdigest()
            name = body_object(message.source, message.key, digest)
            self.clients.s3.put_object(Bucket=self.bucket, Key=name, Body=message.body)
            text = pointer_envelope(message, self.bucket, name, digest)
        if self.queue_url.endswith(".fifo"):
            self.clients.sqs.send_message(
                QueueUrl=self.queue_url,
                MessageBody=text,
                MessageGroupId=message.source,
                MessageDeduplicationId=message.key,
            )
        else:
            self.clients.sqs.send_message(QueueUrl=self.queue_url, MessageBody=text)
