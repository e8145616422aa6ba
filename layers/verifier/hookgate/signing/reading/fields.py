"""The building blocks of a scheme: named ways to read one thing from a request.

A reader gives None where the thing is absent, and a list where it reads each item of a batch.
In such a list, empty text marks an item that lacks the thing.
"""

import binascii
import hashlib
import json
from collections.abc import Callable
from functools import partial
from operator import attrgetter

from hookgate.errors import VerificationError
from hookgate.signing.reading import uncommon_fields
from hookgate.signing.reading.forms import Pairs
from hookgate.signing.reading.json_paths import json_at, json_nodes, json_steps
from hookgate.signing.reading.request import Reader, Request, Unparsed, Value, parse_json, to_bytes

FIRST_ITEM = "#"  # {item:#} is the first item, whatever it starts with


def header(name: str) -> Reader:
    name = name.lower()

    def read(request: Request) -> Value:
        value = request.headers.get(name)
        return value if value and isinstance(value, str) else None

    return read


def item(prefix: str, signature: Reader, separator: str) -> Reader:
    """One item of a list-valued signature header, such as Stripe's `t=`."""

    def read(request: Request) -> Value:
        value = signature(request)
        if not isinstance(value, str):
            return None
        for entry in value.split(separator):
            entry = entry.strip()
            if prefix == FIRST_ITEM:
                return entry or None
            if entry.startswith(prefix):
                return entry[len(prefix) :] or None
        return None

    return read


def json_value(path: str) -> Reader:
    steps = json_steps(path)
    return lambda request: json_at(request.json, steps)


def form_value(name: str) -> Reader:
    wanted = to_bytes(name)
    return lambda request: request.form_field(wanted).decode("utf-8", "surrogateescape") or None


def form_json(path: str) -> Reader:
    """JSON inside a form field. The path's first step names the field."""
    name, *steps = json_steps(path) or [""]
    return lambda request: json_at(parse_json(request.form_field(to_bytes(name))), steps)


def json_has(path: str) -> Reader:
    """The path's last name, if anything is there."""
    steps = json_steps(path)
    name = "".join(steps[-1:])
    return lambda request: (
        name if any(n is not None for n in json_nodes(request.json, steps)) else None
    )


def json_count(path: str) -> Reader:
    steps = json_steps(path)

    def read(request: Request) -> Value:
        nodes = json_nodes(request.json, steps)
        return str(len(nodes[0])) if len(nodes) == 1 and isinstance(nodes[0], list) else None

    return read


def json_without(name: str) -> Reader:
    """The body, less a field that changes on a retry. In a batch, each item loses it."""

    def strip(node: object) -> object:
        return {k: v for k, v in node.items() if k != name} if isinstance(node, dict) else node

    def read(request: Request) -> Value:
        document = request.json
        if isinstance(document, Unparsed):
            return None
        kept = [strip(n) for n in document] if isinstance(document, list) else strip(document)
        try:
            return json.dumps(kept, sort_keys=True)
        except RecursionError:
            return None

    return read


def _first(pairs: Pairs | None, name: str) -> str | None:
    wanted = to_bytes(name)
    found = next((value for field, value in pairs or () if field == wanted), b"")
    return found.decode("utf-8", "surrogateescape") or None


def sorted_form(request: Request) -> Value:
    if request.form is None:
        return None
    return b"".join(name + value for name, value in sorted(set(request.form)))


def body_hash_in_query(name: str) -> Reader:
    """Adds nothing to the signed bytes, but binds the body to a hash in the signed URL."""

    def read(request: Request) -> Value:
        claimed = _first(request.query, name)
        if claimed is None:
            # A query that is too long to parse might be hiding the hash.
            if request.query is None:
                raise VerificationError("signature_mismatch", "the query is too long to read")
            return None
        if claimed.lower() != hashlib.sha256(request.body).hexdigest():
            raise VerificationError("signature_mismatch", f"the body does not match {name}")
        return b""

    return read


def query_value(name: str) -> Reader:
    return lambda request: _first(request.query, name)


def query_in_lower_case(name: str) -> Reader:
    return lambda request: (_first(request.query, name) or "").lower() or None


PLAIN: dict[str, Reader] = {
    "body": attrgetter("body"),
    "signed": lambda request: b"".join(request.signed or ()) or None,
    "method": lambda request: request.method.upper(),
    "url": attrgetter("url"),
    "raw_query": attrgetter("raw_query"),
    "sorted_form": sorted_form,
    "bearer_token": uncommon_fields.bearer_token,
    "basic_password": uncommon_fields.basic_password,
    "path": lambda request: request.url and "/" + "".join(request.url.split("/", 3)[3:]),
    "form_names": lambda request: b" ".join(sorted(name for name, _ in request.form or ())),
    "body_sha256": lambda request: hashlib.sha256(request.body).hexdigest(),
    "body_crc32": lambda request: str(binascii.crc32(request.body)),
}

NAMED: dict[str, Callable[[str], Reader]] = {
    "header": header,
    "json": json_value,
    "json_has": json_has,
    "json_count": json_count,
    "json_without": json_without,
    "form": form_value,
    "form_json": form_json,
    "query": query_value,
    "query_in_lower_case": query_in_lower_case,
    "constant": lambda name: lambda request: (request.constants or {}).get(name),
    "body_hash_in_query": body_hash_in_query,
    "json_or_empty": uncommon_fields.json_or_empty,
    "json_lines": uncommon_fields.json_lines,
    "json_inside": uncommon_fields.json_inside,
    "json_token": uncommon_fields.json_token,
    "json_other_name": uncommon_fields.json_other_name,
    "form_xml": uncommon_fields.form_xml,
    "listed_headers": uncommon_fields.listed_headers,
    "first_word_of_header": partial(uncommon_fields.word_of_header, 0),
    "last_word_of_header": partial(uncommon_fields.word_of_header, -1),
}

PARSE_THE_BODY = frozenset(kind for kind in (*PLAIN, *NAMED) if "json" in kind or "form" in kind)
