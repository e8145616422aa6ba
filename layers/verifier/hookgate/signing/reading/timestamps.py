"""How senders write the time."""

import re
from datetime import UTC, datetime

TIMESTAMP_FORMATS = ("seconds", "milliseconds", "rfc3339", "seconds-or-milliseconds", "utc")
_RFC_3339 = re.compile(
    r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?P<fraction>\.\d{1,9})?(?P<zone>Z|[+-]\d\d:\d\d)?", re.ASCII
)
_SHAPES = {"utc": "0000-00-00T00:00:00", "rfc3339": "0000-00-00T00:00:00Z"}


def parse_timestamp(text: str, form: str) -> float:
    """Unix seconds. Raises ValueError."""
    if form in ("rfc3339", "utc"):
        moment = datetime.fromisoformat(text[:64])
        if form == "utc" and moment.tzinfo is None:
            moment = moment.replace(tzinfo=UTC)
        if moment.tzinfo is None or len(text) > 64:
            raise ValueError("not RFC 3339")
        return moment.timestamp()
    # Where the timestamp directly follows the body in the signed bytes, a leading zero
    # could be the body's last byte, moved across.
    if not (len(text) < 20 and text.isascii() and text.isdigit()) or text[0] == "0":
        raise ValueError("not a Unix time")
    is_seconds = form == "seconds" or (form != "milliseconds" and len(text) < 12)
    return int(text) if is_seconds else int(text) / 1000


def form_of(text: str) -> str | None:
    """How a time is written. Where that is RFC 3339, it is the same text with every digit 0."""
    if re.fullmatch(r"\d{9,14}", text, re.ASCII):
        return "seconds" if len(text) < 12 else "milliseconds"
    if _RFC_3339.fullmatch(text):
        return re.sub(r"-(?=00:00$)", "+", re.sub(r"\d", "0", text))
    return "http-date" if re.fullmatch(r"\w{3}, .{20} GMT", text) else None


def format_timestamp(now: float, form: str) -> str:
    """`form` is one of TIMESTAMP_FORMATS, or what `form_of` gave."""
    moment = datetime.fromtimestamp(now, UTC)
    if form == "http-date":
        return f"{moment:%a, %d %b %Y %H:%M:%S} GMT"
    shape = _RFC_3339.fullmatch(_SHAPES.get(form, form))
    if shape:
        fraction = f".{moment.microsecond:06}000"[: len(shape["fraction"] or "")]
        return f"{moment:%Y-%m-%dT%H:%M:%S}{fraction}{shape['zone'] or ''}"
    return str(int(now if form == "seconds" else now * 1000))
