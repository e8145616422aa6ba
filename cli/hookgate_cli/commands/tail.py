"""`tail`: follow the receiver's log. It never touches the queue."""

import json
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import click

from hookgate_cli.console import json_option, plain
from hookgate_cli.moments import read_moment
from hookgate_cli.stack import Stack, stack_options

POLL_SECONDS = 2
LATE_MILLISECONDS = 60_000  # a line can arrive this long after newer ones from other containers


@click.command()
@click.argument("name", metavar="[SOURCE]", required=False)
@click.option(
    "--since", default="10m", callback=read_moment, help="Such as 2h or yesterday. Default: 10m."
)
@click.option("--follow/--no-follow", default=True, help="Keep waiting for more. Default: yes.")
@json_option
@stack_options
def tail(name: str | None, since: str, follow: bool, as_json: bool) -> None:
    """Follow deliveries and rejections, consuming no message."""
    stack = Stack()
    if name:
        stack.source(name)
    with suppress(KeyboardInterrupt):
        for at, line in requests(
            stack, name, datetime.fromisoformat(since).timestamp(), math.inf if follow else 0
        ):
            click.echo(json.dumps(line) if as_json else describe(at, line))


def requests(
    stack: Stack, name: str | None, since: float, until: float
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each request's time and log line. It keeps looking for more up to the time `until`."""
    start = max(0, int(since * 1000))
    seen: dict[str, int] = {}
    while True:
        asked_at = int(time.time() * 1000)
        for event in _events(stack, start):
            # Each line holds its request's ID, so no two are alike.
            line = {} if event["message"] in seen else _request_line(event["message"])
            seen[event["message"]] = event["timestamp"]
            if line and name in (None, line.get("source")):
                yield event["timestamp"], line
        if time.time() >= until:
            return
        start = max(start, asked_at - LATE_MILLISECONDS)
        seen = {key: at for key, at in seen.items() if at >= start}
        time.sleep(POLL_SECONDS)


def _events(stack: Stack, start: int) -> Iterator[dict[str, Any]]:
    pages = stack.client("logs").get_paginator("filter_log_events")
    group = stack.outputs["ReceiverLogGroup"]
    for page in pages.paginate(logGroupName=group, startTime=start, filterPattern="outcome"):
        yield from page["events"]


def _request_line(message: str) -> dict[str, Any]:
    try:
        line = json.loads(message)
    except ValueError:
        return {}
    return line if isinstance(line, dict) and "outcome" in line else {}


def describe(timestamp: int, line: dict[str, Any]) -> str:
    words = [
        f"{datetime.fromtimestamp(timestamp / 1000, UTC):%H:%M:%SZ}",
        f"{line.get('status')} {line['outcome']:<20}",
        line.get("source") or f"({line.get('asked_for', '')})",
        line.get("event_type"),
        *(f"{k}={line[v]}" for k, v in (("id", "delivery_id"), ("key", "key")) if line.get(v)),
        None if line.get("stage") in (None, "AWSCURRENT") else f"under {line['stage']}",
        "(test)" if line.get("test") else None,
        line.get("detail"),
        *line.get("faults", []),
    ]
    return plain("  ".join(filter(None, words)))
