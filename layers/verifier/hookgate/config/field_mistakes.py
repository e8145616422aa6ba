"""Mistakes that a source can run with. They stop `check` and the build, but never a delivery."""

import re
from collections.abc import Iterator

from hookgate.signing.reading.field_template import Field, Template
from hookgate.signing.scheme import Scheme


def mistakes_in_fields(scheme: Scheme, order_by: Template | None) -> Iterator[str]:
    """Fields that can never be present, such as a path written as JSONPath."""
    for option, template in (*_templates(scheme), ("order_by", order_by)):
        for field in template.fields if template else ():
            problem = _mistake(field)
            if problem:
                yield f"{option} has {{{field.kind}:{field.name}}}, which {problem}"


def _templates(scheme: Scheme) -> Iterator[tuple[str, Template | None]]:
    for option in ("delivery_id", "event_type", "dedup_key", "distinct_by"):
        yield option, getattr(scheme, option)
    yield from (("event_names", each) for each in scheme.event_names)
    for each in scheme.signatures:
        yield from (
            ("signature", each.location),
            ("timestamp", each.timestamp),
            ("signed", each.signed),
        )
    for handshake in scheme.handshakes:
        yield from (("when", template) for template, _ in handshake.when)
        yield from (("challenge", handshake.challenge), ("token", handshake.token))


def _mistake(field: Field) -> str | None:
    if field.kind == "header" and not re.fullmatch(r"[\w!#$%&*+.^~-]+", field.name, re.ASCII):
        return "is no header's name"
    if field.kind == "header" and field.name.startswith("HTTP_"):
        return "is a web framework's name for the header; write it as it is sent, as X-Name"
    if field.kind not in ("json", "json_has", "json_count", "json_without", "form_json"):
        return None
    if re.match(r"\$[.\[]|\$$|/", field.name):
        return "is not how a path starts here; write {json:id} or {json:data.id}"
    if re.search(r"\[[^\]]|[\"']|(^|\.)\*($|\.)", field.name):
        return "cannot pick items; write [] for all of a list, as in {json:events[].id}"
    return None
