"""Templates join fields and literal text: `v0:{timestamp}:{body}`, `{header:A|header:B}`."""

import re
from collections.abc import Callable
from typing import NamedTuple

from hookgate.errors import ConfigError, suggest
from hookgate.signing.reading import fields
from hookgate.signing.reading.json_paths import json_steps
from hookgate.signing.reading.request import Reader, Request, Value, to_bytes

_TOKEN = re.compile(r"\{\{|\}\}|\{[^{}]*\}|[^{}]+|[{}]")
# A field outside a batch is repeated for each item. Beyond this much text, the batch is not read.
MAX_REPEATED = 1 << 20


class Field(NamedTuple):
    """One pair of braces in a template, such as {header:X-Id}."""

    kind: str
    name: str = ""

    @property
    def text(self) -> str:
        """As a template spells it."""
        return f"{{{self.kind}:{self.name}}}" if self.name else f"{{{self.kind}}}"

    @property
    def json_paths(self) -> list[list[str]]:
        """The places in a JSON body that it reads. Empty if it names none."""
        if self.kind == "json_lines":
            return [[name] for name in self.name.split(",")]
        if self.kind in ("json_inside", "json_token"):
            return [json_steps(self.name)[:1]]
        if self.kind in ("json", "json_or_empty", "json_has", "json_count"):
            return [json_steps(self.name)]
        return []

    @property
    def header_name(self) -> str:
        """The header that it reads, in lower case, if it reads one."""
        if self.kind in ("bearer_token", "basic_password"):
            return "authorization"
        return self.name.lower() if self.kind.endswith("header") else ""

    @property
    def form_name(self) -> str:
        """The form field that it reads, if it names one."""
        if self.kind in ("form_json", "form_xml"):
            return self.name.partition(".")[0].removesuffix("[]")
        return self.name if self.kind == "form" else ""


# One pair of braces. The first of its fields that is present gives the value.
Slot = tuple[Field, ...]


class Template:
    """Text with fields in braces, which reads one value from a request."""

    def __init__(self, text: str, item: Callable[[str], Reader] | None = None) -> None:
        self.text = text
        self.slots: list[Slot] = []
        self._parts: list[bytes | Reader] = []
        for token in _TOKEN.findall(text):
            if token in ("{", "}"):
                raise ConfigError(f"has an unmatched '{token}'; write it twice for a literal one")
            if token in ("{{", "}}"):
                self._parts.append(token[0].encode())
            elif token[0] == "{":
                self.slots.append(tuple(_field(choice) for choice in token[1:-1].split("|")))
                self._parts.append(_any_of([_reader(field, item) for field in self.slots[-1]]))
            else:
                self._parts.append(to_bytes(token))
        if not self.slots:
            raise ConfigError("names no field; write one in braces, such as {header:X-Name}")
        first = self._parts[0]
        self.is_one_slot = len(self._parts) == 1
        self.read: Reader = first if self.is_one_slot and callable(first) else self.rows

    def __repr__(self) -> str:
        return f"Template({self.text!r})"

    @property
    def fields(self) -> list[Field]:
        return [field for slot in self.slots for field in slot]

    def chunks(self, request: Request) -> list[bytes] | None:
        """The bytes, left in pieces so that the body is not copied. None if a field is absent."""
        chunks = []
        for part in self._parts:
            value = part if isinstance(part, bytes) else part(request)
            if isinstance(value, bytes):
                chunks.append(value)
            elif isinstance(value, str):
                chunks.append(to_bytes(value))
            elif value is None or not is_whole(value):  # a batch's other IDs must not stand for all
                return None
            else:
                chunks.append(to_bytes(",".join(value)) if isinstance(value, list) else value)
        return chunks

    def rows(self, request: Request) -> list[str] | None:
        """The text: once, or once for each item of a batch. None if a field is absent."""
        rows = self.items(request)
        return rows if all(rows) else None

    def items(self, request: Request) -> list[str]:
        """Like `rows`, but with empty text for whatever cannot be read."""
        values = [part if isinstance(part, bytes) else part(request) for part in self._parts]
        counts = {len(value) for value in values if isinstance(value, list)} or {1}
        if None in values or len(counts) > 1:
            return [""]
        count = counts.pop()
        repeated = sum(len(each) for each in values if isinstance(each, str | bytes))
        if repeated * (count - 1) > MAX_REPEATED:
            return [""]
        columns = [
            [x or None for x in v] if isinstance(v, list) else [as_text(v)] * count for v in values
        ]
        return ["" if None in row else "".join(row) for row in zip(*columns, strict=True)]


def is_whole(value: Value) -> bool:
    return all(value) if isinstance(value, list) else value is not None


def as_text(value: Value) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return ",".join(value)
    return str(value or b"", "utf-8", "surrogateescape")


def _field(text: str) -> Field:
    kind, _, name = (part.strip() for part in text.partition(":"))
    if kind == "item" and name[-1:].isalnum():
        name += "="
    return Field(kind, name)


def _reader(field: Field, item: Callable[[str], Reader] | None) -> Reader:
    named = {**fields.NAMED, "item": item} if item else fields.NAMED
    if field.kind in fields.PLAIN and not field.name:
        return fields.PLAIN[field.kind]
    if field.kind in named and field.name:
        return named[field.kind](field.name)
    if field.kind == "item" and not item:
        raise ConfigError("uses {item:...}, which needs a signature with a separator")
    spellings = [*fields.PLAIN, *(f"{kind}:{field.name or 'NAME'}" for kind in named)]
    written = ":".join(filter(None, field))
    raise ConfigError(f"has the unknown field '{written}'{suggest(written, spellings)}")


def _any_of(readers: list[Reader]) -> Reader:
    def read(request: Request) -> Value:
        partial = None
        for reader in readers:
            value = reader(request)
            if is_whole(value):
                return value
            partial = partial or value
        return partial

    return readers[0] if len(readers) == 1 else read
