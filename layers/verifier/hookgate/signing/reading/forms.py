"""Read form bodies, at a cost that stays in proportion however they are built."""

import re
from collections.abc import Iterator
from urllib.parse import unquote_to_bytes

# Parsed input takes many times its own size in memory, so parsing is bounded.
MAX_FIELD_BYTES = 1 << 20  # of one that is picked out of a form that is not decoded whole
_PIECE = 1 << 16
MAX_FORM_FIELDS = 10_000
_MAX_PART_HEAD = 8192
_BOUNDARY = re.compile(r'(?i);\s*boundary=(?:"([ !#-~]{1,70})"|([!#-:<-~]{1,70}))')
_PART_NAME = re.compile(rb'(?im)^content-disposition: *form-data; *name=("?)([^"\\\r\n;]*)\1\r?$')

# The usual spellings of a multipart form, which leave parsers nothing to differ over.
_CHARSET = r'(?:; *charset=(?:[\w-]+|"[\w-]+"))?'
_PLAIN_TYPE = re.compile(
    rf'(?ai)multipart/form-data{_CHARSET}; *boundary=("?)[^\s"\\;<>]{{1,70}}\1{_CHARSET};?'
)
_OTHER_HEADERS = rb"(?:\r\n(?!content-disposition)[\w-]+:[^\r\n]*)*+"
_PLAIN_HEAD = re.compile(
    rb'(?i)%s\r\ncontent-disposition: *form-data; *name=(?:"(?:[^"\\\r\n]|\\["\\])*+"|[\w.-]+)'
    rb"(?P<file>; *filename\*?=[^\r\n]+)?%s" % (_OTHER_HEADERS, _OTHER_HEADERS)
)
_ENCODED = re.compile(rb"(?i)\ncontent-transfer-encoding:(?! *(?:[78]bit|binary)(?:\r|\Z))")

Pairs = list[tuple[bytes, bytes]]


def all_fields(encoded: bytes) -> Pairs | None:
    """A URL-encoded form's decoded fields, or None if there are too many."""
    if encoded.count(b"&") >= MAX_FORM_FIELDS:
        return None
    fields = (field.partition(b"=") for field in encoded.replace(b"+", b" ").split(b"&") if field)
    return [(_unquote(name), _unquote(value)) for name, _, value in fields]


def _unquote(text: bytes) -> bytes:
    """In pieces, since decoding takes some forty bytes of memory for each escape."""
    pieces = []
    start = 0
    while start < len(text):
        end = text.find(b"%", start + _PIECE)  # so that no escape is cut in two
        end = len(text) if end < 0 else end
        pieces.append(unquote_to_bytes(text[start:end]))
        start = end
    return b"".join(pieces)


def one_field(encoded: bytes, name: bytes) -> bytes:
    """Pick a field out of a form that has too many to decode them all."""
    found = re.search(b"(?:^|&)%s=([^&]*)" % name_pattern(name), encoded)
    if not found or found.end(1) - found.start(1) > MAX_FIELD_BYTES:
        return b""
    return unquote_to_bytes(found[1].replace(b"+", b" "))


def name_pattern(name: bytes) -> bytes:
    """A pattern for a field's name, however it is escaped."""
    return b"".join(map(_spellings, name))


def _spellings(byte: int) -> bytes:
    """A pattern for one byte of a name, as it is or escaped: `[` may come as `%5B` or `%5b`."""
    special = {b" ": b"[ +]|", b"%": b"%(?![0-9A-Fa-f]{2})|", b"+": b"", b"&": b"", b"=": b""}
    plain = bytes([byte])
    return b"(?:%s%%(?i:%02x))" % (special.get(plain, re.escape(plain) + b"|"), byte)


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
        named = _PART_NAME.search(body[start:gap]) if gap > 0 else None
        if named:
            yield named[2], slice(gap + 4, end)
        start = end + 2


def is_ambiguous_multipart(body: bytes, content_type: str) -> bool:
    """Whether another parser could find a field, or a value, that `multipart_parts` does not."""
    if not content_type.lower().startswith("multipart/form-data"):
        return False
    declared = _BOUNDARY.search(content_type)
    if not (declared and content_type.isascii() and _PLAIN_TYPE.fullmatch(content_type)):
        return True
    boundary = b"--" + (declared[1] or declared[2]).encode()
    # Some parsers also start a part after a bare CR or LF.
    after_cr = body.count(b"\r" + boundary)
    after_lf = body.count(b"\n" + boundary)
    if after_cr or after_lf != body.count(b"\r\n" + boundary) or after_lf > MAX_FORM_FIELDS:
        return True
    start = body.find(boundary)
    if start != 0 and not (start > 0 and body.endswith(b"\r\n", 0, start)):
        return True
    while (end := body.find(b"\r\n" + boundary, start)) >= 0:
        gap = body.find(b"\r\n\r\n", start, min(end, start + _MAX_PART_HEAD))
        head = _PLAIN_HEAD.fullmatch(body, start + len(boundary), gap)
        if not head or (not head["file"] and _ENCODED.search(head[0])):
            return True
        start = end + 2
    return not body.startswith(boundary + b"--", start)
