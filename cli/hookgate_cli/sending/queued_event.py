"""The event that SQS would hand a consumer for a delivery."""

import hashlib
import uuid
from datetime import datetime
from typing import Any

import click

from hookgate import Delivery, Source
from hookgate.aws import Message
from hookgate.aws.storage.keys import keys_for_delivery
from hookgate.aws.storage.message import inline_envelope
from hookgate.aws.storage.outbox import attributes, grouping, labels_of
from hookgate.aws.storage.without_secrets import make_message
from hookgate.signing.as_sender.signer import why_cannot_sign
from hookgate.signing.reading.request import Request
from hookgate.signing.secret import Secret, generate_secret
from hookgate_cli.sending.probe import sign_test, verified

_QUEUE_ARN = "arn:aws:sqs:us-east-1:123456789012:hookgate-Queue"


def queued_message(
    source: Source, now: float, body: bytes | None, content_type: str, **labels: Any
) -> Message:
    """As the receiver would queue it. It has no mark of a test, which a consumer would skip."""
    url = source.public_url or f"https://hooks.example.com/webhooks/{source.path}"
    scheme = source.scheme
    secrets: tuple[str, ...] = ()
    if not why_cannot_sign(scheme):
        secrets = (generate_secret(scheme),)
        secret = Secret(secrets, {"secret_header": "sample"})
        signed = sign_test(
            source, secret, url, body, content_type=content_type, is_marked=False, **labels
        )
        delivery = verified(source, secret, signed)
    elif body is None or any(labels.values()):
        raise click.ClickException(
            f"hookgate cannot make up a delivery from {scheme.name}; give a body from the "
            "sender's documentation with --body, and no --id or --type"
        )
    else:
        request = Request({"content-type": content_type}, body, url, "POST", source.constants)
        delivery = Delivery(scheme, request, scheme.signatures[0], [], 0)
    return make_message(
        source, delivery, keys_for_delivery(source, delivery, now).key, now, secrets
    )


def sqs_event(message: Message, *, is_fifo: bool = False) -> dict[str, Any]:
    envelope = inline_envelope(message)
    if not envelope:
        raise click.ClickException(
            "a body this large goes by way of S3, which a fixture cannot; try it with hookgate dev"
        )
    queue_arn = _QUEUE_ARN + ".fifo" if is_fifo else _QUEUE_ARN
    sent_at = str(int(datetime.fromisoformat(message.received_at).timestamp() * 1000))
    record = {
        "messageId": str(uuid.uuid4()),
        "receiptHandle": "sample",
        "body": envelope,
        "attributes": {
            "ApproximateReceiveCount": "1",
            "SentTimestamp": sent_at,
            "SenderId": "sample",
            "ApproximateFirstReceiveTimestamp": sent_at,
            **grouping(queue_arn, message, message.key),
        },
        "messageAttributes": {
            name: {"stringValue": each["StringValue"], "dataType": "String"}
            for name, each in attributes(**labels_of(message)).items()
        },
        "md5OfBody": hashlib.md5(envelope.encode(), usedforsecurity=False).hexdigest(),
        "eventSource": "aws:sqs",
        "eventSourceARN": queue_arn,
        "awsRegion": "us-east-1",
    }
    return {"Records": [record]}
