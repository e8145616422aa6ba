"""Put an archived delivery back on the queues."""

import hashlib
import uuid
from dataclasses import replace

import click

from hookgate import Source
from hookgate.aws import Message
from hookgate.aws.storage.outbox import Outbox, destination_of, destinations_for
from hookgate_cli.deployed.stack import Stack


def renamed(message: Message, salt: str | None) -> Message:
    if not salt:
        return message
    # From the first key, so that two archived copies still share one.
    key = hashlib.sha256(f"{salt}:{message.key}".encode()).hexdigest()
    return replace(message, key=key, replay_of=message.key)


def queue_again(stack: Stack, source: Source, message: Message, route: str | None) -> list[str]:
    """To this route, or else wherever it would go today. Returns those destinations."""
    if route:
        destinations = [destination_of(stack.route(route))]
    else:
        destinations = destinations_for(source, message.request())
    send_to(stack, message, destinations)
    return destinations


def send_to(stack: Stack, message: Message, destinations: list[str]) -> None:
    outputs = stack.outputs
    outbox = Outbox(outputs["QueueUrl"], outputs["BucketName"], outputs.get("RoutingQueueUrl", ""))
    outgoing = outbox.pack(stack, message, destinations)
    outgoing.dedup_id = uuid.uuid4().hex  # by its key, a FIFO queue would drop it as a repeat
    outbox.send(stack, [outgoing])
    if outgoing.destinations:
        raise click.ClickException("SQS refused a message")
