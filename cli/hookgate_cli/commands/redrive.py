"""`redrive`: move dead letters back to their queue."""

import uuid
from typing import Any

import click
from rich.console import Console
from rich.progress import Progress

from hookgate_cli.stack import Stack, stack_options


@click.command()
@click.option("--limit", type=click.IntRange(1), help="Move at most this many.")
@stack_options
def redrive(limit: int | None) -> None:
    """Move dead letters back to the queue. Safe to interrupt: at worst one is queued twice."""
    stack = Stack()
    sqs, dead, queue = (
        stack.client("sqs"),
        stack.outputs["DeadLetterQueueUrl"],
        stack.outputs["QueueUrl"],
    )
    # Only as many as are there now, or a message that fails again could circle for ever.
    total, moved = stack.depth("DeadLetterQueueUrl"), 0
    total = min(total, limit or total)
    with Progress(console=Console(stderr=True), disable=not total) as progress:
        task = progress.add_task("Moving", total=total)
        while moved < total:
            batch = sqs.receive_message(
                QueueUrl=dead,
                MaxNumberOfMessages=min(10, total - moved),
                WaitTimeSeconds=3,
                VisibilityTimeout=60,
                MessageSystemAttributeNames=["MessageGroupId"],
            ).get("Messages")
            if not batch:
                break
            for message in batch:
                sqs.send_message(
                    QueueUrl=queue, MessageBody=message["Body"], **_fifo(queue, message)
                )
                sqs.delete_message(QueueUrl=dead, ReceiptHandle=message["ReceiptHandle"])
                moved += 1
                progress.advance(task)
    click.echo(f"Moved {moved} of {total} dead letters." if total else "No dead letters.")
    if moved < total:
        raise SystemExit(1)


def _fifo(queue: str, message: dict[str, Any]) -> dict[str, str]:
    if not queue.endswith(".fifo"):
        return {}
    # Not the key or the first message ID: SQS would take a quick redrive for a repeat, and drop it.
    return {
        "MessageGroupId": message["Attributes"]["MessageGroupId"],
        "MessageDeduplicationId": str(uuid.uuid4()),
    }
