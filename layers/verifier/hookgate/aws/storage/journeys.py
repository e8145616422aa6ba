"""How a delivery has fared on a route: one item for each key and route, in the routes' table.

This is bookkeeping. The router never reads it to decide anything.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from hookgate.aws.runtime.clients import Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.table import Item, item_key, number_in, seconds, text, text_in
from hookgate.aws.storage.backlog import Job
from hookgate.aws.storage.message import label

STATES = WAITING, RETRYING, DELIVERED, DEAD = "waiting", "retrying", "delivered", "dead"
MAX_ATTEMPTS = 10  # the first, and the latest
MAX_REPLY_BYTES = 1024
ALREADY_RECORDED = "DuplicateItem"
INDEX = "undelivered"  # by state and time of arrival; a delivered one is not in it


class Attempt(NamedTuple):
    at: float
    status: int | None = None
    error: str | None = None
    milliseconds: int = 0
    reply: str | None = None  # the start of a failing answer: an app's text, and never logged


class Journey(NamedTuple):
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


@dataclass(frozen=True)
class Journeys:
    clients: Services
    table: str
    clock: Clock

    def record(
        self, job: Job, state: str, kept_seconds: float, attempt: Attempt | None, next_at: float = 0
    ) -> None:
        attributes = self._attributes(job, state, kept_seconds, next_at)
        if state != DELIVERED:
            attributes["undelivered_state"] = text(state)
        expression = "SET " + ", ".join(f"{name} = :{name}" for name in attributes)
        expression += " REMOVE undelivered_state" if state == DELIVERED else ""
        values: Item = {f":{name}": value for name, value in attributes.items()}
        if attempt:  # a set, to which the SDK's retry of this call cannot add it twice
            expression += " ADD attempts :attempt"
            values[":attempt"] = _as_a_set(attempt)
        before = self._update(job.message.key, job.route, expression, values)
        both = {
            *before.get("attempts", {}).get("SS", ()),
            *values.get(":attempt", {}).get("SS", ()),
        }
        stored = sorted(both, key=lambda each: json.loads(each)[0])
        if len(stored) > MAX_ATTEMPTS:
            surplus = {":surplus": {"SS": stored[1 : 1 - MAX_ATTEMPTS]}}
            self._update(job.message.key, job.route, "DELETE attempts :surplus", surplus)

    def record_new(self, delivered: list[tuple[Job, Attempt]], kept_seconds: float) -> list[str]:
        """Up to 25 in one call. For each, the code of its error, or empty text if it was written.

        BatchWriteItem would overwrite a replayed delivery's earlier attempts. An INSERT does not.
        """
        statements: list[Any] = []
        for job, attempt in delivered:
            item = item_key(job.message.key, job.route)
            item |= self._attributes(job, DELIVERED, kept_seconds, 0)
            item["attempts"] = _as_a_set(attempt)
            fields = ", ".join(f"'{name}': ?" for name in item)
            statement = f'INSERT INTO "{self.table}" VALUE {{{fields}}}'
            statements.append({"Statement": statement, "Parameters": list(item.values())})
        reply = self.clients.dynamodb.batch_execute_statement(Statements=statements)
        codes = [each["Error"]["Code"] if "Error" in each else "" for each in reply["Responses"]]
        if len(codes) != len(statements):  # then there is no telling which were written
            return ["IncompleteReply"] * len(statements)
        return codes

    def _attributes(self, job: Job, state: str, kept_seconds: float, next_at: float) -> Item:
        message = job.message
        return {
            "route_state": text(state),
            "arrival": text(f"{message.received_at},{message.source},{message.tenant or ''}"),
            "event_type": text(label(message.event_type, 256) or ""),
            "delivery_id": text(label(message.delivery_id, 256) or ""),
            "next_attempt_at": seconds(next_at),
            "expires_at": seconds(self.clock.now() + kept_seconds),
        }

    def _update(self, key: str, route: str, expression: str, values: Item) -> Item:
        reply = self.clients.dynamodb.update_item(
            TableName=self.table,
            Key=item_key(key, route),
            UpdateExpression=expression,
            ExpressionAttributeValues=values,
            ReturnValues="UPDATED_OLD",  # nothing for a first attempt, so there is nothing to parse
        )
        return dict(reply.get("Attributes", {}))

    def of(self, key: str) -> list[Journey]:
        """On every route, even one that has since been removed."""
        values = {":pk": text(key)}
        return list(self._query("pk = :pk", values, ConsistentRead=True))

    def of_many(self, wanted: Iterable[tuple[str, str]]) -> Iterator[Journey]:
        """For these keys and routes, without their attempts."""
        keys = (item_key(*each) for each in dict.fromkeys(wanted))
        while batch := list(islice(keys, 100)):
            names = "pk, sk, route_state, next_attempt_at"
            request: Any = {self.table: {"Keys": batch, "ProjectionExpression": names}}
            while request:
                reply = self.clients.dynamodb.batch_get_item(RequestItems=request)
                yield from map(_journey, reply["Responses"].get(self.table, ()))
                if request := reply.get("UnprocessedKeys"):
                    self.clock.sleep(0.2)

    def in_state(
        self, state: str, since: str, until: str, *, newest_first: bool = False
    ) -> Iterator[Journey]:
        """Those that arrived between two times, without their attempts. Not for DELIVERED."""
        if since > (until or "~"):  # DynamoDB would refuse it
            return iter(())
        return self._query(
            "undelivered_state = :state AND arrival BETWEEN :since AND :until",
            {":state": text(state), ":since": text(since or "0"), ":until": text(until or "~")},
            IndexName=INDEX,
            ScanIndexForward=not newest_first,
        )

    def _query(self, condition: str, values: Item, **options: Any) -> Iterator[Journey]:
        pages = self.clients.dynamodb.get_paginator("query").paginate(
            TableName=self.table,
            KeyConditionExpression=condition,
            ExpressionAttributeValues=values,
            **options,
        )
        return (_journey(item) for page in pages for item in page["Items"])

    def delete(self, journey: Journey) -> None:
        self.clients.dynamodb.delete_item(
            TableName=self.table, Key=item_key(journey.key, journey.route)
        )


def _as_a_set(attempt: Attempt) -> Item:
    return {"SS": [json.dumps(attempt, ensure_ascii=False)]}


def _journey(item: Item) -> Journey:
    received_at, source, tenant = (text_in(item, "arrival") or ",,").split(",")
    attempts = (Attempt(*json.loads(each)) for each in item.get("attempts", {}).get("SS", ()))
    return Journey(
        key=item["pk"]["S"],
        route=item["sk"]["S"],
        state=text_in(item, "route_state") or text_in(item, "undelivered_state") or WAITING,
        source=source,
        tenant=tenant or None,
        received_at=received_at,
        event_type=text_in(item, "event_type") or None,
        delivery_id=text_in(item, "delivery_id") or None,
        next_attempt_at=number_in(item, "next_attempt_at") or None,
        attempts=tuple(sorted(attempts, key=lambda each: each.at)),
    )
