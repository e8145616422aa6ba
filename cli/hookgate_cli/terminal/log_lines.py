"""A request's or an attempt's log record, as one line for the terminal."""

from datetime import UTC, datetime
from typing import Any

from hookgate_cli.terminal.console import plain


def describe(timestamp: int, line: dict[str, Any]) -> str:
    if "route" in line:
        return _describe_attempt(timestamp, line)
    words = [
        f"{datetime.fromtimestamp(timestamp / 1000, UTC):%H:%M:%SZ}",
        f"{line.get('status')} {line['outcome']:<20}",
        line.get("source") or f"({line.get('asked_for', '')})",
        line.get("tenant") and f"tenant={line['tenant']}",
        line.get("event_type"),
        *(f"{k}={line[v]}" for k, v in (("id", "delivery_id"), ("key", "key")) if line.get(v)),
        None if line.get("stage") in (None, "AWSCURRENT") else f"under {line['stage']}",
        "(test)" if line.get("test") else None,
        line.get("detail"),
        *line.get("faults", []),
    ]
    return plain("  ".join(filter(None, words)))


def _describe_attempt(timestamp: int, line: dict[str, Any]) -> str:
    words = [
        f"{datetime.fromtimestamp(timestamp / 1000, UTC):%H:%M:%SZ}",
        f" -> {line['outcome']:<20}",
        line.get("source"),
        line.get("tenant") and f"tenant={line['tenant']}",
        f"route={line['route']}",
        f"key={line.get('key')}",
        "(test)" if line.get("test") else None,
        line.get("result") and f"attempt {line.get('attempt')}: {line['result']}",
        f"in {line['milliseconds']} ms" if "milliseconds" in line else None,
        *line.get("faults", []),
    ]
    return plain("  ".join(filter(None, words)))
