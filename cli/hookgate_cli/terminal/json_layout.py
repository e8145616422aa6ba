"""Indent JSON token by token. A parsed document can take forty times the memory of its text."""

import re

# Indentation grows with the square of the nesting, so the result has a limit.
MAX_GROWTH = 3
SPARE_BYTES = 16 << 10

_TOKEN = re.compile(
    rb"""[ \t\r\n]*+ (?:
        (?P<value> "(?:[^"\\\x00-\x1f]++|\\.)*+" | -?\d++(?:\.\d++)?(?:[eE][-+]?\d++)?
            | true | false | null | \[[ \t\r\n]*+\] | \{[ \t\r\n]*+\} )
        | (?P<open>[\[{]) | (?P<close>[\]}]) | (?P<comma>,) | (?P<colon>:) | (?P<end>\Z)
    )""",
    re.VERBOSE,
)


def indent_json(body: bytes) -> bytearray | None:
    """Only white space changes. None if it does not look like JSON, or would grow too much."""
    limit = MAX_GROWTH * len(body) + SPARE_BYTES
    result = bytearray()
    position = 0
    depth = 0
    wants_value = True
    while len(result) <= limit and (token := _TOKEN.match(body, position)):
        kind = str(token.lastgroup)
        position = token.end()
        if wants_value != (kind in ("value", "open")):
            return None
        if depth == 0 and not wants_value:
            return result if kind == "end" else None
        if kind == "end":
            return None
        wants_value = kind in ("open", "comma", "colon")
        if kind == "open":
            depth += 1
        if kind == "close":
            depth -= 1
            result += _new_line(depth)
        result += token[kind]
        if kind in ("open", "comma"):
            result += _new_line(depth)
        if kind == "colon":
            result += b" "
    return None


def _new_line(depth: int) -> bytes:
    return b"\n" + b"  " * depth
