"""Readers that only a sender or two need. Like those in fields.py, they check nothing."""

import re
from contextlib import suppress
from itertools import takewhile

from hookgate.signing.algorithms import DECODE
from hookgate.signing.reading.json_paths import json_at, json_nodes, json_steps
from hookgate.signing.reading.request import Reader, Request, Value, parse_json, to_bytes


def json_or_empty(path: str) -> Reader:
    steps = json_steps(path)

    def read(request: Request) -> Value:
        node = json_nodes(request.json, steps)[0] if "[]" not in steps else None
        if isinstance(node, bool):
            return str(node).lower()
        if node is None:
            return ""
        return node if isinstance(node, str) else None

    return read


def json_lines(names: str) -> Reader:
    """A line for the name and one for the value, of each of these fields that is present."""

    first, *others = names.split(",")

    def read(request: Request) -> Value:
        document = request.json
        if not isinstance(document, dict):
            return None
        present = {n: document[n] for n in (first, *others) if document.get(n) is not None}
        if not all(isinstance(value, str) for value in present.values()):
            return None
        # One signed text must have one reading. So only the first field may hold several lines,
        # and it may not end in the two lines of a field that has been taken out after it.
        if any("\n" in present[name] for name in others if name in present):
            return None
        last_lines = present.get(first, "").rsplit("\n", 2)
        taken_out = list(takewhile(lambda name: name not in present, others))
        if len(last_lines) == 3 and last_lines[1] in taken_out:
            return None
        return "".join(f"{name}\n{value}\n" for name, value in present.items())

    return read


def json_inside(path: str) -> Reader:
    """JSON that is itself the text of a JSON field. The path's first step names that field."""
    name, *steps = json_steps(path) or [""]
    return lambda request: json_at(parse_json(to_bytes(str(json_at(request.json, [name])))), steps)


def json_token(path: str) -> Reader:
    """A claim of the JWS in a JSON field. The path's first step names that field."""
    name, *steps = json_steps(path) or [""]

    def read(request: Request) -> Value:
        with suppress(ValueError):
            _, payload, _ = str(json_at(request.json, [name])).split(".")
            return json_at(parse_json(DECODE["base64url"](payload)), steps)
        return None

    return read


def json_other_name(name: str) -> Reader:
    """The name of the one top-level field beside this one."""

    def read(request: Request) -> Value:
        others = request.json.keys() - {name} if isinstance(request.json, dict) else set()
        return str(others.pop()) if len(others) == 1 else None

    return read


def form_xml(path: str) -> Reader:
    """An element near the top of the base64 XML in a form field. No XML parser is involved."""
    name, _, element = path.partition(".")
    pattern = re.compile(
        rb"<%s(?: [^<>]{0,100})?>([\w:.+-]{1,200})<" % re.escape(to_bytes(element))
    )

    def read(request: Request) -> Value:
        with suppress(ValueError):
            start = b"".join(request.form_field(to_bytes(name))[:8192].split())[:4096]
            head = DECODE["base64"](start.decode()).partition(b"<subject")[0]
            found = pattern.search(head)
            return found[1].decode() if found else None
        return None

    return read


def listed_headers(name: str) -> Reader:
    """name:value for each header that this header lists, sorted and joined by semicolons."""

    def read(request: Request) -> Value:
        names = sorted(n.strip().lower() for n in str(request.headers.get(name.lower())).split(","))
        if name.lower() not in names or not all(n in request.headers for n in names):
            return None
        return ";".join(f"{n}:{request.headers[n].strip()}" for n in names)

    return read


def word_of_header(position: int, name: str) -> Reader:
    def read(request: Request) -> Value:
        words = str(request.headers.get(name.lower()) or "").split()
        return words[position] if words else None

    return read


def bearer_token(request: Request) -> Value:
    return _credentials(request, "bearer")


def basic_password(request: Request) -> Value:
    """Under any user name."""
    with suppress(ValueError):
        login = DECODE["base64"](_credentials(request, "basic") or "").decode()
        return login.partition(":")[2] or None
    return None


def _credentials(request: Request, kind: str) -> str | None:
    given, _, credentials = str(request.headers.get("authorization")).strip().partition(" ")
    return (credentials.strip() or None) if given.lower() == kind else None
