"""Find all that the stack stores of one delivery, and erase it."""

from dataclasses import dataclass

import click

from hookgate.aws.runtime.objects import list_folders, list_objects
from hookgate.aws.storage import parking
from hookgate.aws.storage.archive import Archived
from hookgate.aws.storage.journeys import Journey
from hookgate.aws.storage.outbox import body_object
from hookgate_cli.queries.archive_reader import Selection
from hookgate_cli.queries.deliveries import Deliveries, OnLook
from hookgate_cli.stack import Stack

OUT_OF_REACH = """\
These are out of reach:
  - A message that is still on an SQS queue or among the dead letters, for up to 14 days. If its
    body was too large for the queue, that body is gone, and reading the message will fail.
  - One that the router has yet to take will still be sent, and may then be stored again.
  - An attempt that is under way right now. Run this again in a minute to be sure.
  - What a consumer, an app or EventBridge has already taken.
  - What `replay --again` sent under a new key.
  - Log lines, which hold its key, ID and type but no body, until LogRetentionDays has passed.
Its key stays in the table, as a hash, so that a repeat from the sender is still dropped."""


@dataclass(frozen=True)
class Traces:
    delivery: Archived
    objects: dict[str, list[str]]  # the names in S3, by kind
    journeys: list[Journey]

    def counts(self) -> dict[str, int]:
        counts = {kind: len(names) for kind, names in self.objects.items()}
        counts["records of attempts"] = len(self.journeys)
        return {kind: count for kind, count in counts.items() if count}


def find_traces(
    stack: Stack, key_or_id: str, source: str | None, tenant: str | None, on_look: OnLook
) -> Traces:
    finder, s3, bucket = Deliveries(stack, tenant), stack.s3, stack.outputs["BucketName"]
    listed = finder.archive.find(finder.sources(source), Selection(), on_look)
    copies = list(filter(finder.matcher(key_or_id), listed))
    if len(keys := dict.fromkeys(each.key for each in copies)) > 1:
        raise click.ClickException(f"that fits several deliveries; give one key: {', '.join(keys)}")
    parked = [name for name, _ in parking.parked(s3, bucket)]
    delivery = copies[-1] if copies else finder.unarchived(key_or_id, source)
    delivery = delivery or _only_stored(stack, finder, key_or_id, source, parked)
    key, backlog = delivery.key, stack.backlog
    large = list_objects(s3, bucket, body_object(delivery.source, key, ""))
    waiting = (entry for route in backlog.routes() for entry in backlog.entries(route))
    objects = {
        "copies in the archive": [each.name for each in copies],
        "large bodies": [name for name, _ in large],
        "parked copies, which will then never be queued": [n for n in parked if f"_{key}_" in n],
        "copies in backlogs, which will then never be sent": [
            e.name for e in waiting if e.key == key
        ],
    }
    return Traces(delivery, objects, stack.journeys.of(key) if stack.records_attempts else [])


def _only_stored(
    stack: Stack, finder: Deliveries, key_or_id: str, source: str | None, parked: list[str]
) -> Archived:
    """With no archive and no route, a delivery may still be parked, or have a large body."""
    s3, bucket = stack.s3, stack.outputs["BucketName"]
    sources = {name.split("_", 2)[-1] for name in parked} | set(list_folders(s3, bucket, "bodies/"))
    for name in [source] if source else sorted(sources):
        for key in (key_or_id, finder.key_for(name, key_or_id)):
            is_parked = any(each.endswith(f"_{key}_{name}") for each in parked)
            if is_parked or any(list_objects(s3, bucket, body_object(name, key, ""))):
                return Archived(
                    "", name, key, "parked" if is_parked else "queued", None, None, "", False
                )
    raise click.ClickException("nothing is stored under that key or ID")


def erase(stack: Stack, traces: Traces) -> None:
    """The archive goes last, so that an interrupted run can find the delivery again."""
    for journey in traces.journeys:
        stack.journeys.delete(journey)
    for names in reversed(traces.objects.values()):
        for name in names:
            stack.s3.delete_object(Bucket=stack.outputs["BucketName"], Key=name)
