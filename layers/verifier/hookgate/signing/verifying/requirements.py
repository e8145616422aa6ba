"""`require`: fields that must match a pattern, which may name the source's own constants."""

import re
from collections.abc import Mapping

from hookgate.errors import VerificationError
from hookgate.signing.reading.field_template import as_text
from hookgate.signing.reading.json_paths import json_nodes, json_steps
from hookgate.signing.reading.request import Request
from hookgate.signing.signature import Signature

CONSTANT = re.compile(r"\{(constant|region):(\w+)\}")
_MAX_BODY_MATCHED = 4096


def matches(pattern: str, text: str, constants: Mapping[str, str] | None) -> bool:
    """A constant stands for itself, or for any of a list joined by commas. A missing one fails."""

    def spell(found: re.Match[str]) -> str:
        values = [each.strip() for each in (constants or {}).get(found[2], "").split(",")]
        if found[1] == "region":  # of an ARN
            values = ["".join(each.split(":")[3:4]) for each in values]
        return f"(?:{'|'.join(re.escape(each) for each in values if each) or '(?!)'})"

    return bool(re.fullmatch(CONSTANT.sub(spell, pattern), text, re.DOTALL | re.ASCII))


def check_requirements(signature: Signature, request: Request) -> None:
    constants = request.constants or {}
    for template, pattern in signature.require:
        named = {name for _, name in CONSTANT.findall(pattern)}
        if named & (signature.optional_constants - constants.keys()):
            continue
        value = template.read(request)
        text = as_text(value[:_MAX_BODY_MATCHED] if isinstance(value, bytes) else value)
        if not matches(pattern, text, constants):
            raise VerificationError(
                "field_mismatch", f"{template.text} is not what the source requires"
            )


def check_copies(signature: Signature, request: Request) -> None:
    """An unsigned body may repeat a signed field. The consumer reads the copy, so it must agree."""
    for path, original in signature.copies:
        signed = as_text(original.read(request))
        if not (signed and request.body):
            continue
        steps = json_steps(path)
        for depth, step in enumerate(steps):
            shape = list if step == "[]" else dict
            for node in json_nodes(request.json, steps[:depth]):
                if node is not None and not isinstance(node, shape):
                    raise VerificationError("field_mismatch", f"the body has no place for {path}")
        for found in json_nodes(request.json, steps):
            if found is not None and str(found).lower() != signed.lower():
                raise VerificationError("field_mismatch", f"{path} is not {original.text}")
