"""Take a bare secret out of a request's text: from its place, and wherever else it is repeated."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import NamedTuple
from urllib.parse import quote, quote_plus, unquote_plus

from hookgate.signing.reading.field_template import Field
from hookgate.signing.reading.forms import multipart_parts, name_pattern
from hookgate.signing.reading.request import to_bytes

REMOVED = b"[removed]"
MIN_BARE_ECHO = 20  # a shorter secret could be a word of the sender's own
# Text can be built to make the search for rare spellings slow. Past this, it is left out.
MAX_COMPARISONS = 500_000
MAX_FIELDS = 25_000  # of one name, that are looked at; more than a batch may have items
MAX_FORM_SECRET = 1 << 16  # of a field, only so much is decoded
IN_JSON = ("json", "json_or_empty")
IN_QUERY = ("query", "query_in_lower_case")


def can_be_cleaned(place: Field) -> bool:
    """Whether a secret of any length is taken out of this place."""
    return bool(place.header_name) or place.kind in (*IN_JSON, *IN_QUERY, "form")


def without_echoes(text: bytes, secrets: Iterable[str], names: Sequence[str]) -> bytes:
    """A short secret is removed only after `NAME=`, for one of these names."""
    for secret in secrets:
        if len(secret) >= MIN_BARE_ECHO:
            text = _replaced(text, "", secret)
        else:
            for name in names:
                text = _replaced(text, f"{name}=", secret)
    return text


def _replaced(text: bytes, label: str, secret: str) -> bytes:
    kept = to_bytes(label)
    spellings = _spellings(secret)
    if spellings.in_every_one not in text:
        return text
    for spelling in spellings.usual:
        text = text.replace(kept + spelling, kept + REMOVED)
    if spellings.in_every_one not in text:
        return text
    near_misses = re.finditer(re.escape(kept) + spellings.any_start, text)
    if next(islice(near_misses, MAX_COMPARISONS // len(secret), None), None):
        return text
    return re.sub(re.escape(kept) + spellings.any_whole, lambda _: kept + REMOVED, text)


class _Spellings(NamedTuple):
    """The ways in which one secret may be written in a request."""

    in_every_one: bytes  # its longest run of letters and digits, which nothing escapes
    usual: list[bytes]  # in URLs and in JSON, longest first
    any_start: bytes  # these two are patterns, for any mixture of escapes
    any_whole: bytes


@lru_cache(maxsize=64)
def _spellings(secret: str) -> _Spellings:
    raw = to_bytes(secret)
    in_json = json.dumps(secret)[1:-1]
    escaped = [quote(raw), quote(raw, safe=""), quote_plus(raw)]
    escaped += [re.sub("%..", lambda found: found[0].lower(), each) for each in escaped]
    escaped += [in_json, in_json.replace("/", "\\/")]
    return _Spellings(
        in_every_one=max(re.split(rb"[^A-Za-z0-9]", raw), key=len),
        usual=sorted({raw, *map(to_bytes, escaped)}, key=len, reverse=True),
        any_start=_pattern_for(secret[:4]),
        any_whole=_pattern_for(secret),
    )


def _pattern_for(text: str) -> bytes:
    return to_bytes("".join(map(_however_escaped, text)))


def _however_escaped(character: str) -> str:
    if character.isascii() and character.isalnum():
        return character
    in_url = "".join(f"%{byte:02x}" for byte in to_bytes(character))
    in_json = "".join(
        rf"\\u{unit}" for unit in character.encode("utf-16-be", "surrogatepass").hex(" ", 2).split()
    )
    plain = "[ +]" if character == " " else rf"\\?{re.escape(character)}"
    return f"(?>(?i:{in_url}|{in_json})|{plain})"  # atomic, so nothing is tried twice


def without_fields(
    body: bytes, content_type: str, places: Iterable[Field], secrets: Sequence[str]
) -> bytes:
    """Blank each of these fields of a body that holds a secret."""

    def is_secret(value: str) -> bool:
        return any(secret in value for secret in secrets)

    for place in places:
        count = 0
        if place.kind in IN_JSON:
            body, count = _without_json_field(body, place.name.rpartition(".")[2], is_secret)
        elif place.kind == "form":
            body, count = _without_form_field(body, content_type, place.name, is_secret)
        if count == MAX_FIELDS:  # some were not looked at, so it goes wherever it stands
            for secret in secrets:
                body = _replaced(body, "", secret)
    return body


def _without_json_field(
    body: bytes, name: str, is_secret: Callable[[str], bool]
) -> tuple[bytes, int]:
    def blanked(found: re.Match[bytes]) -> bytes:
        value = found[2].decode(errors="replace")
        if "\\" in value:
            with suppress(ValueError):
                value = json.loads(value, strict=False)
        return b'%s"%s"' % (found[1], REMOVED) if is_secret(value) else found[0]

    label = _pattern_for(name.removesuffix("[]"))
    return re.subn(
        rb'("%s"\s*+:\s*+)("(?:[^"\\]++|\\.)*+"|[0-9]++)' % label, blanked, body, count=MAX_FIELDS
    )


def _without_form_field(
    body: bytes, content_type: str, name: str, is_secret: Callable[[str], bool]
) -> tuple[bytes, int]:
    def blanked(found: re.Match[bytes]) -> bytes:
        value = unquote_plus(found[2][:MAX_FORM_SECRET].decode(errors="replace"))
        return found[1] + REMOVED if is_secret(value) else found[0]

    pieces = []
    start = 0
    for part, value in multipart_parts(body, content_type):
        is_the_place = part.lower() == to_bytes(name).lower()
        if is_the_place and is_secret(body[value].decode(errors="replace")):
            pieces += [body[start : value.start], REMOVED]
            start = value.stop
    if pieces:
        return b"".join([*pieces, body[start:]]), 0
    return re.subn(
        b"((?:^|&)%s=)([^&]*)" % name_pattern(to_bytes(name)), blanked, body, count=MAX_FIELDS
    )
