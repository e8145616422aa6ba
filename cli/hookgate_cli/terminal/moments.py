"""Times as people type them. Every command's --since and --until go through here."""

import re
from datetime import UTC, datetime, timedelta

import click

HOW_TO_WRITE = (
    "give an age such as 30m, 2h or '7 days', today, yesterday, "
    "or a time in UTC such as 2026-09-21T14:00"
)
_UNITS = {
    "seconds": ("s", "sec", "secs", "second"),
    "minutes": ("m", "min", "mins", "minute"),
    "hours": ("h", "hr", "hrs", "hour"),
    "days": ("d", "day"),
    "weeks": ("w", "week"),
}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in (unit, *words)}
_AMOUNT = r"(\d+(?:\.\d+)?|an?(?= )) *([a-z]+)"


def stamp(moment: datetime) -> str:
    """As `received_at` has it, which sorts as text."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def stamp_at(seconds: float) -> str:
    """To the second, for showing."""
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"


def duration(seconds: float) -> str:
    """Roughly, in the largest unit of which there are at least two."""
    for size, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds // size:.0f} {unit}"
    return f"{max(0, seconds):.0f} s"


def parse_moment(text: str, now: datetime) -> datetime:
    """Raises ValueError or OverflowError."""
    words = text.strip().lower().removesuffix(" ago")
    midnight = now.replace(hour=0, minute=0, second=0, microsecond=0)
    named = {"now": now, "today": midnight, "yesterday": midnight - timedelta(days=1)}
    if words in named:
        return named[words]
    if re.fullmatch(r"\d{1,7}", words):  # eight digits are a date
        return now - timedelta(minutes=int(words))
    amounts = re.findall(_AMOUNT, words)
    is_age = not re.sub(_AMOUNT, "", words).strip(" ,")
    if amounts and is_age and all(unit in _UNIT_OF for _, unit in amounts):
        for count, unit in amounts:
            now -= timedelta(**{_UNIT_OF[unit]: 1 if count.isalpha() else float(count)})
        return now
    moment = datetime.fromisoformat(words.removesuffix(" utc").upper())
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def read_moment(ctx: click.Context, option: click.Parameter, text: str | None) -> str | None:
    try:
        return None if text is None else stamp(parse_moment(text, datetime.now(UTC)))
    except (ValueError, OverflowError):
        raise click.BadParameter(HOW_TO_WRITE) from None
