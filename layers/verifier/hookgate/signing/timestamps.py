"""How senders write the time."""

from datetime import UTC, datetime

TIMESTAMP_FORMATS = ("seconds", "milliseconds", "rfc3339", "seconds-or-milliseconds", "utc")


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


def format_timestamp(now: float, form: str) -> str:
    if form == "utc":
        return datetime.fromtimestamp(now, UTC).strftime("%Y-%m-%dT%H:%M:%S")
    if form == "rfc3339":
        return datetime.fromtimestamp(now, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return str(int(now if form == "seconds" else now * 1000))
