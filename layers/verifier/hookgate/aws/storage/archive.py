"""The archive's layout, version 1. docs/archive.md defines it.

    archive/v1/SOURCE/2026-09-21/14:13:20.000Z,KEY,OUTCOME,TYPE,ID[,TENANT[,test]]

An object is the whole envelope. Its name says enough for a listing, so none has to be read.
"""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote, unquote

from hookgate.aws.runtime.clients import Services
from hookgate.aws.storage.message import Message, read_message, whole_envelope
from hookgate.aws.storage.outbox import attributes

if TYPE_CHECKING:
    from mypy_boto3_s3 import S3Client

PREFIX = "archive/v1/"
DEAD_PREFIX = "dead/v1/"  # routes' dead letters, in the same layout, whatever `archive` says
MAX_PART = 300  # a name may have 1,024 bytes in all
CUT = "+"  # ends a type or an ID that did not fit; anywhere else, it is escaped


class Archived(NamedTuple):
    """What an archived object's name says."""

    received_at: str
    source: str
    key: str
    outcome: str
    event_type: str | None
    delivery_id: str | None
    name: str
    is_cut: bool
    tenant: str | None = None
    is_test: bool = False


def keep(
    s3: "S3Client",
    bucket: str,
    message: Message,
    outcome: str,
    sent_to: Sequence[str] = (),
    prefix: str = PREFIX,
) -> None:
    """`sent_to` are its destinations: see outbox.py."""
    parts = (message.key, outcome, _part(message.event_type), _part(message.delivery_id))
    name = ",".join([position(message.source, message.received_at, prefix), *parts])
    if message.is_test:
        name += f",{message.tenant or ''},test"
    elif message.tenant:
        name += f",{message.tenant}"
    text = whole_envelope(message, sent_to=list(sent_to))
    s3.put_object(Bucket=bucket, Key=name, Body=text.encode())


def read_copy(text: bytes) -> tuple[Message, list[str] | None]:
    """The message, and where it was sent, which an earlier release did not record."""
    return read_message(text), json.loads(text).get("sent_to")


def keep_later(
    clients: Services, queue_url: str, envelope: str, outcome: str, sent_to: Sequence[str]
) -> None:
    """Leave it on the archive's own queue, from which functions/catch_up writes it."""
    labels: Any = attributes(outcome=outcome)
    labels["sent_to"] = {"DataType": "String", "StringValue": json.dumps(list(sent_to))}
    clients.sqs.send_message(QueueUrl=queue_url, MessageBody=envelope, MessageAttributes=labels)


def position(source: str, moment: str, prefix: str = PREFIX) -> str:
    """What the names of that source's deliveries at that time start with."""
    return f"{prefix}{source}/{moment.replace('T', '/')}"


def read_name(name: str) -> Archived | None:
    try:
        source, day, rest = name.removeprefix(PREFIX).removeprefix(DEAD_PREFIX).split("/")
        time, key, outcome, *labels = rest.split(",")
        event_type, delivery_id = (unquote(each.replace(CUT, "...")) or None for each in labels[:2])
    except ValueError:
        return None
    tenant = labels[2] if len(labels) > 2 else None
    facts = (f"{day}T{time}", source, key, outcome, event_type, delivery_id)
    return Archived(*facts, name, CUT in rest, tenant or None, labels[3:] == ["test"])


def _part(text: str | None) -> str:
    escaped = quote((text or "")[: MAX_PART + 1], safe="")
    return escaped if len(escaped) <= MAX_PART else escaped[:MAX_PART] + CUT
