"""Put messages on the queue, by way of S3 where they are too big."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from botocore.exceptions import ClientError

from hookgate.aws.message import Message, inline_envelope, pointer_envelope
from hookgate.aws.runtime.clients import Services

MAX_BATCH_ENTRIES = 10
MAX_BATCH_BYTES = 400_000  # a batch is one request, and escaping may double it on the wire

Entry = dict[str, Any]  # SendMessage's parameters, less the queue


def body_object(source: str, key: str, digest: str) -> str:
    # Named by content, so that a later copy with other bytes cannot overwrite it.
    return f"bodies/{source}/{key}/{digest}"


@dataclass(frozen=True)
class Outbox:
    queue_url: str
    bucket: str

    def pack(self, clients: Services, message: Message) -> Entry:
        """What to send to SQS. A large body is stored now."""
        text = inline_envelope(message)
        if text is None:
            digest = hashlib.sha256(message.body).hexdigest()
            name = body_object(message.source, message.key, digest)
            clients.s3.put_object(Bucket=self.bucket, Key=name, Body=message.body)
            text = pointer_envelope(message, self.bucket, name, digest)
        order = {"MessageGroupId": message.source, "MessageDeduplicationId": message.key}
        return {"MessageBody": text, **(order if self.queue_url.endswith(".fifo") else {})}

    def send(self, clients: Services, entry: Entry) -> None:
        clients.sqs.send_message(QueueUrl=self.queue_url, **entry)


def send_all(clients: Services, queue_url: str, entries: list[Entry]) -> Iterator[int]:
    """Send in order, in as few calls as will do. Yields the position of each one that SQS took."""
    start = 0
    while start < len(entries):
        end, size = start + 1, len(entries[start]["MessageBody"])
        while end < min(len(entries), start + MAX_BATCH_ENTRIES):
            if (size := size + len(entries[end]["MessageBody"])) > MAX_BATCH_BYTES:
                break
            end += 1
        if end == start + 1:
            clients.sqs.send_message(QueueUrl=queue_url, **entries[start])
            yield start
        else:
            batch: Any = [{"Id": str(n), **entries[n]} for n in range(start, end)]
            reply = clients.sqs.send_message_batch(QueueUrl=queue_url, Entries=batch)
            yield from (int(each["Id"]) for each in reply.get("Successful", ()))
            # Stop at SQS's own failure, to keep the order. A bad entry must hold nothing up.
            for each in reply.get("Failed", ()):
                if not each["SenderFault"]:
                    raise ClientError({"Error": {"Code": each["Code"]}}, "SendMessageBatch")
        start = end
