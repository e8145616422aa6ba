"""`redrive`: move dead letters back to the queue that they came from."""

import uuid
from typing import Any

import click
from rich.console import Console
from rich.progress import Progress

from hookgate.aws.storage.outbox import attributes, in_order
from hookgate_cli.samconfig import stack_options
from hookgate_cli.stack import Stack

HIDDEN_SECONDS = 900  # another route's letters stay out of the way this long, or until we end

LABELS = ("source", "event_type", "tenant", "route")


@click.command()
@click.option("--limit", type=click.IntRange(1), help="Move at most this many.")
@click.option("--route", help="Move only this route's.")
@stack_options
def redrive(limit: int | None, route: str | None) -> None:
    """Move dead letters back, the routes' too. Safe to interrupt: at worst one is queued twice."""
    stack = Stack()
    pairs = [] if route else [("DeadLetterQueueUrl", "QueueUrl")]
    if route and route not in stack.sources.routes:
        click.echo(
            f"There is no route '{route}' now, so its letters go to the main queue.", err=True
        )
    if "RoutingQueueUrl" in stack.outputs:
        pairs.append(("RouteDeadLetterQueueUrl", "RoutingQueueUrl"))
    total = moved = 0
    for dead, home in pairs:
        # Only as many as are there now, or a message that fails again could circle for ever.
        count = min(stack.depth(dead), (limit or 2**63) - moved)
        total += count
        moved += _move(stack, stack.outputs[dead], stack.outputs[home], count, route)
    total = moved if route else total
    click.echo(f"Moved {moved} of {total} dead letters." if total else "No dead letters.")
    if moved < total:
        raise SystemExit(1)


def _move(stack: Stack, dead: str, home: str, count: int, route: str | None) -> int:
    sqs, moved, passed_over = stack.client("sqs"), 0, {}
    with Progress(console=Console(stderr=True), disable=not count) as progress:
        task = progress.add_task("Moving", total=count)
        try:
            while moved < count:
                batch = sqs.receive_message(
                    QueueUrl=dead,
                    MaxNumberOfMessages=min(10, count - moved),
                    WaitTimeSeconds=3,
                    VisibilityTimeout=HIDDEN_SECONDS if route else 60,
                    MessageSystemAttributeNames=["MessageGroupId"],
                    MessageAttributeNames=list(LABELS),
                ).get("Messages", [])
                if all(message["MessageId"] in passed_over for message in batch):
                    break
                for message in batch:
                    labels = {
                        k: v["StringValue"] for k, v in message.get("MessageAttributes", {}).items()
                    }
                    if route and labels.get("route") != route:
                        passed_over[message["MessageId"]] = message["ReceiptHandle"]
                        continue
                    sqs.send_message(QueueUrl=home, **_entry(home, message, labels))
                    sqs.delete_message(QueueUrl=dead, ReceiptHandle=message["ReceiptHandle"])
                    moved += 1
                    progress.advance(task)
        finally:
            for receipt in passed_over.values():
                sqs.change_message_visibility(
                    QueueUrl=dead, ReceiptHandle=receipt, VisibilityTimeout=0
                )
    return moved


def _entry(queue: str, message: dict[str, Any], labels: dict[str, str]) -> dict[str, Any]:
    kept = attributes(**{name: labels.get(name) for name in LABELS})
    entry = {"MessageBody": message["Body"], **({"MessageAttributes": kept} if kept else {})}
    if "route" in labels:
        return entry | {"MessageGroupId": labels["route"]}
    # Not the key or the first message ID: SQS would take a quick redrive for a repeat, and drop it.
    group = message.get("Attributes", {}).get("MessageGroupId", "")
    fair = {"MessageGroupId": group} if group else {}
    return entry | fair | in_order(queue, group, str(uuid.uuid4()))
