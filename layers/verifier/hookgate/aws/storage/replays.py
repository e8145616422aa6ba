"""What `replay --missed` has sent, so that a second run does not send it again.

One item in the routes' table for each delivery and destination.
"""

from dataclasses import dataclass
from typing import NamedTuple

from hookgate.aws.runtime.table import Table, number, number_in, seconds, text, text_in


class Replay(NamedTuple):
    """The last time that a delivery was sent again to one destination."""

    at: float
    key: str  # the one that it was sent under, which --again makes new


@dataclass(frozen=True)
class Replays:
    """The replays, in the routes' table."""

    table: Table

    def add(self, key: str, destination: str, replay: Replay, kept_seconds: float) -> None:
        values = {":at": number(replay.at), ":key": text(replay.key)}
        values[":expires_at"] = seconds(replay.at + kept_seconds)
        expression = "SET replayed_at = :at, replayed_as = :key, expires_at = :expires_at"
        self.table.update(*_place(key, destination), expression, values)

    def latest(self, key: str, destination: str) -> Replay | None:
        item = self.table.get(*_place(key, destination))
        if not item:
            return None
        return Replay(number_in(item, "replayed_at"), text_in(item, "replayed_as") or key)


def _place(key: str, destination: str) -> tuple[str, str]:
    return f"replayed#{key}", destination or "(queue)"  # the main queue's name is empty
