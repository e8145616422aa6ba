"""Where a delivery waits in S3 while its queue is down. functions/catch_up moves it on.

An object is the whole envelope, body included, so it leans on nothing that could expire. Its name
starts with the time of arrival, so S3 lists the oldest first.
"""

import json
from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING

from hookgate.aws.runtime.objects import list_objects
from hookgate.aws.storage.message import Message, read_message, whole_envelope
from hookgate.aws.storage.outbox import MAIN

if TYPE_CHECKING:
    from mypy_boto3_s3 import S3Client

PREFIX = "parked/"
_DESTINATIONS = "legs"  # the field's name in stored objects


def park(s3: "S3Client", bucket: str, message: Message, destinations: list[str]) -> None:
    """`destinations` are those that still have to be sent: see outbox.py."""
    name = f"{PREFIX}{message.received_at}_{message.key}_{message.source}"
    text = whole_envelope(message, **{_DESTINATIONS: destinations})
    s3.put_object(Bucket=bucket, Key=name, Body=text.encode())


def read_parked(text: bytes) -> tuple[Message, list[str]]:
    return read_message(text), json.loads(text).get(_DESTINATIONS) or [MAIN]


def parked(s3: "S3Client", bucket: str) -> Iterator[tuple[str, int]]:
    """Each object's name and size, oldest first."""
    return list_objects(s3, bucket, PREFIX)


def arrived_at(name: str) -> float | None:
    try:
        return datetime.fromisoformat(name.removeprefix(PREFIX).partition("_")[0]).timestamp()
    except ValueError:
        return None
