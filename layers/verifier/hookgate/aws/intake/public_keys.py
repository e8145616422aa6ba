"""Senders' public keys: from this receiver's memory, else the table, else the sender's own host.

Anyone can name an address that the scheme allows, so the first fetch of an address is rationed.
A key that has verified a delivery is proven. It is saved for all receivers, and needs no ration.
"""

from collections.abc import Callable
from dataclasses import dataclass

from hookgate.aws.intake.ration import Ration
from hookgate.aws.runtime.clients import AWS_ERRORS
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.table import Table
from hookgate.aws.storage.proven_keys import KeyCopy, read_proven, save_proven
from hookgate.aws.storage.sender_networks import SenderNetworks
from hookgate.config.sources import Source
from hookgate.errors import SecretError
from hookgate.signing.reading.request import Request, parse_json
from hookgate.signing.verifying.delivery import Delivery
from hookgate.signing.verifying.verifier import authenticate

FRESH_SECONDS = 3600  # then it is fetched again, in case the sender has withdrawn it
AGAIN_SECONDS = 60  # the least time between two fetches of one address
MAX_CACHED = 32


@dataclass
class _Cached:
    """What a receiver knows of one key's address."""

    copy: KeyCopy
    tried_at: float  # the last fetch, whether or not it succeeded
    is_proven: bool  # this address has verified a delivery, with this copy or an earlier one
    is_saved: bool  # the table has this very copy
    has_failed: bool = False


class PublicKeys:
    """Senders' published keys: fetched, cached, and saved once they have verified a delivery."""

    def __init__(
        self, table: Table, networks: SenderNetworks, clock: Clock, fetch: Callable[[str], bytes]
    ) -> None:
        self._table = table
        self._networks = networks
        self._clock = clock
        self._fetch_from_host = fetch
        self._cached: dict[str, _Cached] = {}  # the least lately used first
        self._ration = Ration(clock)

    def authenticate(
        self, source: Source, request: Request, at: float, address: str, report: Report
    ) -> Delivery:
        """Verify under the sender's published keys, and keep the key that did it."""
        asked = []

        def may_fetch() -> bool:
            # The sender's own networks have a ration apart, so a new key gets past a flood.
            is_sender = self._networks.includes(source.name, address, report)
            return self._ration.take(source.name, is_sender)

        def look_up(url: str, again: bool) -> bytes:
            asked.append(url)
            return self._look_up(url, again, may_fetch, report)

        delivery = authenticate(source.scheme, (), request, at, look_up)
        if asked:
            self._prove(asked[-1], report)
        return delivery

    def _look_up(
        self, url: str, again: bool, may_fetch: Callable[[], bool], report: Report
    ) -> bytes:
        cached = self._cached.pop(url, None)
        if again or not cached or self._age(cached) >= FRESH_SECONDS:
            cached = self._newer_in_table(url, cached, report) or cached
        if self._is_due(cached, again) and ((cached and cached.is_proven) or may_fetch()):
            cached = self._fetch(url, cached)
        if cached is None:
            raise SecretError("public_key_unavailable", "the fetch failed, or there were too many")
        self._remember(url, cached)
        if again and cached.has_failed:  # the key may be new, so this cannot be called a forgery
            raise SecretError("public_key_unavailable", "the fetch failed")
        return cached.copy.data

    def _age(self, cached: _Cached) -> float:
        return self._clock.now() - cached.copy.fetched_at

    def _is_due(self, cached: _Cached | None, again: bool) -> bool:
        if cached is None:
            return True
        if self._clock.now() - cached.tried_at < AGAIN_SECONDS:
            return False
        return again or self._age(cached) >= FRESH_SECONDS

    def _newer_in_table(self, url: str, cached: _Cached | None, report: Report) -> _Cached | None:
        try:
            saved = read_proven(self._table, url)
        except AWS_ERRORS as error:
            report.note("KeysFailed", error)
            return None
        if saved is None:
            return None
        if cached and cached.copy.fetched_at >= saved.fetched_at - 0.001:
            cached.is_proven = True
            return None
        return _Cached(saved, saved.fetched_at, is_proven=True, is_saved=True)

    def _fetch(self, url: str, cached: _Cached | None) -> _Cached | None:
        """Whatever goes wrong, the copy that we had stays."""
        now = self._clock.now()
        try:
            data = self._fetch_from_host(url)
        except OSError:
            data = b""
        if _holds_certificates(data):  # and not, say, a page about an outage
            is_proven = bool(cached and cached.is_proven)
            return _Cached(KeyCopy(data, now), now, is_proven, is_saved=False)
        if cached:
            cached.tried_at = now
            cached.has_failed = True
        return cached

    def _remember(self, url: str, cached: _Cached) -> None:
        self._cached[url] = cached
        if len(self._cached) > MAX_CACHED:
            older = list(self._cached)[:-1]
            unproven = (each for each in older if not self._cached[each].is_proven)
            del self._cached[next(unproven, older[0])]

    def _prove(self, url: str, report: Report) -> None:
        cached = self._cached[url]
        cached.is_proven = True
        try:
            if not cached.is_saved:
                save_proven(self._table, url, cached.copy)
                cached.is_saved = True
        except AWS_ERRORS as error:
            report.note("KeysFailed", error)  # the next delivery tries again


def _holds_certificates(data: bytes) -> bool:
    """One certificate, or a JSON object of them."""
    from cryptography.x509 import load_pem_x509_certificate  # an HMAC source never needs it

    published = parse_json(data)
    pems = (
        [str(each).encode() for each in published.values()]
        if isinstance(published, dict)
        else [data]
    )
    try:
        return bool([load_pem_x509_certificate(each) for each in pems])
    except ValueError:
        return False
