"""A batch in which each item carries its own signature. Every one must verify."""

from collections.abc import Container, Iterable, Iterator
from copy import copy

from hookgate.errors import VerificationError
from hookgate.signing.algorithms import ENCODE
from hookgate.signing.reading.field_template import Field
from hookgate.signing.reading.json_paths import json_nodes, json_steps
from hookgate.signing.reading.request import Request
from hookgate.signing.verifying.blocks.inputs import Inputs
from hookgate.signing.verifying.delivery import Signed, SignedFields
from hookgate.signing.verifying.matching import match, offered_signatures

# Which secret matched, the signed bytes, and the value at each signed path within the item.
CheckedItem = tuple[int, bytes, dict[str, object]]
# These read only a part of a value, so the value itself is not signed.
_PARTIAL = ("json_inside", "json_token", "json_has", "json_count")
MAX_ITEMS = 20_000  # 4 MiB holds about 10,000 of Microsoft Graph's smallest notifications


def check(inputs: Inputs) -> Signed:
    signature = inputs.signature
    request = inputs.request
    items = items_of(request, signature.each)
    if signature.algorithm == "token":  # it signs nothing, and vouches for the whole body
        indexes = [match(signature, inputs.checkers, item)[0] for item in items]
        return Signed(indexes[0], [request.body])
    checked = [_check_item(inputs, item) for item in items]
    read = [field for slot in signature.slots for field in slot]
    in_part = _names(f for f in read if f.kind in _PARTIAL)
    in_part -= _names(f for f in read if f.kind not in _PARTIAL)
    return signed_batch(request, signature.each, checked, in_part)


def _names(fields: Iterable[Field]) -> set[str]:
    return {".".join(path).partition(".[]")[0] for field in fields for path in field.json_paths}


def _check_item(inputs: Inputs, item: Request) -> CheckedItem:
    signature = inputs.signature
    index, chunks = match(signature, inputs.checkers, item)
    paths = [path for slot in signature.slots for field in slot for path in field.json_paths]
    # A list inside an item is kept whole.
    paths = [path[: path.index("[]")] if "[]" in path else path for path in paths]
    values = {".".join(path): json_nodes(item.json, path)[0] for path in paths}
    checker = dict(inputs.checkers)[index]
    raw = next(s for s in offered_signatures(signature, item) if checker.matches(chunks, [s]))
    for path in signature.location.fields[0].json_paths:
        spelt = signature.prefix_for(item.constants) + ENCODE[signature.encoding](raw)
        values[".".join(path)] = spelt
    return index, b"".join(chunks), values


def items_of(request: Request, path: str, most: int = MAX_ITEMS) -> Iterator[Request]:
    """Each item as a request of its own, made only once the one before it has been checked."""
    nodes = json_nodes(request.json, json_steps(path))
    if not nodes:
        raise VerificationError("signature_missing", "the batch is empty")
    if len(nodes) > most:
        raise VerificationError("field_mismatch", f"the batch has over {most} items")
    bodiless = Request(request.headers, b"", request.url or "", request.method, request.constants)
    for node in nodes:
        item = copy(bodiless)  # which shares its headers
        item.json = node
        yield item


def signed_batch(
    request: Request, path: str, checked: list[CheckedItem], in_part: Container[str] = ()
) -> Signed:
    """Nothing signs the order or the number of the items, so they are sorted, and each is once."""
    distinct = {text: values for _, text, values in checked}
    items = [_as_object(distinct[text]) for text in sorted(distinct)]
    steps = json_steps(path)
    fields = tuple(Field("json", f"{path}.{name}") for name in checked[0][2] if name not in in_part)
    alone = tuple(request.holding(_nested(steps, [item])) for item in items if len(items) > 1)
    chunks = [text for _, text, _ in checked if text] or [request.body]
    content = request.holding(_nested(steps, items))
    return Signed(checked[0][0], chunks, SignedFields(fields, content, alone))


def _as_object(values: dict[str, object]) -> dict[str, object]:
    root: dict[str, object] = {}
    for path, value in values.items():
        *parents, name = path.split(".")
        node = root
        for parent in parents:
            existing = node.get(parent)
            child = dict(existing) if isinstance(existing, dict) else {}
            node[parent] = child
            node = child
        node[name] = value
    return root


def _nested(steps: list[str], items: list[dict[str, object]]) -> object:
    """The least JSON in which the path leads to these items."""
    if not steps:
        return items[0]
    if steps[0] == "[]":
        return [_nested(steps[1:], [item]) for item in items]
    return {steps[0]: _nested(steps[1:], items)}
