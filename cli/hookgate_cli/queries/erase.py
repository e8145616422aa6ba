"""Find all that the stack stores of one delivery, and erase it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import click

from hookgate.aws.runtime.objects import list_folders, list_objects
from hookgate.aws.storage import parking
from hookgate.aws.storage.archive import DEAD_PREFIX, Archived
from hookgate.aws.storage.journeys import Journey
from hookgate.aws.storage.keys import key_of_test
from hookgate.aws.storage.outbox import body_object
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.archive_reader import ArchiveReader, Selection
from hookgate_cli.queries.deliveries import ONLY_BY_KEY, Deliveries, OnLook, may_be_a_key

OUT_OF_REACH = """\
These are out of reach:
  - A message that is still on an SQS queue or among the dead letters, for up to 14 days. If its
    body was too large for the queue, that body is gone, and reading the message will fail.
  - One that the router has yet to take will still be sent, and may then be stored again.
  - A copy that waits on the archive's own queue, after S3 was slow. It will still be archived.
  - An attempt that is under way right now. Run this again in a minute to be sure.
  - What a consumer, an app or EventBridge has already taken.
  - With no archive, another delivery under the same ID that its routes have already taken.
  - What `replay --again` sent under a new key, unless it is in a backlog or a dead letter.
  - Log lines, which hold its key, ID and type but no body, until LogRetentionDays has passed.
Its key stays in the table, as a hash, so that a repeat from the sender is still dropped."""


@dataclass(frozen=True)
class Traces:
    """Each list of texts holds names in S3."""

    delivery: Archived
    keys: set[str]  # its own, and those of its copies from `replay --again`
    archived: list[str]
    large_bodies: list[str]
    parked: list[str]
    in_backlogs: list[str]
    dead: list[str]
    journeys: list[Journey]

    def counts(self) -> dict[str, int]:
        counts = {
            "copies in the archive": len(self.archived),
            "large bodies": len(self.large_bodies),
            "parked copies, which will then never be queued": len(self.parked),
            "copies in backlogs, which will then never be sent": len(self.in_backlogs),
            "copies of dead letters": len(self.dead),
            "records of attempts": len(self.journeys),
        }
        return {kind: count for kind, count in counts.items() if count}


def find_traces(
    stack: Stack, key_or_id: str, source: str | None, tenant: str | None, on_look: OnLook
) -> Traces:
    finder = Deliveries(stack, tenant)
    listed = finder.archive.find(finder.sources(source), Selection(), on_look)
    copies = list(filter(finder.matcher(key_or_id), listed))
    found = (
        copies
        or finder.unarchived(key_or_id, source)
        or list(filter(finder.matcher(key_or_id), _dead_letters(stack, source)))
        or _only_stored(stack, finder, key_or_id, source)
    )
    if not found:
        raise click.ClickException(f"found nothing under that key or ID. {ONLY_BY_KEY}")
    originals = _originals(stack, finder, on_look)
    if len(keys := dict.fromkeys(originals.get(each.key, each.key) for each in found)) > 1:
        raise click.ClickException(f"that fits several deliveries; give one key: {', '.join(keys)}")
    delivery = ([each for each in found if each.key in keys] or found)[-1]
    is_by_key = may_be_a_key(key_or_id) and delivery.key.startswith(key_or_id)
    if not is_by_key:
        if delivery.tenant and not tenant:
            raise click.ClickException(
                f"the tenant '{delivery.tenant}' has used that ID, and others may have; "
                "say whose you mean with --tenant"
            )
        # Where the key does not come from the ID, a second copy can have another ID.
        copies = list(finder.archive.find([delivery.source], Selection(key=delivery.key), on_look))
    its_keys = {each.key for each in found}
    its_keys |= {key for key, original in originals.items() if original in its_keys}
    return _traces(stack, delivery, its_keys, [each.name for each in copies])


def _originals(stack: Stack, finder: Deliveries, on_look: OnLook) -> dict[str, str]:
    """For each stored copy from `replay --again`, the key that it replays. Only its text says."""
    waiting = (job.message for job in finder.backlog_jobs(lambda _: True))
    dead = (message for _, message in finder.archive.read_all(_dead_letters(stack)) if message)
    originals = {}
    for message in chain(waiting, dead):
        on_look()
        if message.replay_of:
            originals[message.key] = message.replay_of
    return originals


def _dead_letters(stack: Stack, source: str | None = None) -> Iterator[Archived]:
    reader = ArchiveReader(stack, DEAD_PREFIX)
    return reader.find([source] if source else reader.sources(), Selection())


def _traces(stack: Stack, delivery: Archived, keys: set[str], archived: list[str]) -> Traces:
    s3 = stack.s3
    bucket = stack.outputs["BucketName"]
    backlog = stack.backlog
    large = []
    journeys = []
    for key in keys:
        large += list(list_objects(s3, bucket, body_object(delivery.source, key, "")))
        journeys += stack.journeys.of(key) if stack.release.records_attempts else []
    waiting = (entry for route in backlog.routes() for entry in backlog.entries(route))
    return Traces(
        delivery,
        keys,
        archived,
        large_bodies=[name for name, _ in large],
        parked=[name for name, _ in parking.parked(s3, bucket) if f"_{delivery.key}_" in name],
        in_backlogs=[entry.name for entry in waiting if entry.key in keys],
        dead=[each.name for each in _dead_letters(stack, delivery.source) if each.key in keys],
        journeys=journeys,
    )


def _only_stored(
    stack: Stack, finder: Deliveries, key_or_id: str, source: str | None
) -> list[Archived]:
    """With no archive and no route, a delivery may still be parked, or have a large body."""
    s3 = stack.s3
    bucket = stack.outputs["BucketName"]
    parked = [name for name, _ in parking.parked(s3, bucket)]
    sources = {name.split("_", 2)[-1] for name in parked} | set(list_folders(s3, bucket, "bodies/"))
    found = []
    for name in [source] if source else sorted(sources):
        keys = [finder.key_for(name, key_or_id)]
        keys.append(key_of_test(keys[0]))
        if not finder.tenant:  # these names do not say whose a key is
            keys.append(key_or_id)
        for key in keys:
            is_parked = any(each.endswith(f"_{key}_{name}") for each in parked)
            if is_parked or any(list_objects(s3, bucket, body_object(name, key, ""))):
                outcome = "parked" if is_parked else "queued"
                found.append(Archived("", name, key, outcome, None, None, "", False, finder.tenant))
    return found


def erase(stack: Stack, found: Traces) -> None:
    """What a search goes by is erased last, so that an interrupted run can be repeated."""

    def delete(names: list[str]) -> None:
        for name in names:
            stack.s3.delete_object(Bucket=stack.outputs["BucketName"], Key=name)

    # Look again. Each retry renames a backlog's copy, and the user may have been slow to answer.
    traces = _traces(stack, found.delivery, found.keys, found.archived)
    delete(traces.in_backlogs + traces.parked + traces.large_bodies + traces.dead)
    for journey in traces.journeys:
        stack.journeys.delete(journey)
    delete(traces.archived)
