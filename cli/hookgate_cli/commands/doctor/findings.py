"""What a check reports."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

from hookgate_cli.stack import Stack

# fail: deliveries are being lost or refused. warn: they could be, or nobody would hear of it.
Status = Literal["pass", "warn", "fail", "denied", "skip"]


@dataclass(frozen=True)
class Finding:
    check: str
    status: Status
    detail: str
    remedy: str | None = None
    milliseconds: int | None = None


Check = Callable[[Stack], Iterable[Finding]]
