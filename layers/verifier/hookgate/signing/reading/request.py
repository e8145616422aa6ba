"""A request as the verifier sees it. Nothing is parsed until a scheme asks for it."""

import json
from collections.abc import Callable, Iterable, Mapping
from enum import Enum
from functools import cached_property
from typing import Any

from hookgate.signing.reading import forms
from hookgate.signing.reading.forms import Pairs

# Parsed JSON takes many times its own size in memory, so parsing is bounded.
MAX_JSON_MARKS = 400_000

FORM_TYPE = "application/x-www-form-urlencoded"
# Marks our own test deliveries, which say nothing about the sender's secret or its address.
TEST_HEADER = "x-hookgate-test"
LARGE_TEST = "large"  # its value on the test of a large body


class Unparsed(Enum):
    """Why a body has no JSON value."""

    NOT_JSON = "not JSON"
    TOO_COMPLEX = "too complex to parse"


class Request:
    """An incoming request: its headers, raw body, URL and method."""

    signed: list[bytes] | None = None  # the bytes that its signature covers, once that is known

    def __init__(
        self,
        headers: Mapping[str, str],
        body: bytes,
        url: str | None = None,
        method: str = "POST",
        constants: Mapping[str, str] | None = None,
    ) -> None:
        self.headers = {name.lower(): value for name, value in headers.items()}
        if len(self.headers) != len(headers):
            self.headers = join_repeated_headers(headers.items())
        self.body = body
        self.url = url
        self.method = method
        self.constants = constants

    def at(self, url: str) -> "Request":
        return Request(self.headers, self.body, url, self.method, self.constants)

    def holding(self, document: object) -> "Request":
        """A request with this JSON as its body, and nothing else that a caller could choose."""
        other = Request({}, json.dumps(document).encode(), None, self.method, self.constants)
        other.json = document
        return other

    @cached_property
    def json(self) -> object:
        return parse_json(bytes(self.body))

    @property
    def _content_type(self) -> str:
        return str(self.headers.get("content-type", FORM_TYPE)).strip()

    @property
    def _is_form(self) -> bool:
        return not self.body or self._content_type.lower().startswith(FORM_TYPE)

    @cached_property
    def form(self) -> Pairs | None:
        """All of the body's fields, or None where it is not a URL-encoded form of modest size."""
        return forms.all_fields(bytes(self.body)) if self._is_form else None

    def form_field(self, name: bytes) -> bytes:
        if self.form is not None:
            return next((value for field, value in self.form if field == name), b"")
        if self._is_form:
            return forms.one_field(bytes(self.body), name)
        return forms.multipart_field(bytes(self.body), self._content_type, name)

    def form_names(self) -> Iterable[bytes]:
        """The name of each field, in a form of any size or kind."""
        if self._is_form:
            return forms.field_names(bytes(self.body))
        return (name for name, _ in forms.multipart_parts(bytes(self.body), self._content_type))

    @cached_property
    def is_ambiguous_form(self) -> bool:
        if self._is_form:
            return False
        return forms.is_ambiguous_multipart(bytes(self.body), self._content_type)

    @property
    def is_too_complex(self) -> bool:
        """Whether a field may be absent only because we would not parse that much."""
        return self.json is Unparsed.TOO_COMPLEX or (self._is_form and self.form is None)

    @property
    def raw_query(self) -> str:
        return (self.url or "").partition("?")[2]

    @cached_property
    def query(self) -> Pairs | None:
        return forms.all_fields(to_bytes(self.raw_query))


# What a scheme reads from a request: None where it is absent, a list for the items of a batch.
Value = str | bytes | list[str] | None
Reader = Callable[[Request], Value]


def join_repeated_headers(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """With commas, as API Gateway does. Else an app might read one value, and we check another."""
    values: dict[str, dict[str, None]] = {}
    for name, value in pairs:
        if isinstance(value, str):
            values.setdefault(name.lower(), {})[value] = None
    return {name: ",".join(distinct) for name, distinct in values.items()}


def to_bytes(text: str) -> bytes:
    """Encode any text, lone surrogates included, without merging two texts."""
    return text.encode("utf-8", "surrogatepass")


def parse_json(data: bytes, make_object: Callable[[Any], object] | None = None) -> object:
    """The document, or why there is none. Numbers stay text, so none is rounded."""
    if len(data) > MAX_JSON_MARKS and sum(map(data.count, b",:[{")) > MAX_JSON_MARKS:
        return Unparsed.TOO_COMPLEX
    try:
        text = data.decode(json.detect_encoding(data), "surrogateescape")
        return json.loads(
            text, parse_int=str, parse_float=str, strict=False, object_pairs_hook=make_object
        )
    except RecursionError:
        return Unparsed.TOO_COMPLEX
    except ValueError:
        return Unparsed.NOT_JSON
