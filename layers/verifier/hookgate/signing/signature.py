"""One way of signing: where the signature is, what it covers, and how it is made."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from hookgate.signing.algorithms import DECODE
from hookgate.signing.reading.field_template import Field, Slot, Template
from hookgate.signing.reading.fields import PARSE_THE_BODY


@dataclass(frozen=True, eq=False)
class Signature:
    """One way of signing. Most senders have just one."""

    location: Template
    separator: str
    prefix: str
    encoding: str
    algorithm: str
    prehash: bool
    key_encoding: str
    key_prefix: str
    bare_key: str
    signed: Template | None
    url_rules: tuple[str, ...]
    timestamp: Template | None
    timestamp_format: str
    key_digest: str = ""
    require: tuple[tuple[Template, str], ...] = ()
    optional_constants: frozenset[str] = frozenset()
    # A way of checking that takes more than the above: a module in blocks/, and its settings.
    block: str = ""
    each: str = ""
    claims: Mapping[str, str] = field(default_factory=dict)
    claim_for_body: str = ""
    keys_from: Template | str = ""
    keys_allowed: str = ""
    trusted_roots: tuple[str, ...] = ()
    chain_extensions: tuple[str, ...] = ()
    # Paths in an unsigned body, each with the signed field that it repeats.
    copies: tuple[tuple[str, Template], ...] = ()
    spelling: str = ""  # of a list of items, where the sender has a way of its own

    @property
    def needs_secret(self) -> bool:
        return not (self.keys_from or self.trusted_roots or self.block == "sns")

    @cached_property
    def checked_fields(self) -> tuple[Field, ...]:
        """The fields of the body and the query that are signed or required."""
        templates = [template for template, _ in self.require]
        if self.signed and not self.each:  # a batch's fields are read from each of its items
            templates.append(self.signed)
        found = [field for template in templates for field in template.fields]
        found += [Field("json", path) for path, _ in self.copies]
        return tuple(f for f in found if f.json_paths or f.form_name or f.kind.startswith("query"))

    def prefix_for(self, constants: Mapping[str, str] | None) -> str:
        if "{" not in self.prefix:
            return self.prefix
        return re.sub(
            r"\{constant:(\w+)\}", lambda m: (constants or {}).get(m[1], m[0]), self.prefix
        )

    def material(self, secret: str) -> bytes:
        """Raises ValueError where the secret is not a key of this kind."""
        encoding = self.key_encoding
        if not secret.startswith(self.key_prefix):
            if self.bare_key == "refuse":
                raise ValueError("the prefix is missing")
            if self.bare_key == "text":
                encoding = "text"
        raw = DECODE[encoding](secret.removeprefix(self.key_prefix))
        if not raw or not secret.strip():
            raise ValueError("the key is empty")
        return hashlib.new(self.key_digest, raw).digest() if self.key_digest else raw

    @property
    def slots(self) -> list[Slot]:
        return self.signed.slots if self.signed else []

    @property
    def time_fields(self) -> list[Field]:
        """Where the sender writes the time, even if it is only signed and never checked."""
        if self.timestamp:
            return self.timestamp.fields
        signed = (field for slot in self.slots for field in slot)
        return [field for field in signed if field.header_name.endswith("timestamp")]

    @property
    def signs_url(self) -> bool:
        return (Field("url"),) in self.slots

    @property
    def signs_body(self) -> bool:
        if self.claim_for_body:
            return True
        binding = {"body", "sorted_form", *(["body_hash_in_query"] if self.signs_url else [])}
        return any(all(part.kind in binding for part in slot) for slot in self.slots)

    def covers(self, template: Template) -> bool:
        """Whether the signature protects everything that the template reads."""
        kinds = {"constant", "signed"}
        if self.signs_body:
            kinds |= {"body", *PARSE_THE_BODY}
        if self.signs_url:
            kinds |= {"url", "query", "raw_query"}
        return all(
            slot in self.slots or all(part.kind in kinds for part in slot)
            for slot in template.slots
        )
