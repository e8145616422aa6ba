"""How a delivery has fared on a route: one item for each key and route, in the routes' table.

This is bookkeeping. The router never reads it to decide anything.
"""

import heapq
import json
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from botocore.exceptions import ClientError

from hookgate.aws.runtime.clients import Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.table import (
    Item,
    Table,
    item_key,
    number,
    number_in,
    seconds,
    text,
    text_in,
    texts_in,
)
from hookgate.aws.storage.backlog import Job
from hookgate.aws.storage.message import label

STATES = WAITING, RETRYING, DELIVERED, DEAD = "waiting", "retrying", "delivered", "dead"
# Only a test delivery ends so:
FAILED = "failed"
SKIPPED = "skipped"
MAX_ATTEMPTS = 10  # the first, and the latest
MAX_REPLY_BYTES = 1024
REDIRECTS_TO = "redirects to "  # how the reply to a redirect is kept
INDEX = "undelivered"  # by state and time of arrival; a delivered one is not in it
_SHARDS = ("", "#1", "#2", "#3")  # after the state: one key of an index takes 1,000 writes a second


class Attempt(NamedTuple):
    """One try at handing a delivery to a route's target."""

    at: float
    status: int | None = None
    error: str | None = None
    milliseconds: int = 0
    reply: str | None = None  # the start of a failing answer: an app's text, and never logged

    @property
    def result(self) -> str:
        if self.error:
            return self.error
        is_refused = self.status and not 200 <= self.status < 300
        return f"the app answered {self.status}" if is_refused else "delivered"


class Journey(NamedTuple):
    """One delivery's state and attempts on one route."""

    key: str
    route: str
    state: str
    source: str = ""
    received_at: str = ""
    event_type: str | None = None
    delivery_id: str | None = None
    next_attempt_at: float | None = None
    attempts: tuple[Attempt, ...] = ()  # oldest first
    tenant: str | None = None
    changed_at: float = 0
    is_test: bool = False


