"""The terminal: secrets in, text out. A sender's text never acts as markup or as a control code."""

import json
import os
import sys
from collections.abc import Iterable, Sequence

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def plain(value: object) -> str:
    text = "" if value is None else str(value)
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    Console(width=10_000).print(table)  # wide, because a URL cut to fit is of no use


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def read_secret(prompt: str = "Secret") -> str:
    """Never from an argument, which shell history and `ps` would show."""
    value = os.environ.get("HOOKGATE_SECRET", "")
    if not value and sys.stdin.isatty():
        value = click.prompt(prompt, hide_input=True, err=True)
    elif not value:
        try:
            value = sys.stdin.buffer.read().decode("utf-8-sig")
        except UnicodeDecodeError:
            raise click.ClickException("the secret on standard input is not UTF-8") from None
    if not value.strip():
        raise click.ClickException("no secret: type it, pipe it in, or set HOOKGATE_SECRET")
    return value
