"""What the dispatcher and the routers tell each other.

A hint names entries of one route's backlog. The objects are the truth, so a hint may be dropped
at no loss. If SQS hands one out twice at once, the app may get a delivery twice, under one key.
"""

import json
from typing import NamedTuple

START_SECONDS = 20  # how long after a hint is made its attempts may start


class Hint(NamedTuple):
    """A batch of names for a router to attempt."""

    hint_id: str
    route: str
    names: list[str]
    start_by: float
    is_probe: bool

    def text(self) -> str:
        return json.dumps(self._asdict())


class HintResult(NamedTuple):
    """What became of a hint's entries."""

    hint_id: str
    done: int = 0  # delivered, gone already, or refused for a fault of its own
    failed: int = 0  # in a way that counts against the route
    untried: int = 0  # there was no time or no turn, or the route was paused or down
    stuck: int = 0  # could not be read, moved or deleted
    seconds: float = 0


def read_hint(text: str) -> Hint | None:
    """None for any other message."""
    return Hint(**json.loads(text)) if text.startswith('{"hint_id"') else None
