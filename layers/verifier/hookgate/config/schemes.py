"""Turn TOML into a Scheme. Built-in and user-defined schemes take this one path."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, lru_cache, partial, reduce
from pathlib import Path
from typing import Any

from hookgate.config.blocks import BLOCK_OPTIONS, SELF_CONTAINED, block_settings, checked_pattern
from hookgate.config.strict_toml import TomlTable, parse_toml
from hookgate.errors import ConfigError, suggest
from hookgate.signing.algorithms import CHECKERS, DECODE
from hookgate.signing.reading import fields
from hookgate.signing.reading.field_template import Template
from hookgate.signing.reading.request import Reader
from hookgate.signing.reading.timestamps import TIMESTAMP_FORMATS
from hookgate.signing.reading.url_spellings import URL_RULES
from hookgate.signing.scheme import Handshake, Reply, Scheme
from hookgate.signing.signature import Signature

_FOLDER = Path(__file__).parents[1] / "schemes"

SIGNATURE_OPTIONS = (
    *("signature", "separator", "prefix", "encoding", "algorithm", "prehash"),
    *("key_encoding", "key_prefix", "bare_key", "signed", "url_rules"),
    *("timestamp", "timestamp_format", "allow_unsigned_body", "allow_unsigned_timestamp"),
    *("key_digest", "require", "optional_constants", "copies", "spelling", *BLOCK_OPTIONS),
)
SCHEME_OPTIONS = (
    *SIGNATURE_OPTIONS,
    *("extends", "alternatives", "tolerance_seconds", "methods", "require_json"),
    *("delivery_id", "event_type", "dedup_key", "equal_bodies_are_distinct"),
    *("retention_seconds", "replay_guard", "handshakes", "replies"),
    *("event_names", "event_synonyms", "event_pattern", "distinct_by", "formerly"),
    *("retry_seconds", "timeout_seconds"),
    *("secret_from", "secret_prefix", "wrong_secrets", "retries", "evidence"),
    *("needs_constants", "constant_patterns", "note", "repeats_note", "products"),
    *("event_prefix", "never_filtered"),
    *("also_sends", "sends_several_signatures", "usual_headers"),
)
HANDSHAKE_OPTIONS = (
    *("when", "auth", "token", "challenge", "challenge_pattern"),
    *("hmac_key_suffix", "hmac_label", "hmac_encoding", "reply"),
    *("hmac_digest", "visit", "visit_allowed", "hold", "held_is_the_secret"),
    *("queue_if_signed", "waives_require"),
)
_FORMER_OPTIONS = ("delivery_id", "dedup_key", "distinct_by")
# A sender's own block heeds these. A scheme that changes any other uses schemes/general/.
_SUIT_EVERY_BLOCK = {
    *("trusted_roots", "chain_extensions", "copies", "require", "timestamp", "timestamp_format"),
    *("allow_unsigned_body", "allow_unsigned_timestamp"),
}
REPLY_OPTIONS = ("status", "body", "content_type", "headers")
_METHODS = ("get", "head", "post", "put", "patch", "delete")
# Setting one of these drops the inherited options that would outrank or contradict it.
_DEPENDENTS = {
    "delivery_id": ("dedup_key", "distinct_by", "formerly"),
    "dedup_key": ("distinct_by", "formerly"),
    "distinct_by": ("formerly",),
    "event_type": ("event_names", "event_synonyms", "event_pattern", "event_prefix"),
    "tolerance_seconds": ("retry_seconds",),
    "signature": (
        "secret_prefix",
        "wrong_secrets",
        "event_pattern",
        "retry_seconds",
        *("also_sends", "sends_several_signatures", "usual_headers", "spelling"),
    ),  # another sender
    "separator": ("spelling",),
    "timestamp": ("spelling",),
}
# A scheme may restyle a reply, but never turn a failure into a success.
_REPLY_STATUSES = {
    "accepted": (200, 200, 299),
    "rejected": (0, 400, 499),
    "unavailable": (0, 400, 599),
}


@cache
def builtin_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in _FOLDER.iterdir() if path.suffix == ".toml"))


@lru_cache(maxsize=256)
def get_scheme(name: str) -> Scheme:
    """The built-in scheme of that name."""
    word = name.strip().lower()
    if word not in builtin_names():
        raise ConfigError(f"unknown scheme {name!r}{suggest(word, builtin_names())}")
    return build_scheme(word, resolve(word, {}))


def resolve(name: str, own: Mapping[str, object]) -> TomlTable:
    """A scheme's options laid over those it extends. A user's scheme hides a built-in namesake."""
    where = f"[schemes.{name}]"
    chain: list[Mapping[str, object]] = []
    unused = dict(own)  # each is used once, so `extends` cannot loop
    while name:
        if name in unused:
            table = TomlTable(f"[schemes.{name}]", unused.pop(name), SCHEME_OPTIONS)
        else:
            unused.clear()  # a built-in extends only built-ins
            data = (_FOLDER / f"{name}.toml").read_bytes()
            table = TomlTable(f"[schemes.{name}]", parse_toml(data, name), SCHEME_OPTIONS)
            chain += _general_form(name, table.values, chain)
        chain.append(table.values)
        name = table.choice("extends", {*unused, *builtin_names()})
    return TomlTable(where, reduce(override, reversed(chain), dict[str, object]()))


def _general_form(
    name: str, builtin: Mapping[str, object], changes: list[Mapping[str, object]]
) -> list[Mapping[str, object]]:
    """The built-in's check in general keys, if a user's scheme changes what its block fixes."""
    path = _FOLDER / "general" / f"{name}.toml"
    if not (changes and path.exists()):
        return []
    general = parse_toml(path.read_bytes(), name)
    # Whoever states their own rule for the topic or the app means it in place of the block's.
    pins = [field for field, rule in general.get("require", {}).items() if "{constant:" in rule]
    pinned = {choice for field in pins for choice in field.split("|") if "json" in choice}
    for values in changes:
        for option in {*SIGNATURE_OPTIONS, "alternatives"} - _SUIT_EVERY_BLOCK:
            if option in values and values[option] != builtin.get(option):
                return [general]
        if any(choice in str(values.get("require")) for choice in pinned):
            return [general]
    return []


def override(base: Mapping[str, object], changes: Mapping[str, object]) -> dict[str, object]:
    dropped = {each for option in changes for each in _DEPENDENTS.get(option, ())}
    if changes.get("algorithm") == "token":  # whoever sends a bare secret signs nothing besides
        dropped.add("also_sends")
    return {**{k: v for k, v in base.items() if k not in dropped}, **changes}


def build_scheme(name: str, table: TomlTable) -> Scheme:
    scheme = Scheme(
        name,
        **_how_it_signs(table),
        **_how_it_behaves(table),
        **_how_it_names_events(table),
        **_how_it_repeats(table),
        **_how_to_set_it_up(table),
        **_how_to_imitate_it(table),
    )
    _check_whole(table, scheme)
    former = table.table("formerly", _FORMER_OPTIONS)
    if "formerly" not in table.values:
        return scheme
    changes: dict[str, Any] = {option: read_template(former, option) for option in _FORMER_OPTIONS}
    return replace(scheme, formerly=replace(scheme, **changes))


def _how_it_signs(table: TomlTable) -> dict[str, Any]:
    signatures = (_signature(table), *_other_signatures(table, "alternatives"))
    if "tolerance_seconds" in table.values and not any(each.timestamp for each in signatures):
        raise table.error("tolerance_seconds", "has no effect: the scheme has no timestamp")
    return {
        "signatures": signatures,
        "tolerance_seconds": table.number("tolerance_seconds", 300, least=1),
        "needs_constants": table.texts("needs_constants"),
        "constant_patterns": {
            name: checked_pattern(table, "constant_patterns", pattern)
            for name, pattern in table.mapping("constant_patterns").items()
        },
    }


def _how_it_names_events(table: TomlTable) -> dict[str, Any]:
    names = [read_template(table, "event_names", text) for text in table.texts("event_names")]
    synonyms = table.table("event_synonyms", None)
    return {
        "delivery_id": read_template(table, "delivery_id"),
        "event_type": read_template(table, "event_type"),
        "event_names": tuple(filter(None, names)),
        "event_synonyms": {name.casefold(): synonyms.texts(name) for name in synonyms.values},
        "event_pattern": _pattern(table, "event_pattern", table.get("event_pattern", ".+")),
        "event_prefix": table.get("event_prefix", ""),
        "never_filtered": table.texts("never_filtered"),
    }


def _how_it_repeats(table: TomlTable) -> dict[str, Any]:
    return {
        "dedup_key": read_template(table, "dedup_key"),
        "distinct_by": read_template(table, "distinct_by"),
        "equal_bodies_are_distinct": table.get("equal_bodies_are_distinct", False),
        "retention_seconds": table.number("retention_seconds", 7 * 86400, least=1),
        "replay_guard": table.get("replay_guard", False),
    }


def _how_it_behaves(table: TomlTable) -> dict[str, Any]:
    methods = table.texts("methods", ["POST"])
    if not methods:
        raise table.error("methods", "is empty, which would refuse every delivery")
    replies = table.table("replies", _REPLY_STATUSES)
    return {
        "methods": tuple(table.one_of("methods", each, _METHODS).upper() for each in methods),
        "require_json": table.texts("require_json"),
        "handshakes": tuple(map(_handshake, table.tables("handshakes", HANDSHAKE_OPTIONS))),
        "replies": {
            kind: _reply(replies.table(kind, REPLY_OPTIONS), *_REPLY_STATUSES[kind])
            for kind in replies.values
        },
        "timeout_seconds": table.number("timeout_seconds", 10, least=1),
        "retry_seconds": table.number("retry_seconds", 0, least=0),
    }


def _how_to_imitate_it(table: TomlTable) -> dict[str, Any]:
    return {
        "also_sends": _other_signatures(table, "also_sends"),
        "sends_several_signatures": table.get("sends_several_signatures", False),
        "usual_headers": table.mapping("usual_headers"),
    }


def _how_to_set_it_up(table: TomlTable) -> dict[str, Any]:
    return {
        "secret_from": table.choice("secret_from", ("sender", "receiver", "either"), "either"),
        "secret_prefix": table.get("secret_prefix", ""),
        "wrong_secrets": {
            _pattern(table, "wrong_secrets", text): what
            for text, what in table.mapping("wrong_secrets").items()
        },
        "retries": table.get("retries", "unknown"),
        "evidence": table.texts("evidence"),
        "note": table.get("note", ""),
        "repeats_note": table.get("repeats_note", ""),
        "products": table.texts("products"),
    }


def _other_signatures(table: TomlTable, option: str) -> tuple[Signature, ...]:
    """Each is the main one, with the changes that its own table gives."""
    signatures = []
    for changed in table.tables(option, SIGNATURE_OPTIONS):
        values = {**table.values, **changed.values}
        if "spelling" not in override(table.values, changed.values):
            values.pop("spelling", None)
        signatures.append(_signature(TomlTable(changed.where, values)))
    return tuple(signatures)


def _check_whole(table: TomlTable, scheme: Scheme) -> None:
    if len({each.needs_secret for each in scheme.signatures}) > 1:
        raise table.error(
            "alternatives", "cannot mix ways of signing that need a secret with others"
        )
    for each in scheme.handshakes:
        uses_secret = each.uses_secret or each.token or each.queue_if_signed or each.waives_require
        if uses_secret and not scheme.needs_secret:
            raise table.error("handshakes", "cannot use a secret, since this scheme has none")
        if each.auth == "signature" or not each.uses_secret or each.hmac_label:
            continue
        # Its answer is a signature, so no challenge may be able to pass for a delivery.
        is_strict = not any(
            each.challenge_pattern.fullmatch(text) for text in ("{}", "[1]", "a=b&c=d")
        )
        is_set_apart = all(
            s.require or (s.signed and s.signed.text[0] != "{") for s in scheme.signatures
        )
        if not (is_strict and is_set_apart):
            raise table.error(
                "handshakes",
                'would sign any text for anyone; set auth = "signature" or an hmac_label, or a '
                "strict challenge_pattern and a 'require' that no such challenge meets",
            )


def read_template(
    table: TomlTable,
    option: str,
    text: str | None = None,
    item: Callable[[str], Reader] | None = None,
) -> Template | None:
    text = table.get(option, "") if text is None else text
    try:
        template = Template(text, item) if text else None
    except ConfigError as error:
        raise table.error(option, error) from None
    if template and option != "signed" and "body_hash_in_query" in dict(template.fields):
        raise table.error(option, "cannot use body_hash_in_query, which belongs in 'signed'")
    if template and option not in _FORMER_OPTIONS and "signed" in dict(template.fields):
        raise table.error(option, "cannot use {signed}, which only says what makes a repeat")
    return template


def _signature(table: TomlTable) -> Signature:
    location = read_template(table, "signature")
    if not location or not location.is_one_slot:
        raise table.error("signature", 'must say where it is, such as "{header:X-Signature}"')
    separator = table.get("separator", "")
    item = partial(fields.item, signature=location.read, separator=separator) if separator else None
    block = table.get("block", "").strip().lower()
    algorithm = table.choice(
        "algorithm", CHECKERS, "rsa-sha256" if block == "sns" else "hmac-sha256"
    )
    timestamp = read_template(table, "timestamp", item=item)
    has_template = algorithm != "token" and block not in SELF_CONTAINED
    signed = table.get("signed", "{body}") if has_template else ""
    if not signed and has_template:
        raise table.error("signed", "is empty")
    if "{timestamp}" in signed:
        if not timestamp:
            raise table.error("signed", "uses {timestamp}, but 'timestamp' is not set")
        signed = signed.replace("{timestamp}", timestamp.text)
    encodings = ["text"] if algorithm == "token" else ["hex", "base64", "base64url"]
    rules = table.texts("url_rules")
    signature = Signature(
        location=location,
        separator=separator,
        prefix=table.get("prefix", ""),
        encoding=table.choice("encoding", encodings, encodings[0]),
        algorithm=algorithm,
        prehash=bool(table.choice("prehash", ["sha256"])),
        key_encoding=table.choice("key_encoding", DECODE, "text"),
        key_prefix=table.get("key_prefix", ""),
        bare_key=table.choice("bare_key", ("decode", "text", "refuse"), "decode"),
        signed=read_template(table, "signed", signed, item),
        url_rules=tuple(table.one_of("url_rules", rule, URL_RULES) for rule in rules),
        timestamp=timestamp,
        timestamp_format=table.choice("timestamp_format", TIMESTAMP_FORMATS, "seconds"),
        key_digest=table.choice("key_digest", ["sha1"]),
        require=tuple(
            (template, checked_pattern(table, "require", pattern))
            for field, pattern in table.mapping("require").items()
            if (template := read_template(table, "require", "{" + field.strip("{}") + "}"))
        ),
        copies=tuple(
            (path.strip("{}").removeprefix("json:"), template)
            for path, text in table.mapping("copies").items()
            if (template := read_template(table, "copies", text))
        ),
        spelling=table.get("spelling", ""),
        optional_constants=frozenset(table.texts("optional_constants")),
        **block_settings(table, partial(read_template, table)),
    )
    if not table.get("allow_unsigned_body", False) and not signature.signs_body:
        raise table.error(
            "signed",
            "leaves the body unsigned, so a captured request could carry any other body; "
            "add {body}, or set allow_unsigned_body = true if the sender really works so",
        )
    if signature.spelling and not (separator and "{signature}" in signature.spelling):
        raise table.error(
            "spelling", 'needs a separator, and a text such as "{items}, {signature}"'
        )
    allowed = table.get("allow_unsigned_timestamp", False)
    if timestamp and not allowed and not signature.covers(timestamp):
        raise table.error(
            "timestamp",
            "is checked but not signed, so a replay could simply update it; add {timestamp} to "
            "'signed', or set allow_unsigned_timestamp = true if the sender really works so",
        )
    return signature


def _pattern(table: TomlTable, option: str, text: str) -> re.Pattern[str]:
    try:
        return re.compile(text, re.DOTALL)
    except (re.error, RecursionError, OverflowError) as error:
        raise table.error(option, f"is not a regular expression: {error}") from None


def _handshake(table: TomlTable) -> Handshake:
    when = []
    for field, text in table.mapping("when").items():
        template = read_template(table, "when", "{" + field.strip("{}") + "}")
        if template:
            when.append((template, _pattern(table, "when", text)))
    if not when:
        raise table.error("when", "is missing, so every delivery would count as a handshake")
    pattern = table.get("challenge_pattern", ".+")
    handshake = Handshake(
        when=tuple(when),
        auth=table.choice("auth", ("signature", "token", "none"), "signature"),
        token=read_template(table, "token"),
        challenge=read_template(table, "challenge"),
        challenge_pattern=_pattern(table, "challenge_pattern", pattern),
        hmac_key_suffix=read_template(table, "hmac_key_suffix"),
        hmac_label=table.get("hmac_label", ""),
        hmac_encoding=table.choice("hmac_encoding", ("hex", "base64"), "hex"),
        reply=_reply(table.table("reply", REPLY_OPTIONS), 200, 200, 299),
        hmac_digest=table.choice("hmac_digest", ("sha256", "sha1"), "sha256"),
        visit=read_template(table, "visit"),
        visit_allowed=checked_pattern(table, "visit_allowed", table.get("visit_allowed", "")),
        hold=table.get("hold", False),
        held_is_the_secret=table.get("held_is_the_secret", False),
        queue_if_signed=table.get("queue_if_signed", False),
        waives_require=table.get("waives_require", False),
    )
    _check_handshake(table, handshake)
    return handshake


def _check_handshake(table: TomlTable, handshake: Handshake) -> None:
    reply = handshake.reply
    if (handshake.auth == "token") != bool(handshake.token):
        raise table.error("token", 'and auth = "token" go together')
    if "{challenge" in "".join([reply.body, *reply.headers.values()]):
        if not handshake.challenge:
            raise table.error("challenge", "must say where the reply's challenge comes from")
        if reply.content_type not in ("text/plain", "application/json"):
            raise table.error("reply", "may echo only as text/plain or application/json")
    if bool(handshake.visit) != handshake.visit_allowed.startswith("https://"):
        raise table.error("visit", "goes together with a visit_allowed that starts with https://")
    if handshake.hold and not handshake.challenge:
        raise table.error("hold", "needs a challenge to hold")
    if handshake.held_is_the_secret and not handshake.hold:
        raise table.error("held_is_the_secret", "needs hold = true")
    if handshake.queue_if_signed and (handshake.auth != "none" or reply.body or reply.headers):
        raise table.error("queue_if_signed", 'needs auth = "none", and no reply of its own')
    if handshake.waives_require and (
        handshake.auth != "signature" or handshake.challenge or handshake.visit
    ):
        raise table.error("waives_require", "is for a signed handshake that only wants a 2xx")
    if handshake.auth == "signature":
        return
    if handshake.visit:
        raise table.error("visit", 'needs auth = "signature", or anyone could cause a request')


def _reply(table: TomlTable, status: int, least: int, most: int) -> Reply:
    return Reply(
        status=table.number("status", status, least, most) if "status" in table.values else status,
        body=table.get("body", ""),
        content_type=table.get("content_type", "text/plain"),
        headers={name.lower(): value for name, value in table.mapping("headers").items()},
    )
