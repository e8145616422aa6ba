"""Sources: the endpoints that `sources.toml` defines."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from pathlib import Path

from hookgate.config import event_filter, overrides
from hookgate.config.field_mistakes import mistakes_in_fields
from hookgate.config.routes import Route, build_route, route_mistakes
from hookgate.config.schemes import (
    build_scheme,
    builtin_names,
    get_scheme,
    override,
    read_template,
    resolve,
)
from hookgate.config.strict_toml import TomlTable, parse_toml
from hookgate.errors import ConfigError, suggest
from hookgate.signing.algorithms import PUBLIC_KEY_ALGORITHMS
from hookgate.signing.reading.field_template import Template
from hookgate.signing.scheme import Scheme

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
_SECTIONS = ("sources", "schemes", "defaults", "routes", "builtin_sources", "stacks")
_OVERRIDES = (
    "tolerance_seconds",
    "delivery_id",
    "event_type",
    "retention_seconds",
    "replay_guard",
    "timeout_seconds",
)
SOURCE_OPTIONS = (
    *("scheme", "rotation", "hook_url", "overlap_seconds", "allowed_ips", "events"),
    *("secret_header", "public_url", "constants", "redeliver", "archive", "expect_every_seconds"),
    *("tenants", "order_by", "keep_query", *_OVERRIDES),
)
# These need constants that only their user knows. A test keeps this true to the schemes.
MUST_BE_DECLARED = ("app-store", "braintree", "google-pubsub", "paypal", "sns")
# Each kind of rotation that calls a sender's API, with the path that its hook_url must end in.
SENDER_APIS = {"github": r"/((repos/[\w.-]+|orgs)/[\w.-]+/hooks/\d+|app/hook)"}
# A token travels to this address, so plain HTTP stays on this machine.
_API_ORIGIN = r"(https://[^/@\s]+|http://(127\.0\.0\.1|localhost)(:\d+)?)(/[\w.-]+)*?"


@dataclass(frozen=True)
class Source:
    """One endpoint: a name, a scheme, and the options that sources.toml gives it."""

    name: str
    scheme: Scheme
    rotation: str | None
    hook_url: str
    overlap_seconds: int
    allowed_ips: tuple[IPv4Network | IPv6Network, ...]
    events: tuple[str, ...]
    secret_header: str
    public_url: str
    constants: Mapping[str, str]
    redeliver: bool = False
    archive: bool = False
    routes: tuple[Route, ...] = ()
    expect_every_seconds: int | None = None
    order_by: Template | None = None
    tenants: bool = False
    tenant: str | None = None  # set only by `for_tenant`
    keep_query: bool = False

    def for_tenant(self, tenant: str) -> "Source":
        public_url = self.public_url and f"{self.public_url.rstrip('/')}/{tenant}"
        return replace(self, tenant=tenant, public_url=public_url)

    @property
    def path(self) -> str:
        """What follows /webhooks/ in its URL. Keys from two paths are never equal."""
        return f"{self.name}/{self.tenant}" if self.tenant else self.name

    @property
    def needed_tokens(self) -> list[str]:
        """The fields that the stored secret needs beside the secret itself."""
        needed = ["verify_token"] if any(each.token for each in self.scheme.handshakes) else []
        return needed + (["secret_header"] if self.secret_header else [])

    @cached_property
    def _filter(self) -> tuple[str, ...]:
        """A filter with a mistake in it keeps everything, since we cannot tell what was meant."""
        return (
            () if any(event_filter.mistake_in(p, self.scheme) for p in self.events) else self.events
        )

    def allows(self, address: str) -> bool:
        if not self.allowed_ips:
            return True
        try:
            parsed = ip_address(address)
        except ValueError:
            return False
        parsed = getattr(parsed, "ipv4_mapped", None) or parsed
        return any(parsed in network for network in self.allowed_ips)

    def wants(self, event_types: list[str]) -> bool:
        """A batch is kept whole if any of it is wanted; a delivery of no known type is kept."""
        if not self._filter:
            return True
        return event_filter.keeps(self._filter + self.scheme.never_filtered, event_types)

    def routes_for(self, event_types: list[str]) -> list[Route]:
        return [each for each in self.routes if event_filter.matches(each.events, event_types)]

    def mistakes(self) -> list[str]:
        found = [
            f"events has {pattern!r}, which {problem}"
            for pattern in self.events
            if (problem := event_filter.mistake_in(pattern, self.scheme))
        ]
        found += mistakes_in_fields(self.scheme, self.order_by)
        return [f"[sources.{self.name}]: {each}" for each in found]

    slips = mistakes  # its earlier name, which programs may use


class Sources(Mapping[str, Source]):
    """A source is built when first asked for, so a cold start pays for one scheme, not all."""

    def __init__(self, data: bytes, name: str = "sources.toml", stack: str = "") -> None:
        """With `stack`, the overrides in [stacks.THAT_NAME] apply."""
        self._data = data
        self._name = name
        self._stack = stack
        self._file = TomlTable(name, parse_toml(data, name), _SECTIONS).values
        self.view = overrides.view_of(stack, self._file)
        self.stacks = list(TomlTable("[stacks]", self._file.get("stacks", {})).values)
        top = TomlTable(name, self.view)
        self._defaults = TomlTable(
            "[defaults]", top.values.get("defaults", {}), SOURCE_OPTIONS
        ).values
        self._route_tables = TomlTable("[routes]", top.values.get("routes", {})).values
        self.declared = TomlTable("[sources]", top.values.get("sources", {})).values
        self._tables = dict(self.declared)
        if top.get("builtin_sources", False):
            for each in builtin_names():
                if each not in MUST_BE_DECLARED:
                    self._tables.setdefault(each, {"scheme": each})
        schemes = TomlTable("[schemes]", top.values.get("schemes", {})).values
        self._schemes = {each.strip().lower(): value for each, value in schemes.items()}
        if len(self._schemes) < len(schemes) or "" in self._schemes:
            raise ConfigError("[schemes]: each needs a name of its own, whatever the letter case")
        self._built: dict[str, Source] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __getitem__(self, name: str) -> Source:
        if name not in self._built:
            self._built[name] = self._build(name, self._tables[name])
        return self._built[name]

    @property
    def archives(self) -> bool:
        """Whether any source may, without building them."""
        tables = (self._defaults, *self._tables.values())
        return any(isinstance(each, dict) and each.get("archive") for each in tables)

    @property
    def overridden(self) -> list[str]:
        return overrides.overridden(self._stack, self._file)

    @cached_property
    def routes(self) -> dict[str, Route]:
        """Less any that cannot be built, whose deliveries then go to the main queue."""
        found = {}
        for name in self._route_tables:
            with suppress(ConfigError):
                found[name] = self._route(name)
        return found

    def _route(self, name: str) -> Route:
        if not _NAME.fullmatch(name):
            raise ConfigError(f"[routes.{name!r}]: a name is 1 to 64 letters, digits, - and _")
        return build_route(name, self._route_tables[name], self._tables)

    @property
    def scheme_names(self) -> list[str]:
        return sorted({*self._schemes, *builtin_names()})

    def scheme(self, name: str) -> Scheme:
        """A scheme by name: the file's own, or a built-in one."""
        name = TomlTable("hookgate", {}).one_of("scheme", name, self.scheme_names)
        if name not in self._schemes:
            return get_scheme(name)
        return build_scheme(name, resolve(name, self._schemes))

    def mistakes(self) -> list[str]:
        """All that is wrong for any stack: errors, and mistakes that a source can run with."""
        own = self._own_mistakes()
        found = list(own)
        for stack in self.stacks:
            try:
                theirs = Sources(self._data, self._name, stack)._own_mistakes()
                found += [f"In [stacks.{stack}]: {each}" for each in theirs if each not in own]
            except ConfigError as error:
                found.append(str(error))
        return found

    def _own_mistakes(self) -> list[str]:
        errors = self.errors()
        errors += [mistake for source in self._built.values() for mistake in source.mistakes()]
        for route in self.routes.values():
            schemes = {name: each.scheme for name, each in self._built.items() if route.takes(name)}
            errors += route_mistakes(route, schemes)
        return errors

    def errors(self) -> list[str]:
        """Build everything, and list what cannot be built."""
        found = [] if self._tables else ["no source is defined; add a [sources.NAME] table"]
        for build, names in (
            (self.scheme, self._schemes),
            (self.__getitem__, self._tables),
            (self._route, self._route_tables),
        ):
            for name in names:
                try:
                    build(name)
                except ConfigError as error:
                    found.append(str(error))
        return list(dict.fromkeys(found))

    def _build(self, name: str, values: object) -> Source:
        if not _NAME.fullmatch(name):
            raise ConfigError(f"[sources.{name!r}]: a name is 1 to 64 letters, digits, - and _")
        table = TomlTable(f"[sources.{name}]", values, SOURCE_OPTIONS)
        table = TomlTable(table.where, {**self._defaults, **table.values})
        scheme = self._scheme_for(table)
        rotation = table.choice("rotation", ["manual", *SENDER_APIS]) or None
        is_public = (
            scheme.signatures[0].algorithm in PUBLIC_KEY_ALGORITHMS or not scheme.needs_secret
        )
        if "secret_header" in table.values and not scheme.needs_secret:
            raise table.error("secret_header", f"cannot be set: '{scheme.name}' has no secret")
        if rotation and is_public:
            raise table.error("rotation", "cannot be set: only the sender can make a key pair")
        for option in ("events", "allowed_ips"):
            if table.values.get(option) == []:
                raise table.error(option, "is empty, which would drop everything; leave it out")
        if "events" in table.values and not scheme.event_type:
            raise table.error(
                "events",
                f"cannot filter: '{scheme.name}' has no event_type; "
                'say where the type is, such as event_type = "{json:type}"',
            )
        redeliver = table.get("redeliver", False)
        if redeliver and "x-hub-signature-256" not in scheme.signature_headers:
            raise table.error("redeliver", f"works only for GitHub, not for '{scheme.name}'")
        return Source(
            name=name,
            scheme=scheme,
            rotation=rotation,
            hook_url=_hook_url(table, "github" if redeliver else rotation),
            redeliver=redeliver,
            tenants=_has_tenants(table, scheme),
            order_by=read_template(table, "order_by"),
            keep_query=table.get("keep_query", False),
            archive=table.get("archive", False),
            routes=tuple(each for each in self.routes.values() if each.takes(name)),
            expect_every_seconds=(
                table.number("expect_every_seconds", 0, least=1)
                if "expect_every_seconds" in table.values
                else None
            ),
            overlap_seconds=table.number("overlap_seconds", 86400, least=0),
            allowed_ips=tuple(_network(table, text) for text in table.texts("allowed_ips")),
            events=table.texts("events"),
            secret_header=_text(table, "secret_header", r"[\w-]+", "a header's name").lower(),
            public_url=_text(
                table, "public_url", r"https?://[^\s?#@]+", "a full URL without a query"
            ),
            constants=_constants(table, scheme),
        )

    def _scheme_for(self, table: TomlTable) -> Scheme:
        name = table.choice("scheme", self.scheme_names)
        if not name:
            raise table.error("scheme", 'is missing; add one, such as scheme = "github"')
        base = resolve(name, self._schemes)
        scheme = build_scheme(name, base)
        changes = {option: table.values[option] for option in _OVERRIDES if option in table.values}
        if changes:
            scheme = build_scheme(name, TomlTable(table.where, override(base.values, changes)))
        return replace(scheme, late_seconds=scheme.retry_seconds)


