"""Put messages on their queues, by way of S3 where they are too big.

A delivery has one or more destinations. A destination is MAIN, for the main queue, or the name of
a route. Each route gets a message of its own on the routing queue, and so fails alone.
"""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from botocore.exceptions import ClientError

from hookgate.aws.runtime.clients import AWS_ERRORS, Services
from hookgate.aws.storage.message import Message, inline_envelope, label, pointer_envelope
from hookgate.config.event_filter import matches, names_of, names_of_each_event
from hookgate.config.routes import Route
from hookgate.config.sources import Source
from hookgate.signing.reading.request import Request
from hookgate.signing.verifying.delivery import View

MAIN = ""
_UNFIT = re.compile("[\x00-\x1f\ufffe\uffff]")
MAX_BATCH_ENTRIES = 10
MAX_GROUP = 128
MAX_BATCH_BYTES = 400_000  # a batch is one request, and escaping may double it on the wire

Entry = dict[str, Any]  # SendMessage's parameters, less the queue


def body_object(source: str, key: str, digest: str) -> str:
    # Named by content, so that a later copy with other bytes cannot overwrite it.
    return f"bodies/{source}/{key}/{digest}"


def destination_of(route: Route) -> str:
    return MAIN if route.kind == "queue" else route.name


def destinations_for(source: Source, request: Request, view: View | None = None) -> list[str]:
    """Each route that matches, and the main queue unless every event is known to be taken."""
    routes = list(source.routes)
    is_all_taken = bool(source.routes)
    if any(route.events for route in routes):
        routes = source.routes_for(names_of(source.scheme, request, view))
        is_all_taken = all(
            any(not route.events or (names and matches(route.events, names)) for route in routes)
            for names in names_of_each_event(source.scheme, request, view)
        )
    destinations = [destination_of(route) for route in routes]
    return list(dict.fromkeys(destinations if is_all_taken else [*destinations, MAIN]))


def attributes(**values: str | None) -> dict[str, dict[str, str]]:
    """SQS takes no empty value, and not every character."""
    return {
        name: {"DataType": "String", "StringValue": _UNFIT.sub("\ufffd", label(value, 256) or "")}
        for name, value in values.items()
        if value
    }


def labels_of(message: Message) -> dict[str, str | None]:
    """What every queue gets as the message's attributes."""
    return {"source": message.source, "event_type": message.event_type, "tenant": message.tenant}


def group_of(message: Message) -> str:
    """A FIFO queue hands out each group's messages one after another."""
    return _group(message, message.ordered_by or "")


def _group(message: Message, value: str) -> str:
    path = f"{message.source}/{message.tenant}" if message.tenant else message.source
    if not value and len(path) <= MAX_GROUP:
        return path
    digest = hashlib.sha256(f"{path}#{value}".encode()).hexdigest()
    return f"{path[:63]}#{digest}"


def in_order(queue_url: str, group: str, dedup_id: str) -> Entry:
    order = {"MessageGroupId": group, "MessageDeduplicationId": dedup_id}
    return order if queue_url.endswith(".fifo") else {}


def grouping(queue_url: str, message: Message, dedup_id: str) -> Entry:
    """On a standard queue, a group keeps no order. It makes SQS fair to each tenant."""
    fair = {"MessageGroupId": _group(message, "")} if message.tenant else {}
    return fair | in_order(queue_url, group_of(message), dedup_id)


def store_body(clients: Services, bucket: str, message: Message) -> str:
    """Returns an envelope that points to it."""
    digest = hashlib.sha256(message.body).hexdigest()
    name = body_object(message.source, message.key, digest)
    clients.s3.put_object(Bucket=bucket, Key=name, Body=message.body)
    return pointer_envelope(message, bucket, name, digest)


@dataclass
class Outgoing:
    """A message on its way to SQS."""

    message: Message
    envelope: str
    destinations: list[str]  # those that SQS has not yet taken
    dedup_id: str  # what a FIFO queue drops repeats by


@dataclass(frozen=True)
class Outbox:
    """The main queue and the routing queue, with the bucket for large bodies."""

    queue_url: str
    bucket: str
    routing_url: str = ""

    def pack(self, clients: Services, message: Message, destinations: list[str]) -> Outgoing:
        """A large body is stored now."""
        envelope = inline_envelope(message) or store_body(clients, self.bucket, message)
        return Outgoing(message, envelope, list(destinations), message.key)

    def send(self, clients: Services, batch: list[Outgoing]) -> None:
        """Crosses off each destination that SQS takes. If one queue fails, the other is tried."""
        failure = None
        for url in (self.routing_url, self.queue_url):
            is_main = url == self.queue_url
            due = [
                (each, destination)
                for each in batch
                for destination in each.destinations
                if (destination == MAIN) == is_main
            ]
            try:
                for position in send_all(clients, url, [self._entry(*each) for each in due]):
                    outgoing, destination = due[position]
                    outgoing.destinations.remove(destination)
            except AWS_ERRORS as error:
                failure = error
        if failure:
            raise failure

    def _entry(self, outgoing: Outgoing, destination: str) -> Entry:
        message = outgoing.message
        labels = attributes(**labels_of(message), route=destination)
        entry = {"MessageBody": outgoing.envelope, "MessageAttributes": labels}
        if destination != MAIN:  # the routing queue is then fair to each route
            return entry | {"MessageGroupId": destination}
        return entry | grouping(self.queue_url, message, outgoing.dedup_id)


def send_all(clients: Services, queue_url: str, entries: list[Entry]) -> Iterator[int]:
    """Send in order, in as few calls as will do. Yields the position of each one that SQS took."""
    start = 0
    while start < len(entries):
        end = start + 1
        size = len(entries[start]["MessageBody"])
        while end < min(len(entries), start + MAX_BATCH_ENTRIES):
            size += len(entries[end]["MessageBody"])
            if size > MAX_BATCH_BYTES:
                break
            end += 1
        if end == start + 1:
            clients.sqs.send_message(QueueUrl=queue_url, **entries[start])
            yield start
        else:
            batch: Any = [{"Id": str(n), **entries[n]} for n in range(start, end)]
            reply = clients.sqs.send_message_batch(QueueUrl=queue_url, Entries=batch)
            yield from (int(each["Id"]) for each in reply.get("Successful", ()))
            # Stop at SQS's own failure, to keep the order. A bad entry must hold nothing up.
            for each in reply.get("Failed", ()):
                if not each["SenderFault"]:
                    raise ClientError({"Error": {"Code": each["Code"]}}, "SendMessageBatch")
        start = end
