"""When a scheduled rotation will really be."""

import time
from datetime import UTC, datetime
from functools import partial

from hookgate.aws.secrets.store import Stages, StoredSecret
from hookgate_cli.terminal.failures import if_allowed

DAY = 86400


def next_rotation(stored: StoredSecret, stages: Stages) -> float | None:
    """The start of the UTC day on which it may run, or None if nothing is scheduled."""
    if not stages.rotation_enabled:
        return None
    # Secrets Manager reports only the latest date. It counts the days from the last rotation or
    # PutSecretValue, not from the day that the schedule was set.
    dates = [stages.next_rotation_at] if stages.next_rotation_at else []
    days = stages.schedule.get("AutomaticallyAfterDays")
    version = if_allowed(partial(stored.version, stages.current)) if stages.current else None
    if version and isinstance(days, int) and not stages.schedule.get("ScheduleExpression"):
        dates.append(max(version.created_at, stages.rotated_at or 0) + days * DAY)
    return min(dates) // DAY * DAY if dates else None


def day(moment: float) -> str:
    return f"{datetime.fromtimestamp(moment, UTC):%Y-%m-%d}"


def when(due: float | None) -> str:
    if due is None:
        return "on a date that Secrets Manager has not yet given"
    if due <= time.time():
        return f"due already (since {day(due)} UTC), so it may start at any moment"
    return f"on {day(due)} (UTC)"
