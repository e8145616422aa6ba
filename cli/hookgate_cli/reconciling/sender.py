"""What `reconcile` needs of a sender's API."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol


class Event(NamedTuple):
    """One that the sender says it made."""

    id: str
    type: str
    created: int  # in Unix seconds


@dataclass(frozen=True)
class Endpoint:
    """One that is registered at the sender."""

    id: str
    url: str
    created: int
    is_enabled: bool
    types: frozenset[str] | None  # those that it subscribes to; None means all
    cannot_check: str | None = None  # why its events cannot be listed, if they cannot

    def was_sent(self, event: Event) -> bool:
        is_subscribed = self.types is None or event.type in self.types
        return is_subscribed and event.created >= self.created


class SendersRecords(Protocol):
    """A sender's own account of its endpoints and events."""

    name: str
    days_listed: int  # how far back it lists events

    def endpoints(self) -> tuple[list[Endpoint], str | None]:
        """With a sentence, if there may be others that could not be looked for."""

    def events(self, since: int, until: int, types: Collection[str] | None) -> Iterator[Event]:
        """It may give other types too."""

    def resend(self, event_id: str, endpoint_id: str) -> None: ...
