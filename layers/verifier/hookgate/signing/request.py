"""A request as the verifier sees it. Nothing is parsed until a scheme asks for it."""

import json
from collections.abc import Mapping
from enum import Enum
from functools import cached_property
from urllib.parse import unquote_to_bytes

# Parsed input takes many times its own size in memory, so parsing is bounded.
MAX_JSON_MARKS = 400_000
MAX_FORM_BYTES = 1 << 20
MAX_FORM_FIELDS = 10_000

FORM_TYPE = "application/x-www-form-urlencoded"

Pairs = list[tuple[bytes, bytes]]


class Unparsed(Enum):
    NOT_JSON = "not JSON"
    TOO_COMPLEX = "too complex to parse"


class Request:
    def __init__(
        self,
        headers: Mapping[str, str],
        body: bytes,
        url: str | None = None,
        method: str = "POST",
        constants: Mapping[str, str] | None = None,
    ) -> None:
        self.headers = {name.lower(): value for name, value in headers.items()}
        self.body = body
        self.url = url
        self.method = method
        self.constants = constants

    def at(self, url: str) -> "Request":
        return Request(self.headers, self.body, url, self.method, self.constants)

    @cached_property
    def json(self) -> object:
        """The parsed body, or why there is none. Numbers stay text, so none is rounded."""
        body = bytes(self.body)
        if len(body) > MAX_JSON_MARKS and sum(map(body.count, b",:[{")) > MAX_JSON_MARKS:
            return Unparsed.TOO_COMPLEX
        try:
            text = body.decode(json.detect_encoding(body), "surrogateescape")
            return json.loads(text, parse_int=str, parse_float=str, strict=False)
        except RecursionError:
            return Unparsed.TOO_COMPLEX
        except ValueError:
            return Unparsed.NOT_JSON

    @cached_property
    def form(self) -> Pairs | None:
        """The body's decoded fields, or None where it is not a form."""
        declared = str(self.headers.get("content-type", FORM_TYPE)).strip().lower()
        if self.body and not declared.startswith(FORM_TYPE):
            return None
        return _pairs(bytes(self.body))

    @property
    def raw_query(self) -> str:
        return (self.url or "").partition("?")[2]

    @cached_property
    def query(self) -> Pairs | None:
        return _pairs(to_bytes(self.raw_query))


def to_bytes(text: str) -> bytes:
    """Encode any text, lone surrogates included, without merging two texts."""
    return text.encode("utf-8", "surrogatepass")


def _pairs(encoded: bytes) -> Pairs | None:
    if len(encoded) > MAX_FORM_BYTES or encoded.count(b"&") >= MAX_FORM_FIELDS:
        return None
    fields = (field.partition(b"=") for field in encoded.replace(b"+", b" ").split(b"&") if field)
    return [(unquote_to_bytes(name), unquote_to_bytes(value)) for name, _, value in fields]
