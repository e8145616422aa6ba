"""`forget` and `redrive`: get a delivery onto the queue again."""

import re
import uuid
from typing import Any

import click
from rich.console import Console
from rich.progress import Progress

from hookgate.aws.intake import dedup
from hookgate_cli.commands.secret import source_argument
from hookgate_cli.stack import Stack, stack_options


@click.command()
@source_argument
@click.argument("delivery_id", required=False)
@click.option("--key", help="The message's key, which `tail` shows. Works for every scheme.")
@stack_options
def forget(name: str, delivery_id: str | None, key: str | None) -> None:
    """Drop a delivery's dedup keys, so that the sender's Redeliver button queues it again."""
    if bool(delivery_id) == bool(key):
        raise click.UsageError("give a DELIVERY_ID or --key, not both")
    if key and not re.fullmatch("[0-9a-f]{64}", key):
        raise click.UsageError("a key is 64 hexadecimal digits")
    stack = Stack()
    scheme = stack.source(name).scheme
    if delivery_id and (scheme.dedup_key or not scheme.delivery_id):
        raise click.ClickException(
            f"'{name}' does not dedup on an ID alone; pass --key, from `tail`"
        )
    key = key or dedup.key_for_id(name, (delivery_id or "").strip())
    if not dedup.forget(stack.client("dynamodb"), stack.outputs["TableName"], key):
        raise click.ClickException("no such delivery is remembered, so nothing holds it back")
    click.echo("Forgotten. It will carry the same key, so an idempotent consumer may skip it.")
    if stack.outputs["QueueUrl"].endswith(".fifo"):
        click.echo("A FIFO queue itself drops a repeat within 5 minutes of the first.")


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
