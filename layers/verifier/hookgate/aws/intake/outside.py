"""The little that the receiver does beyond AWS's APIs: fetch a public key, confirm a subscription.

The scheme has already allowed the address. Anyone can name an allowed one, so fetches are rationed.
"""

from collections import defaultdict, deque
from collections.abc import Callable

from hookgate.aws.intake.sender_hosts import fetch_over_https
from hookgate.aws.runtime.clients import AWS_ERRORS, Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.storage.offered_tokens import held_item
from hookgate.errors import SecretError

FRESH_SECONDS, AGAIN_SECONDS, STALE_SECONDS = 3600, 60, 86400
MAX_CACHED = 32
FETCHES_A_MINUTE = 6  # for each source
HELD_SECONDS = 86400


class Outside:
    def __init__(self, clients: Services, table: str, clock: Clock) -> None:
        self._clients, self._table, self._clock = clients, table, clock
        self.fetch: Callable[[str], bytes] = fetch_over_https
        self._cached: dict[str, tuple[bytes, float]] = {}  # the least lately used first
        self._fetched_at: defaultdict[str, deque[float]] = defaultdict(
            lambda: deque(maxlen=FETCHES_A_MINUTE)
        )

    def public_key(self, source: str, url: str, again: bool) -> bytes:
        now = self._clock.now()
        data, since = self._cached.pop(url, (b"", now - STALE_SECONDS))
        if now - since >= (AGAIN_SECONDS if again else FRESH_SECONDS) and self._may_fetch(source):
            try:
                data, since = self.fetch(url), now
            except OSError:
                if again:  # the key may be new, so the request cannot be called a forgery
                    self._cached[url] = data, since
                    raise SecretError("public_key_unavailable", "the fetch failed") from None
        if now - since >= STALE_SECONDS:
            raise SecretError("public_key_unavailable", "the fetch failed, or there were too many")
        self._cached[url] = data, since
        if len(self._cached) > MAX_CACHED:
            del self._cached[next(iter(self._cached))]
        return data

    def visit(self, url: str) -> None:
        try:
            self.fetch(url)
        except OSError:
            raise SecretError("handshake_unfinished", "the confirmation address failed") from None

    def hold(self, source: str, value: str, report: Report) -> None:
        """Keep what an unsigned request offered, for `hookgate secret show --offered`. No more."""
        now = self._clock.now()
        item = {"value": {"S": value}, "expires_at": {"N": f"{now + HELD_SECONDS:.0f}"}}
        try:
            if self._may_fetch(source):
                self._clients.dynamodb.put_item(
                    TableName=self._table, Item=held_item(source) | item
                )
                return
        except AWS_ERRORS as error:
            report.note("HoldFailed", error)
        raise SecretError("handshake_unfinished", "the offered value could not be kept")

    def _may_fetch(self, source: str) -> bool:
        times, now = self._fetched_at[source], self._clock.now()
        if len(times) == FETCHES_A_MINUTE and now - times[0] < 60:
            return False
        times.append(now)
        return True
