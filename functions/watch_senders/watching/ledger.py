"""What the sweep remembers, since GitHub can take minutes to list an attempt."""

import json
from dataclasses import asdict, dataclass
from typing import Any

from hookgate.aws.runtime.table import Table, seconds, text, text_in

KEPT_SECONDS = 7 * 86400  # longer than GitHub lists a delivery


@dataclass
class Progress:
    """A pass reads the list from its top down to `floor`, over several runs if need be."""

    hook_url: str = ""
    floor: float = 0
    next_floor: float = 0  # how far down the next pass must read
    resume: str | None = None  # the page at which this pass stopped
    not_before: float = 0  # the end of a rate limit


@dataclass
class Asked:
    """How often GitHub has been asked to send one delivery again."""

    times: int = 0
    last_at: float = 0
    is_closed: bool = False  # given up, or known to have got in


@dataclass(frozen=True)
class Ledger:
    """One source's progress and requests, in the table."""

    table: Table
    source: str

    def progress(self) -> Progress:
        return Progress(**self._get(""))

    def asked(self, guid: str) -> Asked:
        return Asked(**self._get(guid))

    def save(self, value: Progress | Asked, now: float, guid: str = "") -> None:
        state = text(json.dumps(asdict(value)))
        self.table.put(self._pk(guid), {"state": state, "expires_at": seconds(now + KEPT_SECONDS)})

    def _get(self, guid: str) -> Any:
        return json.loads(text_in(self.table.get(self._pk(guid)), "state") or "{}")

    def _pk(self, guid: str) -> str:
        return f"redelivery#{self.source}#{guid}"
