"""The forms of an EventBridge event's detail, and the limits that decide between them."""

import json
import math
import re
from collections.abc import Callable, Iterator

from hookgate.aws.storage.message import Message

MAX_DETAIL_BYTES = 990_000  # a request must stay under 1 MB, with its escapes and other fields
MAX_TYPE = 128
MAX_DEPTH = 990  # of 1,000, some of which the event around the body takes


def details(
    envelope: str, message: Message, by_way_of_s3: Callable[[Message], str]
) -> Iterator[str]:
    """From the fullest form to the smallest."""
    if body := _as_json(message.body):
        # The body's own text, so that no number is rounded on the way.
        yield f'{envelope.rstrip()[:-1]},"json":{body}}}'
    yield envelope
    yield by_way_of_s3(message)


def fits(detail: str) -> bool:
    return len(detail) <= MAX_DETAIL_BYTES and len(json.dumps(detail)) <= MAX_DETAIL_BYTES


def _as_json(body: bytes) -> str | None:
    """The body's text, if it is JSON of a kind that EventBridge takes."""
    try:
        text = body.decode("utf-8-sig") if len(body) < MAX_DETAIL_BYTES else ""
        level = [json.loads(text, parse_int=_integer, parse_float=_real, parse_constant=_real)]
    except (ValueError, RecursionError):
        return None
    for _ in range(MAX_DEPTH):
        if any(isinstance(each, str) and re.search("[\ud800-\udfff]", each) for each in level):
            return None  # half of a surrogate pair
        inner = ([*each, *each.values()] if isinstance(each, dict) else each for each in level)
        if not (level := [item for each in inner if isinstance(each, list) for item in each]):
            return text
    return None


def _integer(text: str) -> int:
    if not -(2**63) <= int(text) < 2**63:
        raise ValueError("over 64 bits")
    return 0


def _real(text: str) -> int:
    if not math.isfinite(float(text)):
        raise ValueError("not finite")
    return 0
