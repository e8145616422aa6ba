"""How senders write the time, and the ways in which they respell a URL before signing it."""

import re
from collections.abc import Callable
from datetime import UTC, datetime

TIMESTAMP_FORMATS = ("seconds", "milliseconds", "rfc3339")


def parse_timestamp(text: str, form: str) -> float:
    """Unix seconds. Raises ValueError."""
    if form == "rfc3339":
        moment = datetime.fromisoformat(text[:64])
        if moment.tzinfo is None or len(text) > 64:
            raise ValueError("not RFC 3339")
        return moment.timestamp()
    # Where the timestamp directly follows the body in the signed bytes, a leading zero
    # could be the body's last byte, moved across.
    if not (len(text) < 20 and text.isascii() and text.isdigit()) or text[0] == "0":
        raise ValueError("not a Unix time")
    return int(text) if form == "seconds" else int(text) / 1000


def format_timestamp(now: float, form: str) -> str:
    if form == "rfc3339":
        return datetime.fromtimestamp(now, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return str(int(now if form == "seconds" else now * 1000))


def either_port(url: str) -> list[str]:
    parts = re.fullmatch(r"(https?)://(?:[^/?@]*@)?([^/?]*?)(:\d{1,5})?([/?].*)?", url, re.DOTALL)
    if not parts:
        return [url]
    scheme, host, port, rest = parts.groups("")
    port = port or (":443" if scheme == "https" else ":80")
    return [f"{scheme}://{host}{rest}", f"{scheme}://{host}{port}{rest}"]


def decode_reserved(url: str) -> list[str]:
    return [re.sub("%(3[ABF]|2[14789ACF]|40)", lambda m: chr(int(m[1], 16)), url), url]


URL_RULES: dict[str, Callable[[str], list[str]]] = {
    "either-port": either_port,
    "decode-reserved": decode_reserved,
}


def url_spellings(url: str, rules: tuple[str, ...]) -> list[str]:
    """Each URL that the sender may have signed, the likeliest first."""
    urls = [url]
    for rule in rules:
        urls = [spelling for each in urls for spelling in URL_RULES[rule](each)]
    return list(dict.fromkeys(urls))
