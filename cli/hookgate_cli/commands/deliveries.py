"""`deliveries`: look at the archive."""

import json
import sys
from typing import Any

import click

from hookgate.aws.storage.archive import Archived
from hookgate.aws.storage.message import whole_envelope
from hookgate_cli.archive_reader import ArchiveReader, Selection, read_key, selection_options
from hookgate_cli.console import counting, json_option, plain, print_json, print_table
from hookgate_cli.event_types import survey
from hookgate_cli.json_layout import indent_json
from hookgate_cli.moments import read_moment
from hookgate_cli.stack import Stack, stack_options

PIECE_CHARACTERS = 2048


@click.group()
@stack_options
def deliveries() -> None:
    """List and show archived deliveries."""


@deliveries.command("list")
@click.argument("name", metavar="[SOURCE]", required=False)
@selection_options
@json_option
@stack_options
def list_(name: str | None, as_json: bool, **options: Any) -> None:
    """List deliveries, oldest first. With --json, each line is one JSON object."""
    stack = Stack()
    archive, wanted, count = ArchiveReader(stack), Selection(**options).settle(), 0
    sources = archive.sources()
    if name and name not in sources:
        stack.source(name)
    with counting("Looked at") as tick:
        for each in archive.find([name] if name else sources, wanted, tick):
            count += 1
            fields = {k: v for k, v in each._asdict().items() if k not in ("name", "is_cut")}
            print(json.dumps(fields) if as_json else describe(each), flush=count < 100)
    if not count:
        click.echo(why_none(stack, name, wanted), err=True)


@deliveries.command()
@click.argument("key", callback=read_key)
@click.option("--body", "only_body", is_flag=True, help="Print the exact bytes, and nothing else.")
@click.option("--source", "name", help="Search only this source, which is quicker.")
@json_option
@stack_options
def show(key: str, only_body: bool, name: str | None, as_json: bool) -> None:
    """Show one delivery's headers and body. The start of its key will do."""
    archive = ArchiveReader(Stack())
    with counting("Looked at") as tick:
        found = archive.latest([name] if name else archive.sources(), key, tick)
    if len({each.key for each in found}) > 1:
        raise click.ClickException("several keys start so; give more of it")
    if not (message := archive.read(found[-1]) if found else None):
        raise click.ClickException("the archive has no delivery with that key")
    if only_body:
        sys.stdout.buffer.write(message.body)
    elif as_json:
        click.echo(whole_envelope(message, outcome=found[-1].outcome))
    else:
        facts = {k: v for k, v in vars(message).items() if v and k not in ("headers", "body")}
        for table in ({**facts, "outcome": found[-1].outcome}, message.headers):
            click.echo("".join(plain(f"{k}: {v}") + "\n" for k, v in table.items()))
        print_body(message.body)


@deliveries.command()
@click.argument("name", metavar="SOURCE")
@click.option("--since", callback=read_moment, help="Such as 7d. Default: the whole archive.")
@json_option
@stack_options
def types(name: str, since: str | None, as_json: bool) -> None:
    """Show each type seen, how many were kept and dropped, and patterns that matched nothing."""
    stack = Stack()
    with counting("Looked at") as tick:
        seen = survey(ArchiveReader(stack), stack.source(name), since or "", tick)
    rows = [{"type": t, "kept": seen.kept[t], "dropped": seen.dropped[t]} for t in seen.types]
    if as_json:
        unmatched = [{"pattern": each.text, "route": each.route} for each in seen.unmatched]
        print_json({"source": name, "types": rows, "unmatched": unmatched})
        return
    if not rows:
        click.echo(why_none(stack, name, Selection(since)), err=True)
        return
    print_table(["TYPE", "KEPT", "DROPPED"], (list(row.values()) for row in rows))
    for pattern in seen.unmatched:
        owner = f"The route '{pattern.route}'" if pattern.route else "The filter"
        click.echo("\n" + plain(f"{owner} has '{pattern.text}', which matched none of these."))
        if seen.has_missed_something(pattern):
            click.echo(f"If it is a mistake, mend it, deploy, and run: {seen.recovery(pattern)}")


def describe(each: Archived) -> str:
    words = [f"{each.received_at[:19]}Z", each.source, f"{each.outcome:<8}", each.event_type or "-"]
    return plain("  ".join([*words, f"id={each.delivery_id or '-'}", f"key={each.key}"]))


def why_none(stack: Stack, name: str | None, wanted: Selection) -> str:
    source = stack.sources.get(name) if name else None
    if not (source.archive if source else stack.sources.archives):
        return "Nothing is archived; set archive = true in sources.toml, and deploy."
    since = f" since {wanted.since[:16]} UTC; --since looks further back" if wanted.since else ""
    return f"No archived delivery matches{since}."


def readable(body: bytes) -> str:
    try:
        if indented := indent_json(body):
            return indented.decode()
        return body.decode().replace("\r\n", "\n").expandtabs(4)
    except UnicodeDecodeError:
        return f"({len(body)} bytes that are not UTF-8; --body prints them)"


def print_body(body: bytes) -> None:
    """In pieces, since escaping takes many times the memory of the text that it works on."""
    text = readable(body)
    for start in range(0, len(text), PIECE_CHARACTERS):
        lines = text[start : start + PIECE_CHARACTERS].split("\n")
        click.echo("\n".join(map(plain, lines)), nl=False)
    click.echo()
