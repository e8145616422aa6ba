"""The one function that may write tenants' secrets. docs/platforms.md defines its events.

Whatever it refuses, it raises, so that a caller cannot take a refusal for a result.
"""

import secrets
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from hookgate.aws.runtime.clients import AWS_ERRORS, Clients, describe_error, error_code
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.runtime.telemetry import Telemetry, begin_invocation
from hookgate.aws.secrets.tenant_table import TENANT_NAME, Earlier, Tenant, TenantTable
from hookgate.config.secret_mistakes import mistake_in_secret
from hookgate.config.sources import Source, Sources, open_sources
from hookgate.config.strict_toml import TomlTable
from hookgate.errors import ConfigError, HookgateError, SecretError
from hookgate.signing.algorithms import PUBLIC_KEY_ALGORITHMS
from hookgate.signing.secret import Secret, check_secret, generate_secret, parse_secret

FIELDS = ("action", "source", "tenant", "secret", "generate", "force", "overlap_seconds", "after")
# Every receiver holds these in memory, and tries each on a forgery.
MAX_SECRET_BYTES = 2048
MAX_LISTED = 3
MAX_EARLIER = 2
Json = dict[str, Any]


class InvalidRequest(HookgateError):
    """Sending it again will not help. The text never holds a secret."""


class TryAgain(HookgateError):
    """AWS failed, or another call changed that tenant at the same moment."""


def handler(event: object, context: object) -> Json:
    begin_invocation(context)
    admin, telemetry = _wire(Settings.from_environment())
    report = Report()
    try:
        return admin.answer(event, report)
    finally:
        telemetry.publish("tenant", report, failed="refusal" in report.fields)


@dataclass(frozen=True)
class Admin:
    """Answers requests to set, remove and list tenants."""

    sources: Sources
    table: TenantTable
    base_url: str
    clock: Clock

    def answer(self, event: object, report: Report) -> Json:
        if isinstance(event, dict):  # many languages write a field that is not set as null
            event = {name: value for name, value in event.items() if value is not None}
        try:
            return self._answer(TomlTable("the request", event, FIELDS), report)
        except (ConfigError, SecretError) as error:
            text = error.detail if isinstance(error, SecretError) else str(error)
            refusal: HookgateError = InvalidRequest(text)
        except AWS_ERRORS as error:
            is_race = error_code(error) == "ConditionalCheckFailedException"
            refusal = TryAgain("it was changed meanwhile" if is_race else describe_error(error))
        report.fields["refusal"] = str(refusal)
        raise refusal

    def _answer(self, request: TomlTable, report: Report) -> Json:
        action = request.choice("action", ("set", "remove", "list"))
        name = request.get("source", "")
        if not action:
            raise request.error("action", 'is missing; give "set", "remove" or "list"')
        # Tenants can be listed and removed even after their source has gone.
        if not TENANT_NAME.fullmatch(name):
            raise request.error("source", "must be a source's name")
        report.fields |= {"action": action, "of": name}
        if action == "list":
            return self._list(name, request.get("after", ""))
        tenant = request.get("tenant", "")
        if not TENANT_NAME.fullmatch(tenant):
            raise request.error(
                "tenant", "must be a letter or digit, then up to 63 of those or - _ and ."
            )
        report.fields["tenant"] = tenant
        if action == "remove":
            return {"removed": self.table.remove(name, tenant)}
        if name not in self.sources or not self.sources[name].tenants:
            raise request.error("source", f"'{name}' is not a deployed source with tenants = true")
        return self._set(self.sources[name], tenant, request)

    def _list(self, source: str, after: str) -> Json:
        found, last = self.table.page(source, after)
        tenants = [
            {"tenant": name, "url": self._url(source, name), "changed_at": int(at)}
            for name, at in found.items()
        ]
        return {"tenants": tenants, "after": last}

    def _set(self, source: Source, tenant: str, request: TomlTable) -> Json:
        if request.get("generate", False) == ("secret" in request.values):
            raise ConfigError('give either "secret" or "generate": true, but not both')
        overlap = request.number("overlap_seconds", source.overlap_seconds, least=0)
        old = self.table.read(source.name, tenant)
        made = {}
        if "secret" in request.values:
            secret = parse_secret(request.get("secret", ""))
            if not request.get("force", False):
                _refuse_mistakes(source, secret)
        else:
            made["secret"] = _generated(source)
            secret = Secret((made["secret"],))
        tokens = {}  # and no other field, which would only take up each receiver's memory
        for field in source.needed_tokens:
            token = secret.token(field) or (old and parse_secret(old.stored).token(field))
            if not token:
                token = made[field] = secrets.token_hex(20)
            tokens[field] = token
        secret = replace(secret, others=tokens)
        _check(source, secret)
        stored = secret.stored()
        now = self.clock.now()
        new = Tenant(stored, _still_in_force(old, stored, now, overlap), now)
        self.table.write(source.name, tenant, new, old)
        return {"url": self._url(source.name, tenant), "created": not old, **made}

    def _url(self, name: str, tenant: str) -> str:
        source = self.sources.get(name)
        public_url = source and source.for_tenant(tenant).public_url
        return public_url or f"{self.base_url}{name}/{tenant}"


def _generated(source: Source) -> str:
    scheme = source.scheme
    if scheme.secret_from == "sender" or scheme.signatures[0].algorithm in PUBLIC_KEY_ALGORITHMS:
        raise ConfigError(f"'{scheme.name}' issues its own secrets, so none can be generated")
    return generate_secret(scheme)


def _refuse_mistakes(source: Source, secret: Secret) -> None:
    for text in secret.listed:
        mistake = mistake_in_secret(text, source.scheme)
        if mistake:
            raise ConfigError(f"not stored: the secret {mistake}")


def _check(source: Source, secret: Secret) -> None:
    if len(secret.stored().encode(errors="replace")) > MAX_SECRET_BYTES:
        raise ConfigError(f"the secret is over {MAX_SECRET_BYTES} bytes")
    if len(secret.listed) > MAX_LISTED:
        raise ConfigError(f"the secret lists more than {MAX_LISTED} values")
    for text in secret.listed:
        check_secret(source.scheme, Secret((text,)))


def _still_in_force(
    old: Tenant | None, stored: str, now: float, overlap: int
) -> tuple[Earlier, ...]:
    """Setting the same secret again lengthens no overlap, and an overlap of 0 ends them all."""
    if not old:
        return ()
    end = now + overlap
    earlier = [Earlier(old.stored, end), *(Earlier(s, min(at, end)) for s, at in old.earlier)]
    in_force = [each for each in earlier if each.until > now and each.stored != stored]
    return tuple(in_force[:MAX_EARLIER])


@lru_cache(maxsize=1)
def _wire(settings: Settings) -> tuple[Admin, Telemetry]:
    table = TenantTable(Clients(), settings.tenant_table_name)
    sources = open_sources(settings.sources_file)
    return Admin(sources, table, settings.webhook_base_urls, Clock()), Telemetry()