def _has_tenants(table: TomlTable, scheme: Scheme) -> bool:
    if not table.get("tenants", False):
        return False
    for option in ("rotation", "redeliver", "constants"):
        if table.values.get(option):
            raise table.error(option, "cannot go with tenants, since it would differ for each one")
    problem = None
    if not scheme.needs_secret or scheme.signatures[0].optional_constants:
        problem = "signs for all its customers with one key, so one could pose as another"
    elif any(each.hold for each in scheme.handshakes):
        problem = "has a set-up step in which you must copy a value by hand"
    if problem:
        raise table.error("tenants", f"cannot be set: '{scheme.name}' {problem}")
    return True


def _constants(table: TomlTable, scheme: Scheme) -> dict[str, str]:
    given: dict[str, object] = table.get("constants", {})
    if not all(type(value) in (str, int) for value in given.values()):
        raise table.error("constants", "must be a table of texts in quotes")
    constants = {name: str(value) for name, value in given.items()}
    for name, value in constants.items():
        pattern = scheme.constant_patterns.get(name)
        if pattern:
            if not re.fullmatch(pattern, value):
                raise table.error(f"constants.{name}", f"must match {pattern}")
        elif scheme.constant_patterns and "mean" in (
            hint := suggest(name, scheme.constant_patterns)
        ):
            raise table.error(f"constants.{name}", f"is unknown{hint}")
    for name in scheme.constants_needed(constants):
        if not constants.get(name, "").strip():
            raise table.error(
                "constants",
                f"must set {name}: without it, '{scheme.name}' cannot tell your deliveries "
                "from its other customers'",
            )
    return constants


