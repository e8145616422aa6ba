"""Read form bodies, at a cost that stays in proportion however they are built."""

import re
from collections.abc import Iterator
from urllib.parse import unquote_to_bytes

# Parsed input takes many times its own size in memory, so parsing is bounded.
MAX_FIELD_BYTES = 1 << 20  # of one that is picked out of a form that is not decoded whole
_PIECE = 1 << 16
MAX_FORM_FIELDS = 10_000
_MAX_PART_HEAD = 2048
_BOUNDARY = re.compile(r'(?i);\s*boundary=(?:"([ !#-~]{1,70})"|([!#-:<-~]{1,70}))')
_PART_NAME = re.compile(rb'(?im)^content-disposition: *form-data; *name=("?)([^"\r\n;]*)\1\r?$')

Pairs = list[tuple[bytes, bytes]]


def all_fields(encoded: bytes) -> Pairs | None:
    """A URL-encoded form's decoded fields, or None if there are too many."""
    if encoded.count(b"&") >= MAX_FORM_FIELDS:
        return None
    fields = (field.partition(b"=") for field in encoded.replace(b"+", b" ").split(b"&") if field)
    return [(_unquote(name), _unquote(value)) for name, _, value in fields]


def _unquote(text: bytes) -> bytes:
    """In pieces, since decoding takes some forty bytes of memory for each escape."""
    pieces, start = [], 0
    while start < len(text):
        end = text.find(b"%", start + _PIECE)  # so that no escape is cut in two
        end = len(text) if end < 0 else end
        pieces.append(unquote_to_bytes(text[start:end]))
        start = end
    return b"".join(pieces)


def one_field(encoded: bytes, name: bytes) -> bytes:
    """Pick a field out of a form that has too many to decode them all."""
    found = re.search(b"(?:^|&)%s=([^&]*)" % re.escape(name), encoded)
    if not found or found.end(1) - found.start(1) > MAX_FIELD_BYTES:
        return b""
    return unquote_to_bytes(found[1].replace(b"+", b" "))


def field_names(encoded: bytes) -> Iterator[bytes]:
    """Each name in a URL-encoded form, however large it is."""
    for found in re.finditer(rb"(?:^|&)([^&=]{1,256})(?![^&=])", encoded):
        yield unquote_to_bytes(found[1].replace(b"+", b" "))


def multipart_field(body: bytes, content_type: str, name: bytes) -> bytes:
    """The first part of that name, in any letter case, that is not a file."""
    for part_name, value in multipart_parts(body, content_type):
        if part_name.lower() == name.lower():
            return body[value] if value.stop - value.start <= MAX_FIELD_BYTES else b""
    return b""


def multipart_parts(body: bytes, content_type: str) -> Iterator[tuple[bytes, slice]]:
    """The name of each part that is not a file, and where its value lies in the body."""
    declared = _BOUNDARY.search(content_type)
    if not (declared and content_type.lower().startswith("multipart/form-data")):
        return
    boundary = b"--" + (declared[1] or declared[2]).encode()
    start = body.find(boundary)
    for _ in range(MAX_FORM_FIELDS):
        end = body.find(b"\r\n" + boundary, start + 1)
        if start < 0 or end < 0:
            return
        gap = body.find(b"\r\n\r\n", start, min(end, start + _MAX_PART_HEAD))
        if gap > 0 and (named := _PART_NAME.search(body[start:gap])):
            yield named[2], slice(gap + 4, end)
        start = end + 2
