"""`forget`: let a delivery that was queued before be queued again."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import click

from hookgate.aws.runtime.table import Item, Table, text_in, texts_in
from hookgate.aws.storage.dedup import variants_of
from hookgate.aws.storage.keys import key_for_id, key_of_test
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.project.sources_file import for_tenant
from hookgate_cli.terminal.console import say
from hookgate_cli.terminal.flags import source_argument, stack_options


@click.command()
@source_argument
@click.argument("delivery_id", required=False)
@click.option("--key", help="The message's key, which `tail` shows. Works for every scheme.")
@click.option("--tenant", help="Whose ID it is, for a source with tenants.")
@stack_options
def forget(name: str, delivery_id: str | None, key: str | None, tenant: str | None) -> None:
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
    remembered = Remembered(stack.table)
    if key:
        count = remembered.forget_key(key)
    else:
        path = for_tenant(stack.source(name), tenant).path
        item = key_for_id(path, (delivery_id or "").strip())
        count = remembered.forget_id(item) + remembered.forget_id(key_of_test(item))
    if not count:
        raise click.ClickException("no such delivery is remembered as queued")
    say("Forgotten. It will carry the same key, so an idempotent consumer may skip it.")
    if stack.outputs["QueueUrl"].endswith(".fifo"):
        say("A FIFO queue itself drops a repeat within 5 minutes of the first.")


@dataclass(frozen=True)
class Remembered:
    """The receiver's dedup items. Each method returns how many deliveries it forgot."""

    table: Table

    def forget_id(self, pk: str) -> int:
        variants = texts_in(self.table.get(variants_of(pk)), "siblings")
        return sum(self._drop(self.table.get(each)) for each in (*variants, pk))

    def forget_key(self, key: str) -> int:
        return self._drop(self.table.get(key)) or self._drop(next(self._search(key), {}))

    def _search(self, key: str) -> Iterator[Item]:
        say("Searching the table, which takes a while if it is large.", err=True)
        pages = self.table.clients.dynamodb.get_paginator("scan").paginate(
            TableName=self.table.name,
            FilterExpression="message_key = :key",
            ExpressionAttributeValues={":key": {"S": key}},
            ConsistentRead=True,
        )
        yield from pages.search("Items[]")

    def _drop(self, item: Item) -> int:
        # What the item points to goes first, so that an interrupted run can be repeated.
        for pk in (*texts_in(item, "members"), text_in(item, "other_key"), text_in(item, "pk")):
            if pk:
                self.table.delete(pk)
        return int(bool(item))
