"""A scheme: how one sender signs and what it expects back. docs/schemes.md explains each option."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from hookgate.signing.reading.field_template import Field, Template
from hookgate.signing.signature import Signature

_ANYTHING = re.compile(".+")


@dataclass(frozen=True)
class Reply:
    """What a sender wants to be answered."""

    status: int
    body: str
    content_type: str
    headers: Mapping[str, str]


@dataclass(frozen=True)
class Handshake:
    """A request with which a sender tests an endpoint, and how to answer it."""

    when: tuple[tuple[Template, re.Pattern[str]], ...]
    auth: str
    token: Template | None
    challenge: Template | None
    challenge_pattern: re.Pattern[str]
    hmac_key_suffix: Template | None
    hmac_label: str
    hmac_encoding: str
    reply: Reply
    hmac_digest: str = "sha256"
    visit: Template | None = None  # an address to fetch before answering
    visit_allowed: str = ""
    hold: bool = False  # whether the challenge is kept for the operator
    held_is_the_secret: bool = False
    queue_if_signed: bool = False
    waives_require: bool = False  # a test that the sender signs for no customer in particular

    @property
    def uses_secret(self) -> bool:
        return "{challenge_hmac}" in "".join([self.reply.body, *self.reply.headers.values()])


class HowItSigns:
    """What makes one of a sender's requests authentic."""

    signatures: tuple[Signature, ...]  # any one of them will do
    tolerance_seconds: int
    # How old a timestamp may be where repeats are dropped, as they are for a source.
    late_seconds: int
    needs_constants: tuple[str, ...]
    constant_patterns: Mapping[str, str]

    @property
    def needs_secret(self) -> bool:
        return self.signatures[0].needs_secret

    def constants_needed(self, given: Mapping[str, str]) -> Iterator[str]:
        """An entry "a if b=c" needs a only while b is c. `given` may grow between two names."""
        for entry in self.needs_constants:
            name, _, condition = entry.partition(" if ")
            other, _, value = condition.partition("=")
            if not other or given.get(other) == value:
                yield name

    @property
    def signs_url(self) -> bool:
        return any(signature.signs_url for signature in self.signatures)

    @property
    def signature_headers(self) -> set[str]:
        fields = (part for each in self.signatures for part in each.location.fields)
        return {part.header_name for part in fields} - {""}

    @cached_property
    def token_places(self) -> tuple[Field, ...]:
        """Wherever the secret itself may come."""
        ways = [way for way in self.signatures if way.algorithm == "token"]
        return tuple(dict.fromkeys(field for way in ways for field in way.location.fields))

    @property
    def secret_in_query(self) -> str | None:
        """The query field that carries the secret itself, if that is the usual way."""
        first = self.signatures[0]
        place = first.location.fields[0]
        return place.name if first.algorithm == "token" and place.kind == "query" else None


class HowItNamesEvents:
    """Where an event's ID and type are, and by which names a filter may ask for it."""

    delivery_id: Template | None
    event_type: Template | None
    event_names: tuple[Template, ...]
    event_synonyms: Mapping[str, tuple[str, ...]]
    event_pattern: re.Pattern[str]
    event_prefix: str
    never_filtered: tuple[str, ...]


class HowItRepeats:
    """How a second copy of a delivery is told from a new one."""

    dedup_key: Template | None
    equal_bodies_are_distinct: bool
    retention_seconds: int
    replay_guard: bool
    distinct_by: Template | None
    # This scheme as it recognised repeats before, so that what it stored then still counts.
    formerly: "Scheme | None"


class HowItBehaves:
    """Which requests a sender makes, what it wants back, and how long it waits."""

    methods: tuple[str, ...]
    require_json: tuple[str, ...]
    handshakes: tuple[Handshake, ...]
    replies: Mapping[str, Reply]
    timeout_seconds: int
    retry_seconds: int


class HowToImitateIt:
    """What else it takes to sign as the sender. None of it affects what is accepted."""

    also_sends: tuple[Signature, ...]
    sends_several_signatures: bool  # one for each secret, while a secret is changed
    usual_headers: Mapping[str, str]


class HowToSetItUp:
    """What the command line tells a person, and checks of the secret that they give."""

    secret_from: str
    retries: str
    evidence: tuple[str, ...]
    secret_prefix: str
    wrong_secrets: Mapping[re.Pattern[str], str]
    note: str
    repeats_note: str
    products: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Scheme(
    HowItSigns, HowItNamesEvents, HowItRepeats, HowItBehaves, HowToImitateIt, HowToSetItUp
):
    """All that is known of one sender. The six parts above say what each field means.

    This list gives the constructor's order and defaults, which are public. Add to its end.
    """

    name: str
    signatures: tuple[Signature, ...]
    tolerance_seconds: int
    methods: tuple[str, ...]
    require_json: tuple[str, ...]
    delivery_id: Template | None
    event_type: Template | None
    dedup_key: Template | None
    equal_bodies_are_distinct: bool
    retention_seconds: int
    replay_guard: bool
    handshakes: tuple[Handshake, ...]
    replies: Mapping[str, Reply]
    secret_from: str
    retries: str
    evidence: tuple[str, ...]
    timeout_seconds: int = 10
    retry_seconds: int = 0
    event_names: tuple[Template, ...] = ()
    event_synonyms: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    event_pattern: re.Pattern[str] = _ANYTHING
    distinct_by: Template | None = None
    secret_prefix: str = ""
    wrong_secrets: Mapping[re.Pattern[str], str] = field(default_factory=dict)
    late_seconds: int = 0
    needs_constants: tuple[str, ...] = ()
    constant_patterns: Mapping[str, str] = field(default_factory=dict)
    note: str = ""
    formerly: "Scheme | None" = None
    event_prefix: str = ""
    never_filtered: tuple[str, ...] = ()
    repeats_note: str = ""
    products: tuple[str, ...] = ()
    also_sends: tuple[Signature, ...] = ()
    sends_several_signatures: bool = False
    usual_headers: Mapping[str, str] = field(default_factory=dict)
