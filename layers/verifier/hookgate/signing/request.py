"""A request as the verifier sees it. Nothing is parsed until a scheme asks for it."""

import json
from collections.abc import Mapping
from enum import Enum
from functools import cached_property

from hookgate.signing import forms
from hookgate.signing.forms import Pairs

# Parsed JSON takes many times its own size in memory, so parsing is bounded.
MAX_JSON_MARKS = 400_000

FORM_TYPE = "application/x-www-form-urlencoded"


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
        if self._content_type.lower().startswith("multipart/form-data"):
            return forms.multipart_field(bytes(self.body), self._content_type, name)
        return b""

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


def to_bytes(text: str) -> bytes:
    """Encode any text, lone surrogates included, without merging two texts."""
    return text.encode("utf-8", "surrogatepass")


def parse_json(data: bytes) -> object:
    """The document, or why there is none. Numbers stay text, so none is rounded."""
    if len(data) > MAX_JSON_MARKS and sum(map(data.count, b",:[{")) > MAX_JSON_MARKS:
        return Unparsed.TOO_COMPLEX
    try:
        text = data.decode(json.detect_encoding(data), "surrogateescape")
        return json.loads(text, parse_int=str, parse_float=str, strict=False)
    except RecursionError:
        return Unparsed.TOO_COMPLEX
    except ValueError:
        return Unparsed.NOT_JSON
