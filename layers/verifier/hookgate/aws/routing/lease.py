"""The dispatcher's lease: one item in the routes' table, where routers also leave their results.

Whoever starts the dispatcher takes the lease first and passes it on. So at most one is started.
"""

import json
import os
from typing import NamedTuple

from hookgate.aws.routing.hints import HintResult
from hookgate.aws.runtime.clients import AWS_ERRORS, Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.table import Item, Table, number, number_in, text, texts_in

LEASE_SECONDS = 60  # outlasts a hint and its longest attempt, so the next holder repeats none
_PLACE = "dispatcher#lease", "stack"


class News(NamedTuple):
    """What others have written on the lease."""

    results: list[HintResult]
    woken_at: float  # when a router or a person last had work for the dispatcher
    term: float  # the schedule changes this to have the dispatcher replaced


class Lease:
    """The right to be the one dispatcher."""

    def __init__(self, clients: Services, table: str, clock: Clock) -> None:
        self._clients = clients
        self._table = Table(clients, table)
        self._clock = clock
        self._holder = os.urandom(16).hex()
        self._seen: list[str] = []

    def hold(self, passed_on_by: str = "") -> News | None:
        """Take the lease, or keep it. None if another has it."""
        now = self._clock.now()
        expression = "SET holder = :me, leased_until = :until"
        values: Item = {":me": text(self._holder), ":until": number(now + LEASE_SECONDS)}
        values |= {":now": number(now), ":giver": text(passed_on_by or self._holder)}
        if self._seen:  # not in the call that reads them, whose reply might be lost
            expression += " DELETE hint_results :seen"
            values[":seen"] = {"SS": self._seen}
        is_free = "attribute_not_exists(holder) OR leased_until < :now"
        condition = f"{is_free} OR holder = :me OR holder = :giver"
        item = self._table.update(*_PLACE, expression, values, condition)
        if item is None:
            return None
        self._seen = texts_in(item, "hint_results")
        results = [HintResult(*json.loads(each)) for each in self._seen]
        return News(results, number_in(item, "woken_at"), number_in(item, "term"))

    def release(self) -> None:
        self._table.update(*_PLACE, "REMOVE holder", {":me": text(self._holder)}, "holder = :me")

    def leave_result(self, result: HintResult) -> None:
        self._table.update(*_PLACE, "ADD hint_results :new", {":new": {"SS": [json.dumps(result)]}})

    def begin_term(self, term: int) -> bool:
        """Whether it is a new one."""
        condition = "attribute_not_exists(term) OR term <> :term"
        values = {":term": number(term)}
        return self._table.update(*_PLACE, "SET term = :term", values, condition) is not None

    def wake(self, function: str, route: str) -> None:
        """Have a running dispatcher look at the backlogs again before it ends, or start one."""
        now = self._clock.now()
        item = self._table.update(*_PLACE, "SET woken_at = :now", {":now": number(now)}) or {}
        if "holder" not in item or number_in(item, "leased_until") < now:
            self.start_dispatcher(function, route)

    def start_dispatcher(self, function: str, route: str) -> bool:
        """False if there is one already. Only an earlier release's function needs the route."""
        if not self.hold():
            return False
        event = json.dumps({"lease": self._holder, "route": route})
        try:
            self._clients.functions.invoke(
                FunctionName=function, InvocationType="Event", Payload=event
            )
        except AWS_ERRORS:
            self.release()
            raise
        return True
