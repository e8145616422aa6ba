"""Requests that the receiver refused, grouped by source and cause."""

from typing import NamedTuple

from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries import log


class Refusals(NamedTuple):
    """Refused requests from the log, in groups that share a cause."""

    groups: list[list[log.Line]]  # each newest first, and in the order of their newest; tests last
    is_whole: bool


def refusals(stack: Stack, since: float) -> Refusals:
    found = log.latest(
        stack,
        stack.outputs["ReceiverLogGroup"],
        "{ $.status >= 400 }",
        lambda line: line.get("status", 0) >= 400,
        since,
    )
    groups: dict[tuple[str | None, str, bool], list[log.Line]] = {}
    for line in found.lines:
        kind = line.get("source"), line["outcome"], bool(line.get("test"))
        groups.setdefault(kind, []).append(line)
    real_first = sorted(groups.values(), key=lambda lines: bool(lines[0].get("test")))
    return Refusals(real_first, found.is_whole)
