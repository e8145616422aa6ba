"""`redrive`: move dead letters back to the queue that they came from."""

import uuid
from typing import Any

import click
from rich.console import Console
from rich.progress import Progress

from hookgate.aws.storage.outbox import attributes, in_order
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.terminal.console import say
from hookgate_cli.terminal.flags import stack_options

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
        say(f"There is no route '{route}' now, so its letters go to the main queue.", err=True)
    if stack.release.has_routes:
        pairs.append(("RouteDeadLetterQueueUrl", "RoutingQueueUrl"))
    total = moved = unseen = 0
    hidden = sum(stack.in_flight(dead) for dead, _ in pairs)
    for dead, home in pairs:
        # Only as many as are there now, or a message that fails again could circle for ever.
        depth = stack.depth(dead)
        count = min(depth, (limit or 2**63) - moved)
        total += count
        done, passed_over = _move(stack, stack.outputs[dead], stack.outputs[home], count, route)
        moved += done
        if route and done < count:
            unseen = max(0, depth - done - passed_over)
    total = moved if route else total
    if unseen:
        say(
            f"Stopped short of about {unseen} letters, which lie behind other routes'. To send "
            f"those of '{route}': hookgate replay SOURCE --missed --route {route}",
            err=True,
        )
    if total or not (hidden or unseen):
        say(f"Moved {moved} of {total} dead letters." if total else "No dead letters.")
    if route and not (total or hidden or unseen):
        again = f"hookgate replay SOURCE --missed --route {route}"
        say(f"For any over 14 days old, or from while it was removed: {again}", err=True)
    if hidden:
        say(
            f"About {hidden} more are hidden, because another reader or an interrupted redrive "
            f"holds them. Run this again in {HIDDEN_SECONDS // 60} minutes.",
            err=True,
        )
    if unseen or moved < total or (hidden and not moved):
        raise SystemExit(1)


def _move(stack: Stack, dead: str, home: str, count: int, route: str | None) -> tuple[int, int]:
    """Returns how many were moved, and how many were another route's."""
    sqs = stack.client("sqs")
    moved = 0
    held: dict[str, str] = {}  # the receipt of each letter that we have hidden, and not moved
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
                has_new = any(message["MessageId"] not in held for message in batch)
                held |= {message["MessageId"]: message["ReceiptHandle"] for message in batch}
                if not has_new:
                    break
                for message in batch:
                    labels = {
                        k: v["StringValue"] for k, v in message.get("MessageAttributes", {}).items()
                    }
                    if route and labels.get("route") != route:
                        continue
                    sqs.send_message(QueueUrl=home, **_entry(home, message, labels))
                    sqs.delete_message(QueueUrl=dead, ReceiptHandle=message["ReceiptHandle"])
                    del held[message["MessageId"]]
                    moved += 1
                    progress.advance(task)
        finally:
            for receipt in held.values():
                sqs.change_message_visibility(
                    QueueUrl=dead, ReceiptHandle=receipt, VisibilityTimeout=0
                )
    return moved, len(held)


def _entry(queue: str, message: dict[str, Any], labels: dict[str, str]) -> dict[str, Any]:
    kept = attributes(**{name: labels.get(name) for name in LABELS})
    entry = {"MessageBody": message["Body"], **({"MessageAttributes": kept} if kept else {})}
    if "route" in labels:
        return entry | {"MessageGroupId": labels["route"]}
    # Not the key or the first message ID: SQS would take a quick redrive for a repeat, and drop it.
    group = message.get("Attributes", {}).get("MessageGroupId", "")
    fair = {"MessageGroupId": group} if group else {}
    return entry | fair | in_order(queue, group, str(uuid.uuid4()))
