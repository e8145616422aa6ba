"""The terminal: secrets in, text out. A sender's text never acts as markup or as a control code."""

import json
import os
import select
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hookgate_cli.terminal.flags import with_flags

PIPE_WAIT_SECONDS = 5  # time for a password manager to write

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def say(text: str = "", *, err: bool = False, nl: bool = True) -> None:
    """Print our own words. A command that they suggest gets the flags that chose this stack."""
    click.echo(with_flags(text), err=err, nl=nl)


def print_data(data: str | bytes, *, nl: bool = True) -> None:
    """Print a body, a secret or JSON, exactly as it is."""
    click.echo(data, nl=nl)


def plain(value: object) -> str:
    text = "" if value is None else str(value)
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    Console(width=10_000).print(table)  # wide, because a URL cut to fit is of no use


@contextmanager
def counting(what: str, every: int = 1000, logged_every: int = 0) -> Iterator[Callable[[], object]]:
    """Shows a running count on a terminal, once there are enough for the wait to be felt.

    With `logged_every`, anything else gets a line now and then.
    """
    count = 0

    def tick() -> None:
        nonlocal count
        if not (count := count + 1) % every and sys.stderr.isatty():
            click.echo(f"{what} {count}...\r", err=True, nl=False)
        elif logged_every and not count % logged_every:
            click.echo(f"{what} {count}...", err=True)

    try:
        yield tick
    finally:
        if count >= every and sys.stderr.isatty():
            click.echo("\x1b[K", err=True, nl=False)


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def read_secret(
    prompt: str = "Secret", *, stdin_is_taken: bool = False, is_pem: bool = False
) -> str:
    """Never from an argument, which shell history and `ps` would show."""
    value = os.environ.get("HOOKGATE_SECRET", "")
    if not value:
        value = _typed(prompt, is_pem) if sys.stdin.isatty() else _piped()
    elif not stdin_is_taken and _has_input() and _piped().strip() not in ("", value.strip()):
        raise click.ClickException(
            "it is ambiguous which secret you mean: one is on standard input, and another in "
            "HOOKGATE_SECRET; unset the variable, or add < /dev/null"
        )
    if not value.strip():
        raise click.ClickException("no secret: type it, pipe it in, or set HOOKGATE_SECRET")
    return value


def secret_at_hand() -> str:
    """What has been given without our asking, if anything."""
    value = os.environ.get("HOOKGATE_SECRET")
    if value:
        return value.strip()
    return _piped().strip() if not sys.stdin.isatty() and _is_readable(0) else ""


def _typed(prompt: str, is_pem: bool) -> str:
    """A public key is pasted as several lines, and is no secret."""
    value: str = click.prompt(prompt, hide_input=not is_pem, err=True)
    while is_pem and "-----BEGIN" in value and "-----END" not in value:
        line = sys.stdin.readline()
        if not line:
            break
        value += f"\n{line.strip()}"
    return value


def _piped() -> str:
    try:
        return sys.stdin.buffer.read().decode("utf-8-sig")
    except UnicodeDecodeError:
        raise click.ClickException("the secret on standard input is not UTF-8") from None


def _has_input() -> bool:
    """A script may have been handed a pipe that nobody ever writes to, so do not wait for ever."""
    if sys.stdin is None or sys.stdin.isatty():
        return False
    if _is_readable(PIPE_WAIT_SECONDS):
        return True
    click.echo("Standard input stayed silent, so the secret is HOOKGATE_SECRET's.", err=True)
    return False


def _is_readable(seconds: float) -> bool:
    try:
        return bool(select.select([sys.stdin], [], [], seconds)[0])
    except (OSError, ValueError):  # not a real file, or a pipe on Windows
        return True
