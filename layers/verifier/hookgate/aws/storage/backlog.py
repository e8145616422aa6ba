"""A route's backlog: each delivery that could not go at once waits in S3 until its turn.

    backlog/ROUTE/DUE,SINCE,FAILURES,KEY,ID

DUE and SINCE are in Unix milliseconds, so S3 lists first what is due first. An object is the whole
envelope, body included. Nothing here expires, and it leans on nothing that does. An empty object
is one that has been dealt with, but could not be deleted.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from hookgate.aws.runtime.clients import AWS_ERRORS, Services, error_code
from hookgate.aws.runtime.objects import list_folders, list_objects
from hookgate.aws.storage.message import Message, read_message, whole_envelope

PREFIX = "backlog/"


@dataclass(frozen=True)
class Job:
    """One delivery, for one route."""

    route: str
    id: str  # its first SQS message's, so that a replay is a job of its own
    message: Message
    failures: int = 0
    first_failed_at: float = 0
    envelope: str | None = field(default=None, repr=False)  # if it has just come from a queue


class Entry(NamedTuple):
    """What an object's name says."""

    name: str
    size: int
    due_at: float
    since: float  # when it was put there
    failures: int
    key: str
    id: str


@dataclass(frozen=True)
class Backlog:
    clients: Services
    bucket: str

    def add(self, job: Job, due_at: float, now: float) -> None:
        parts = (f"{due_at * 1000:013.0f}", f"{now * 1000:.0f}", str(job.failures))
        name = f"{PREFIX}{job.route}/{','.join([*parts, job.message.key, job.id])}"
        text = whole_envelope(job.message, first_failed_at=job.first_failed_at)
        self.clients.s3.put_object(Bucket=self.bucket, Key=name, Body=text.encode())

    def routes(self) -> list[str]:
        """Those with a backlog, even if sources.toml no longer has them."""
        return list_folders(self.clients.s3, self.bucket, PREFIX)

    def entries(self, route: str) -> Iterator[Entry]:
        for name, size in list_objects(self.clients.s3, self.bucket, f"{PREFIX}{route}/"):
            try:
                due_at, since, failures, key, id_ = name.rpartition("/")[2].split(",")
                yield Entry(
                    name, size, int(due_at) / 1000, int(since) / 1000, int(failures), key, id_
                )
            except ValueError:  # not ours
                continue

    def still_to_send(self, route: str) -> Iterator[Entry]:
        """Without the emptied entries, which only wait for a worker to delete them."""
        return (entry for entry in self.entries(route) if entry.size)

    def read(self, route: str, entry: Entry) -> Job | None:
        """None if it has been removed since it was listed, or was emptied instead."""
        try:
            text = self.clients.s3.get_object(Bucket=self.bucket, Key=entry.name)["Body"].read()
        except AWS_ERRORS as error:
            if error_code(error) == "NoSuchKey":
                return None
            raise
        if not text:
            return None
        message, first_failed_at = read_message(text), json.loads(text).get("first_failed_at", 0)
        return Job(route, entry.id, message, entry.failures, first_failed_at)

    def remove(self, entry: Entry) -> None:
        """If S3 refuses, the object is emptied before this raises.

        Left whole, it would be sent again by every worker, and each failure would add a copy.
        """
        try:
            self.clients.s3.delete_object(Bucket=self.bucket, Key=entry.name)
        except AWS_ERRORS:
            with suppress(*AWS_ERRORS):
                self.clients.s3.put_object(Bucket=self.bucket, Key=entry.name, Body=b"")
            raise


def start_worker(clients: Services, function: str, route: str) -> None:
    """It ends at once if the route has a worker already, or nothing to do."""
    clients.functions.invoke(
        FunctionName=function, InvocationType="Event", Payload=json.dumps({"route": route})
    )
