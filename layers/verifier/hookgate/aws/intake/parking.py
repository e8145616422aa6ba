"""Where a delivery waits in S3 while its queue is down. functions/unpark moves it on.

An object is the whole envelope, body included, so it leans on nothing that could expire. Its name
starts with the time of arrival, so S3 lists the oldest first.
"""

from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING

from hookgate.aws.message import Message, whole_envelope

if TYPE_CHECKING:
    from mypy_boto3_s3 import S3Client

PREFIX = "parked/"


def park(s3: "S3Client", bucket: str, message: Message) -> None:
    name = f"{PREFIX}{message.received_at}_{message.key}_{message.source}"
    s3.put_object(Bucket=bucket, Key=name, Body=whole_envelope(message).encode())


def parked(s3: "S3Client", bucket: str) -> Iterator[tuple[str, int]]:
    """Each object's name and size, oldest first, a page at a time."""
    after = PREFIX
    while True:
        page = s3.list_objects_v2(Bucket=bucket, Prefix=PREFIX, StartAfter=after)
        for each in page.get("Contents", ()):
            yield (after := each["Key"]), each["Size"]
        if not page.get("IsTruncated"):
            return


def arrived_at(name: str) -> float | None:
    try:
        return datetime.fromisoformat(name.removeprefix(PREFIX).partition("_")[0]).timestamp()
    except ValueError:
        return None
