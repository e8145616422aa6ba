"""Read and write a table's items, in DynamoDB's own notation."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from hookgate.aws.runtime.clients import AWS_ERRORS, Services, error_code
from hookgate.aws.runtime.clock import Clock

Item = dict[str, Any]
MOST_READ_AT_ONCE = 100  # DynamoDB's limit for one call


@dataclass(frozen=True)
class Table:
    """One DynamoDB table. Batches of writes, queries and scans go to the client itself."""

    clients: Services
    name: str

    def get(self, pk: str, sk: str | None = None) -> Item:
        """Empty if there is none. An item that has expired may not have been deleted yet."""
        found = self.clients.dynamodb.get_item(
            TableName=self.name, Key=item_key(pk, sk), ConsistentRead=True
        )
        return dict(found.get("Item", {}))

    def get_many(self, keys: Iterable[Item], names: Sequence[str], clock: Clock) -> Iterator[Item]:
        """These attributes of each item that is there, in no order. `item_key` makes a key."""
        unread = iter(keys)
        projection = ", ".join(names)
        while batch := list(islice(unread, MOST_READ_AT_ONCE)):
            asked = {"Keys": batch, "ProjectionExpression": projection, "ConsistentRead": True}
            request: Any = {self.name: asked}
            while request:
                reply = self.clients.dynamodb.batch_get_item(RequestItems=request)
                yield from reply["Responses"].get(self.name, ())
                request = reply.get("UnprocessedKeys")
                if request:
                    clock.sleep(0.2)

    def put(self, pk: str, attributes: Item) -> None:
        self.clients.dynamodb.put_item(TableName=self.name, Item={"pk": text(pk), **attributes})

    def put_if(self, pk: str, attributes: Item, condition: str, values: Item) -> Item | None:
        """None if it was written. Otherwise the item that is in the way."""
        try:
            self.clients.dynamodb.put_item(
                TableName=self.name,
                Item={"pk": text(pk), **attributes},
                ConditionExpression=condition,
                ExpressionAttributeValues=values,
                ReturnValuesOnConditionCheckFailure="ALL_OLD",
            )
        except AWS_ERRORS as error:
            if error_code(error) != "ConditionalCheckFailedException":
                raise
            return dict(getattr(error, "response", {}).get("Item", {}))
        return None

    def update(
        self, pk: str, sk: str | None, expression: str, values: Item, condition: str = ""
    ) -> Item | None:
        """The item as it is afterwards, or None if the condition does not hold."""
        conditional: dict[str, Any] = {"ConditionExpression": condition} if condition else {}
        try:
            reply = self.clients.dynamodb.update_item(
                TableName=self.name,
                Key=item_key(pk, sk),
                UpdateExpression=expression,
                ExpressionAttributeValues=values,
                ReturnValues="ALL_NEW",
                **conditional,
            )
        except AWS_ERRORS as error:
            if error_code(error) != "ConditionalCheckFailedException":
                raise
            return None
        return dict(reply["Attributes"])

    def update_without_reading(self, pk: str, expression: str, values: Item) -> None:
        """For an item that can be large, so DynamoDB is not asked to send it back."""
        self.clients.dynamodb.update_item(
            TableName=self.name,
            Key=item_key(pk),
            UpdateExpression=expression,
            ExpressionAttributeValues=values,
        )

    def delete(self, pk: str, sk: str | None = None) -> bool:
        """Whether it was there."""
        reply = self.clients.dynamodb.delete_item(
            TableName=self.name, Key=item_key(pk, sk), ReturnValues="ALL_OLD"
        )
        return bool(reply.get("Attributes"))

    def delete_if(self, pk: str, condition: str, values: Item) -> None:
        try:
            self.clients.dynamodb.delete_item(
                TableName=self.name,
                Key=item_key(pk),
                ConditionExpression=condition,
                ExpressionAttributeValues=values,
            )
        except AWS_ERRORS as error:
            if error_code(error) != "ConditionalCheckFailedException":
                raise


def item_key(pk: str, sk: str | None = None) -> Item:
    """The routes' table and the tenants' have a sort key. The main table has none."""
    if sk is None:
        return {"pk": text(pk)}
    return {"pk": text(pk), "sk": text(sk)}


def text(value: str) -> dict[str, str]:
    return {"S": value}


def number(value: float) -> dict[str, str]:
    return {"N": f"{value:.6f}"}


def seconds(moment: float) -> dict[str, str]:
    return {"N": str(math.ceil(moment))}


def text_in(item: Item, name: str) -> str | None:
    return item[name].get("S") if name in item else None


def number_in(item: Item, name: str) -> float:
    return float(item[name]["N"]) if name in item else 0


def texts_in(item: Item, name: str) -> list[str]:
    """The members of a set of texts."""
    return list(item[name]["SS"]) if name in item else []
