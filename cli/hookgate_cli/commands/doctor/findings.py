"""What a check reports."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import click

from hookgate_cli.deployed.stack import Stack
from hookgate_cli.terminal.failures import EXPECTED, is_denial, one_line

# fail: deliveries are being lost or refused, or the stack is not what the files say.
# warn: deliveries could be lost, or nobody would hear of it.
Status = Literal["pass", "warn", "fail", "denied", "skip"]


@dataclass(frozen=True)
class Finding:
    """One line of doctor's report."""

    check: str
    status: Status
    detail: str
    remedy: str | None = None
    milliseconds: int | None = None


Check = Callable[[Stack], Iterable[Finding]]


def attempt(title: str, check: Check, stack: Stack) -> Iterator[Finding]:
    """One check that cannot be made never stops the others."""
    try:
        yield from check(stack)
    except (*EXPECTED, click.ClickException) as error:
        if is_denial(error):
            detail = f"Not allowed to check. {one_line(error)}"
            yield Finding(title, "denied", detail, "Run it with credentials that allow that call.")
        else:
            detail = f"Could not check: {one_line(error)}"
            yield Finding(title, "fail", detail, "Mend that, then run doctor again.")