@dataclass(frozen=True)
class Journeys:
    """The journeys, in the routes' table."""

    clients: Services
    table: str
    clock: Clock

    def add_new(self, journeys: list[Journey], kept_seconds: float) -> list[Journey]:
        """Up to 25, in one call that overwrites nothing. Returns those that were not written."""
        if not journeys:
            return []
        statements: list[Any] = []
        for journey in journeys:
            item = self._item(journey, kept_seconds)
            fields = ", ".join(f"'{name}': ?" for name in item)
            statement = f'INSERT INTO "{self.table}" VALUE {{{fields}}}'
            statements.append({"Statement": statement, "Parameters": list(item.values())})
        replies = self.clients.dynamodb.batch_execute_statement(Statements=statements)["Responses"]
        if len(replies) != len(statements):  # then there is no telling which were written
            return journeys
        return [each for each, reply in zip(journeys, replies, strict=True) if "Error" in reply]

    def merge(self, journeys: list[Journey], kept_seconds: float) -> None:
        """Add these to what is recorded. The later state stands, so this may come late."""
        places = [(each.key, each.route) for each in journeys]
        known = {(each.key, each.route): each for each in self.of_many(places, "attempts")}
        for place, journey in zip(places, journeys, strict=True):
            known[place] = _merged(known.get(place, journey), journey)
        puts = ({"PutRequest": {"Item": self._item(each, kept_seconds)}} for each in known.values())
        while batch := list(islice(puts, 25)):
            request: Any = {self.table: batch}
            if self.clients.dynamodb.batch_write_item(RequestItems=request).get("UnprocessedItems"):
                raise ClientError({"Error": {"Code": "UnprocessedItems"}}, "BatchWriteItem")

    def _item(self, journey: Journey, kept_seconds: float) -> Item:
        item = item_key(journey.key, journey.route) | {
            "route_state": text(journey.state),
            "arrival": text(f"{journey.received_at},{journey.source},{journey.tenant or ''}"),
            "event_type": text(journey.event_type or ""),
            "delivery_id": text(journey.delivery_id or ""),
            "next_attempt_at": seconds(journey.next_attempt_at or 0),
            "changed_at": number(journey.changed_at),
            "expires_at": seconds(self.clock.now() + kept_seconds),
        }
        if journey.attempts:
            item["attempts"] = {"SS": [json.dumps(a, ensure_ascii=False) for a in journey.attempts]}
        if journey.is_test:
            item["is_test"] = {"BOOL": True}
        if journey.state in (WAITING, RETRYING, DEAD):
            shard = _SHARDS[zlib.crc32(journey.key.encode()) % len(_SHARDS)]
            item["undelivered_state"] = text(journey.state + shard)
        return item

    def of(self, key: str) -> list[Journey]:
        """On every route, even one that has since been removed."""
        values = {":pk": text(key)}
        return list(self._query("pk = :pk", values, ConsistentRead=True))

    def of_many(self, wanted: Iterable[tuple[str, str]], *more: str) -> Iterator[Journey]:
        """The states for these keys and routes, with any `more` attributes."""
        keys = (item_key(*each) for each in dict.fromkeys(wanted))
        names = ["pk", "sk", "route_state", "next_attempt_at", "changed_at", *more]
        yield from map(_journey, Table(self.clients, self.table).get_many(keys, names, self.clock))

    def in_state(
        self, state: str, since: str, until: str, *, newest_first: bool = False
    ) -> Iterator[Journey]:
        """Those that arrived between two times, without their attempts. Not for DELIVERED."""
        if since > (until or "~"):  # DynamoDB would refuse it
            return iter(())
        condition = "undelivered_state = :state AND arrival BETWEEN :since AND :until"
        span = {":since": text(since or "0"), ":until": text(until or "~")}
        order = {"IndexName": INDEX, "ScanIndexForward": not newest_first}
        shards = [
            self._query(condition, {":state": text(state + shard), **span}, **order)
            for shard in _SHARDS
        ]
        return heapq.merge(*shards, key=lambda each: each.received_at, reverse=newest_first)

    def _query(self, condition: str, values: Item, **options: Any) -> Iterator[Journey]:
        pages = self.clients.dynamodb.get_paginator("query").paginate(
            TableName=self.table,
            KeyConditionExpression=condition,
            ExpressionAttributeValues=values,
            **options,
        )
        return (_journey(item) for page in pages for item in page["Items"])

    def delete(self, journey: Journey) -> None:
        Table(self.clients, self.table).delete(journey.key, journey.route)


def journey_of(job: Job, state: str, attempt: Attempt | None, due_at: float, now: float) -> Journey:
    """One step of it."""
    message = job.message
    return Journey(
        key=message.key,
        route=job.route,
        state=state,
        source=message.source,
        tenant=message.tenant,
        received_at=message.received_at,
        event_type=label(message.event_type, 256),
        delivery_id=label(message.delivery_id, 256),
        next_attempt_at=due_at if attempt else None,
        attempts=(attempt,) if attempt else (),
        changed_at=now,
        is_test=message.is_test,
    )


def _merged(stored: Journey, new: Journey) -> Journey:
    attempts = sorted({*stored.attempts, *new.attempts}, key=lambda each: each.at)
    del attempts[1 : 1 - MAX_ATTEMPTS]
    latest = stored if stored.changed_at > new.changed_at + 1e-6 else new
    return new._replace(
        state=latest.state,
        next_attempt_at=latest.next_attempt_at,
        changed_at=latest.changed_at,
        attempts=tuple(attempts),
    )


def _journey(item: Item) -> Journey:
    received_at, source, tenant = (text_in(item, "arrival") or ",,").split(",")
    indexed_state = (text_in(item, "undelivered_state") or WAITING).partition("#")[0]
    attempts = (Attempt(*json.loads(each)) for each in texts_in(item, "attempts"))
    return Journey(
        key=item["pk"]["S"],
        route=item["sk"]["S"],
        state=text_in(item, "route_state") or indexed_state,
        source=source,
        tenant=tenant or None,
        received_at=received_at,
        event_type=text_in(item, "event_type") or None,
        delivery_id=text_in(item, "delivery_id") or None,
        next_attempt_at=number_in(item, "next_attempt_at") or None,
        attempts=tuple(sorted(attempts, key=lambda each: each.at)),
        changed_at=number_in(item, "changed_at"),
        is_test="is_test" in item,
    )
