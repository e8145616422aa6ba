"""Tenants' secrets, cached with the same timing as a source's, in bounded memory."""

import hmac
import math
import os
from collections import OrderedDict
from collections.abc import Callable
from typing import TypeVar

from hookgate.aws.runtime.budget import BudgetedClients
from hookgate.aws.runtime.clients import Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.secrets.cache import OUTAGE_SECONDS, RECHECK_SECONDS, Cache, LastFetch
from hookgate.aws.secrets.in_force import LiveVersion
from hookgate.aws.secrets.store import CURRENT, PREVIOUS
from hookgate.aws.secrets.tenant_table import TENANT_NAME, TenantTable
from hookgate.config.sources import Source
from hookgate.errors import SecretError, VerificationError
from hookgate.signing.secret import Secret, parse_secret

T = TypeVar("T")

MOST_KNOWN = 20_000
MOST_UNKNOWN = 1000


class _Decoy(Secret):
    """For a tenant that does not exist. Each check runs as usual, and no signature matches."""

    candidates = ()


class TenantCache(Cache):
    """The secrets of the tenants that one receiver has lately seen."""

    def __init__(self, clients: BudgetedClients, table: str, clock: Clock) -> None:
        super().__init__(clients, clock)
        self._table = table
        # Apart, so that made-up names push no real tenant out.
        self._known: OrderedDict[str, LastFetch] = OrderedDict()
        self._unknown: OrderedDict[str, LastFetch] = OrderedDict()

    def check(self, source: Source, report: Report, test: Callable[[list[LiveVersion]], T]) -> T:
        try:
            return super().check(source, report, test)
        except VerificationError as error:
            if source.path in self._known or isinstance(error, SecretError):
                raise
            # The detail goes to the log alone. The caller sees only the reason.
            raise VerificationError(error.reason, "there is no such tenant") from None

    def prove(self, source: Source, version: LiveVersion, report: Report) -> None:
        """A tenant's secret is never pending."""

    def _last(self, source: Source) -> LastFetch:
        known = self._known.get(source.path)
        # An idle tenant may have been removed long ago, and an outage must not let it back in.
        if known and self._clock.now() - known.asked_at <= OUTAGE_SECONDS:
            self._known.move_to_end(source.path)
            return known
        if not TENANT_NAME.fullmatch(source.tenant or ""):  # it cannot exist, so nothing is read
            return self._no_such_tenant(source, self._clock.now())
        unknown = self._unknown.get(source.path)
        is_recent = unknown and self._clock.now() - unknown.asked_at < RECHECK_SECONDS
        return unknown if unknown and is_recent else LastFetch()

    def _keep(self, source: Source, answer: LastFetch) -> None:
        self._known.pop(source.path, None)
        self._unknown.pop(source.path, None)
        exists = bool(answer.live) and not isinstance(answer.live[0].secret, _Decoy)
        cache, most = (self._known, MOST_KNOWN) if exists else (self._unknown, MOST_UNKNOWN)
        cache[source.path] = answer
        if len(cache) > most:
            cache.popitem(last=False)

    def _fetch(
        self, clients: Services, source: Source, last: LastFetch, now: float, report: Report
    ) -> LastFetch:
        tenant = TenantTable(clients, self._table).read(source.name, source.tenant or "")
        if not tenant:
            return self._no_such_tenant(source, now)
        ends = [(CURRENT, tenant.stored, math.inf), *((PREVIOUS, *x) for x in tenant.earlier)]
        live = (LiveVersion(parse_secret(text), stage, "", until) for stage, text, until in ends)
        return LastFetch(live=tuple(live), asked_at=now, is_complete=True)

    def _no_such_tenant(self, source: Source, now: float) -> LastFetch:
        # Some handshakes are answered with the secret, so a name's decoy must be its own, and the
        # same in every receiver. The table's name is random, and callers cannot see it.
        text = hmac.digest(
            self._table.encode(), source.path.encode(errors="replace"), "sha256"
        ).hex()
        tokens = {name: os.urandom(32).hex() for name in source.needed_tokens}
        decoy = LiveVersion(_Decoy((text,), tokens), CURRENT, "")
        return LastFetch(live=(decoy,), asked_at=now, is_complete=True)

    def _problem(self, source: Source, answer: LastFetch) -> SecretError | None:
        return None  # the one function that writes a secret has checked it
