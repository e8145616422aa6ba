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
from typing import Any, NamedTuple

from botocore.exceptions import ClientError

from hookgate.aws.runtime.clients import AWS_ERRORS, Services, error_code
from hookgate.aws.runtime.objects import list_folders, list_page
from hookgate.aws.runtime.report import Report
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
    since: float = field(default=0, compare=False)  # when it last entered the backlog, if it has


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
    """Every route's backlog, in the bucket."""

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
        after = ""
        while True:
            page, after = self.page(route, after)
            yield from page
            if not after:
                return

    def page(self, route: str, after: str) -> tuple[list[Entry], str]:
        """Up to 1,000 entries, and the name after which the next page starts, if there is one."""
        objects, has_more = list_page(self.clients.s3, self.bucket, f"{PREFIX}{route}/", after)
        entries = filter(None, (_entry(name, size) for name, size in objects))
        return list(entries), objects[-1][0] if objects and has_more else ""

    def still_to_send(self, route: str) -> Iterator[Entry]:
        """Without the emptied entries, which only wait for a router to delete them."""
        return (entry for entry in self.entries(route) if entry.size)

    def read(self, route: str, name: str) -> Job | None:
        """None if it has been removed since it was listed, or was emptied instead."""
        entry = _entry(name, 0)
        try:
            text = self.clients.read_object(self.bucket, name)
        except AWS_ERRORS as error:
            if error_code(error) == "NoSuchKey":
                return None
            raise
        if not (text and entry):
            return None
        message = read_message(text)
        first_failed_at = json.loads(text).get("first_failed_at", 0)
        return Job(route, entry.id, message, entry.failures, first_failed_at, since=entry.since)

    def remove(self, names: list[str], report: Report) -> list[str]:
        """Returns those that S3 would not delete, which are emptied if that is possible.

        Left whole, one would be sent again and again, and each failure would add a copy.
        """
        if not names:
            return []
        doomed: Any = {"Objects": [{"Key": name} for name in names], "Quiet": True}
        try:
            reply = self.clients.s3.delete_objects(Bucket=self.bucket, Delete=doomed)
            errors = reply.get("Errors")
            if not errors:  # they come inside a 200
                return []
            names = [each["Key"] for each in errors]
            raise ClientError({"Error": {"Code": errors[0]["Code"]}}, "DeleteObjects")
        except AWS_ERRORS as error:
            report.fault("BacklogFailed", error)
        with suppress(*AWS_ERRORS):
            for name in names:
                self.clients.s3.put_object(Bucket=self.bucket, Key=name, Body=b"")
        return names


def _entry(name: str, size: int) -> Entry | None:
    try:
        due_at, since, failures, key, id_ = name.rpartition("/")[2].split(",")
        return Entry(name, size, int(due_at) / 1000, int(since) / 1000, int(failures), key, id_)
    except ValueError:  # not ours
        return None
