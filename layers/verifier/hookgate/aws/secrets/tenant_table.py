"""Tenants' secrets: one item for each, in a table of their own under a KMS key."""

import json
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hookgate.aws.runtime.clients import Services
from hookgate.aws.runtime.table import Table, item_key

# In ASCII, so that no two spellings are one name. It fits a URL, an S3 name and a header as it is.
TENANT_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")
PAGE = 1000


class Earlier(NamedTuple):
    """A secret that has been replaced, and is valid for a while yet."""

    stored: str
    until: float


@dataclass(frozen=True)
class Tenant:
    """One tenant's secrets."""

    stored: str = field(repr=False)  # text or JSON, as a source's secret is
    earlier: tuple[Earlier, ...] = field(repr=False)  # the latest first
    changed_at: float


@dataclass(frozen=True)
class TenantTable:
    """The table of tenants' secrets."""

    clients: Services
    name: str

    def read(self, source: str, tenant: str) -> Tenant | None:
        item = Table(self.clients, self.name).get(source, tenant)
        if not item:
            return None
        earlier = tuple(Earlier(*each) for each in json.loads(item["earlier"]["S"]))
        return Tenant(item["secret"]["S"], earlier, float(item["changed_at"]["N"]))

    def write(self, source: str, tenant: str, new: Tenant, old: Tenant | None) -> None:
        """It fails if someone else has changed it since `old` was read."""
        values = {":new": {"N": f"{new.changed_at:.6f}"}}  # so that the SDK's own retry passes
        condition = "attribute_not_exists(pk)"
        if old:
            condition = "changed_at = :old"
            values[":old"] = {"N": f"{old.changed_at:.6f}"}
        self.clients.dynamodb.put_item(
            TableName=self.name,
            Item={
                **item_key(source, tenant),
                "secret": {"S": new.stored},
                "earlier": {"S": json.dumps(new.earlier)},
                "changed_at": values[":new"],
            },
            ConditionExpression=f"{condition} OR changed_at = :new",
            ExpressionAttributeValues=values,
        )

    def remove(self, source: str, tenant: str) -> bool:
        """Whether it was there."""
        return Table(self.clients, self.name).delete(source, tenant)

    def page(self, source: str, after: str | None) -> tuple[dict[str, float], str | None]:
        """When each tenant was last changed, and the name after which the next page starts."""
        start: dict[str, Any] = {"ExclusiveStartKey": item_key(source, after)} if after else {}
        reply = self.clients.dynamodb.query(
            TableName=self.name,
            KeyConditionExpression="pk = :pk",
            ExpressionAttributeValues={":pk": {"S": source}},
            ProjectionExpression="sk, changed_at",
            ConsistentRead=True,
            Limit=PAGE,
            **start,
        )
        found = {item["sk"]["S"]: float(item["changed_at"]["N"]) for item in reply["Items"]}
        last = reply.get("LastEvaluatedKey")
        return found, last["sk"]["S"] if last else None
