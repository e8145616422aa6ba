"""The forms of an EventBridge event's detail, and the limits that decide between them."""

import json
import math
import re
import threading
from collections.abc import Callable, Iterator

from hookgate.aws.storage.message import Message

MAX_DETAIL_BYTES = 990_000  # a request must stay under 1 MB, with its escapes and other fields
MAX_TYPE = 128
MAX_DEPTH = 990  # of 1,000, some of which the event around the body takes

# Parsing can take 45 times a body's size, so a batch's threads take turns. That costs no time,
# since Python runs only one of them at once anyway.
_parsing = threading.Lock()


def details(
    envelope: str, message: Message, by_way_of_s3: Callable[[Message], str]
) -> Iterator[str]:
    """From the fullest form to the smallest."""
    with _parsing:
        fullest = _with_json(envelope, message.body)
    if fullest:
        yield fullest
    yield envelope
    yield by_way_of_s3(message)


def fits(detail: str) -> bool:
    return len(detail) <= MAX_DETAIL_BYTES and len(json.dumps(detail)) <= MAX_DETAIL_BYTES


def _with_json(envelope: str, body: bytes) -> str | None:
    """The envelope with the body as its field `json`, if EventBridge takes that."""
    if len(body) >= MAX_DETAIL_BYTES:
        return None
    try:
        text = body.decode("utf-8-sig")
    except UnicodeDecodeError:
        return None
    # The body's own text, so that no number is rounded on the way.
    detail = f'{envelope.rstrip()[:-1]},"json":{text}}}'
    return detail if fits(detail) and _is_acceptable_json(text) else None


def _is_acceptable_json(text: str) -> bool:
    try:
        level = [json.loads(text, parse_int=_integer, parse_float=_real, parse_constant=_real)]
    except (ValueError, RecursionError):
        return False
    for _ in range(MAX_DEPTH):
        if any(isinstance(each, str) and re.search("[\ud800-\udfff]", each) for each in level):
            return False  # half of a surrogate pair
        inner = ([*each, *each.values()] if isinstance(each, dict) else each for each in level)
        level = [item for each in inner if isinstance(each, list) for item in each]
        if not level:
            return True
    return False


def _integer(text: str) -> int:
    if not -(2**63) <= int(text) < 2**63:
        raise ValueError("over 64 bits")
    return 0


def _real(text: str) -> int:
    if not math.isfinite(float(text)):
        raise ValueError("not finite")
    return 0