def _text(table: TomlTable, option: str, pattern: str, wanted: str) -> str:
    value = table.get(option, "").strip()
    if option in table.values and not re.fullmatch(pattern, value, re.ASCII):
        raise table.error(option, f"must be {wanted}")
    return value


def _hook_url(table: TomlTable, rotation: str | None) -> str:
    example = "https://api.github.com/repos/OWNER/REPO/hooks/ID"
    if rotation not in SENDER_APIS:
        if "hook_url" in table.values and "redeliver" not in table.values:
            raise table.error(
                "hook_url", 'has no effect without rotation = "github" or redeliver = true'
            )
        return ""
    if "hook_url" not in table.values:
        raise table.error("hook_url", f"is needed to call GitHub's API, such as {example}")
    pattern = _API_ORIGIN + SENDER_APIS[rotation]
    return _text(table, "hook_url", pattern, f"the hook's API address, such as {example}")


def _network(table: TomlTable, text: str) -> IPv4Network | IPv6Network:
    try:
        return ip_network(text)
    except ValueError as error:
        raise table.error("allowed_ips", f"has a bad entry: {error}") from None


def sources_path() -> Path:
    return Path(os.environ.get("SOURCES_FILE") or Path(__file__).parents[2] / "sources.toml")


def open_sources(path: str | Path | None = None, stack: str | None = None) -> Sources:
    """Read the file, leaving each source unchecked until it is used."""
    path = Path(path or sources_path())
    stack = os.environ.get("STACK_NAME", "") if stack is None else stack
    try:
        return Sources(path.read_bytes(), path.name, stack)
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None


def load_sources(path: str | Path | None = None) -> Sources:
    """Read the file and build all of it. Raises ConfigError, with one line for each error."""
    sources = open_sources(path)
    errors = sources.errors()
    if errors:
        raise ConfigError("\n".join(errors))
    return sources
