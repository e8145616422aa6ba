"""Refuse a request that gives a signed or required field twice, or in another letter case.

Parsers differ over such a request: some take the first value, some the last, and some ignore case.
The consumer could then read a value that we never checked. Other fields may repeat as they like.
"""

from collections.abc import Iterable, Sequence

from hookgate.errors import VerificationError
from hookgate.signing.reading.field_template import Field
from hookgate.signing.reading.request import Request, Unparsed, parse_json

# JSON objects as tuples of (name, value) pairs, so that a repeated name is not lost.
Pairs = tuple[tuple[str, object], ...]


def refuse_repeated_fields(request: Request, fields: Sequence[Field]) -> None:
    paths = [path for field in fields for path in field.json_paths]
    # A body that could not be parsed has given us no value to be misled about.
    if paths and not isinstance(request.json, Unparsed):
        refuse_repeated_json(bytes(request.body), paths)
    for name in {field.form_name for field in fields} - {""}:
        if request.is_ambiguous_form:
            raise VerificationError("field_repeated", "parsers would differ over this form's parts")
        _refuse_other_spellings(name, _as_texts(request.form_names()))
    for name in {field.name for field in fields if field.kind.startswith("query")}:
        if request.query is None:
            raise VerificationError("field_repeated", "the query is too long to check")
        _refuse_other_spellings(name, _as_texts(given for given, _ in request.query))


def refuse_repeated_json(text: bytes, paths: Sequence[Sequence[str]]) -> None:
    names = {_caseless(step) for path in paths for step in path}

    def keep_relevant(pairs: list[tuple[str, object]]) -> Pairs:
        return tuple(pair for pair in pairs if _caseless(pair[0]) in names)

    document = parse_json(text, keep_relevant)
    if isinstance(document, Unparsed):  # this parse reaches the limit on depth a little sooner
        raise VerificationError("field_repeated", "the JSON is too deep to check")
    for path in paths:
        nodes = [document]
        for step in path:
            nodes = [child for node in nodes for child in _children(node, step)]


def _children(node: object, step: str) -> list[object]:
    if step == "[]":
        return node if isinstance(node, list) else []
    if not isinstance(node, tuple):
        return []
    _refuse_other_spellings(step, (name for name, _ in node))
    return [value for name, value in node if name == step]


def _refuse_other_spellings(name: str, given: Iterable[str]) -> None:
    wanted = _caseless(name)
    is_seen = False
    for each in given:
        if _caseless(each) != wanted:
            continue
        if is_seen or each != name:
            raise VerificationError(
                "field_repeated", f"{name} is given twice, or in another letter case"
            )
        is_seen = True


def _caseless(name: str) -> str:
    # Go reads the long s as an s, and Java reads Turkish's dotted and dotless i as an i.
    return name.upper().casefold().replace("\u0307", "")


def _as_texts(names: Iterable[bytes]) -> Iterable[str]:
    return (name.decode(errors="replace") for name in names)
