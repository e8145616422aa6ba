"""A batch in which each item carries its own signature. Every one must verify."""

from hookgate.errors import VerificationError
from hookgate.signing.blocks import Case, Passed
from hookgate.signing.fields import json_nodes, json_steps
from hookgate.signing.verifier import match


def check(case: Case) -> Passed:
    items = json_nodes(case.request.json, json_steps(case.signature.each))
    if not items:
        raise VerificationError("signature_missing", "the batch is empty")
    passed = []
    for item in items:
        one = case.request.at(case.request.url or "")
        one.json, one.body = item, b""
        passed.append(match(case.signature, case.checkers, one))
    signed = [chunk for _, chunks in passed for chunk in chunks if chunk]
    return passed[0][0], signed or [case.request.body]
