"""What verification returns: what was signed, and the ID and type as read from that."""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

from hookgate.signing.algorithms import Chunks
from hookgate.signing.reading.field_template import Field, Template
from hookgate.signing.reading.json_paths import json_nodes, json_steps
from hookgate.signing.reading.request import Request, Unparsed
from hookgate.signing.scheme import Scheme
from hookgate.signing.signature import Signature

View = Callable[[Template], Request]  # gives the request from which a template is to be read


class SignedFields(NamedTuple):
    """The event itself, for a sender that signs some of the body's fields and not its bytes."""

    fields: tuple[Field, ...]
    # Those fields and no others, in one spelling however the request spelt them.
    content: Request
    # For a batch whose items are signed one by one: each, as if it had come alone.
    items: tuple[Request, ...] = ()

    def cover(self, template: Template) -> bool:
        signed = [path for field in self.fields for path in field.json_paths]
        for field in template.fields:
            if not field.json_paths and field.kind != "constant":
                return False
            for path in field.json_paths:
                if not any(path[: len(start)] == start for start in signed):
                    return False
        return True


class Signed(NamedTuple):
    """What a check found."""

    secret_index: int
    chunks: Chunks  # the bytes that the signature covers
    fields: SignedFields | None = None


class Delivery:
    """An authentic request. Its body is parsed only if you ask for something inside it.

    `request` is all that arrived, for passing on. Whatever decides anything is read with `view`.
    """

    __slots__ = ("request", "scheme", "secret_index", "signature", "signed", "signed_fields")

    def __init__(
        self,
        scheme: Scheme,
        request: Request,
        signature: Signature,
        signed: Chunks,
        index: int,
        signed_fields: SignedFields | None = None,
    ) -> None:
        self.scheme = scheme
        self.request = request
        self.signature = signature
        self.signed = signed
        self.secret_index = index
        self.signed_fields = signed_fields

    def view(self, template: Template) -> Request:
        """Where to read this template: in the signed fields, unless it names some other field."""
        if self.signed_fields and self.signed_fields.cover(template):
            return self.signed_fields.content
        if Field("signed") not in template.fields:
            return self.request
        view = copy(self.request)
        view.signed = self.signed
        return view

    @property
    def delivery_id(self) -> str | None:
        template = self.scheme.delivery_id
        rows = template.rows(self.view(template)) if template else None
        return ",".join(rows or []).strip() or None

    @property
    def event_types(self) -> list[str]:
        """A batch may hold several."""
        template = self.scheme.event_type
        found = template.items(self.view(template)) if template else []
        return list(dict.fromkeys(filter(None, found)))

    @property
    def event_type(self) -> str | None:
        return ",".join(self.event_types) or None

    @property
    def body_is_unsigned(self) -> bool:
        """Whether its signature would also pass on a request for some other event.

        A bare secret is left out: whoever has seen one can make any request anyway.
        """
        if self.signature.signs_body or self.signature.algorithm == "token":
            return False
        identity = self.scheme.dedup_key or self.scheme.delivery_id
        return not (identity and self.signed_fields and self.signed_fields.cover(identity))

    @property
    def missing(self) -> list[str]:
        """The JSON fields that the scheme requires and the body lacks."""
        if not self.scheme.require_json or self.request.json is Unparsed.TOO_COMPLEX:
            return []  # our own parsing limit is no reason to refuse a delivery
        return [
            path
            for path in self.scheme.require_json
            if any(n in (None, "", [], {}) for n in json_nodes(self.request.json, json_steps(path)))
        ]
