"""One item for each route, in the routes' table: whether it is paused or down, and its turns."""

from dataclasses import dataclass
from typing import NamedTuple

from hookgate.aws.runtime.clients import Services
from hookgate.aws.runtime.table import Item, Table, number, number_in, texts_in
from hookgate.config.routes import Route

CONTROLS_SECONDS = 5  # how long a router goes by what it has read
# Failures of different deliveries, with no success between:
DOWN_AFTER = 5
DOWN_AT_ONCE_AFTER = 20


class Controls(NamedTuple):
    """A field whose name does not say otherwise is a time, or 0."""

    paused_at: float = 0
    resumed_at: float = 0
    retry_asked_at: float = 0  # by the user's clock, so it serves only as a flag
    retry_before: float = 0  # what entered the backlog before this is due now
    failing: int = 0  # how many different deliveries have failed since the last success
    failing_since: float = 0
    failed_at: float = 0
    succeeded_at: float = 0  # the first success after the latest failure
    recovered_at: float = 0  # when it last stopped being down
    next_start_at: float = 0  # the first free turn under max_per_second
    worked_at: float = 0  # when the dispatcher last saw attempts from the backlog
    sent_per_second: float = 0  # how many it saw then
    leased_until: float = 0  # these two belong to an earlier release's worker,
    route_digest: float = 0  # which may still run during an upgrade

    def down_since(self, now: float) -> float:
        """0 unless it is down. A short run counts only once other routers could have ended it."""
        has_lasted = now - self.failing_since >= CONTROLS_SECONDS
        enough = DOWN_AFTER if has_lasted else DOWN_AT_ONCE_AFTER
        return self.failing_since if self.failing >= enough else 0

    def applied_to(self, route: Route | None) -> "Controls":
        """The backlog of a route that is gone, or leads to the main queue, is never held."""
        if route is None or route.kind == "queue":
            return self._replace(paused_at=0, failing=0)
        return self


@dataclass(frozen=True)
class RouteControls:
    """Each route's controls, in the routes' table."""

    clients: Services
    table: str

    def read(self, route: str) -> Controls:
        return _controls(Table(self.clients, self.table).get(*_place(route)))

    def set(self, route: str, **numbers: float) -> Controls:
        return _controls(self._update(route, _setting(numbers), numbers))

    def add_failures(
        self, route: str, known: Controls, keys: list[str], began: float, now: float
    ) -> Controls:
        """`keys` are of the deliveries that count against the route, if any do."""
        expression = "SET failed_at = :now"
        values: Item = {":now": number(now)}
        if keys and known.failing < DOWN_AT_ONCE_AFTER:  # more would only make the item larger
            expression += ", failing_since = if_not_exists(failing_since, :began)"
            expression += " ADD failing_keys :keys"
            values[":began"] = number(began)
            values[":keys"] = {"SS": sorted({key[:12] for key in keys})}
        return _controls(Table(self.clients, self.table).update(*_place(route), expression, values))

    def end_failures(self, route: str, **numbers: float) -> Controls:
        numbers["failed_at"] = 0
        expression = f"{_setting(numbers)} REMOVE failing_keys, failing_since"
        return _controls(self._update(route, expression, numbers))

    def book(self, route: str, seconds: float, earliest: float, latest: float) -> float | None:
        """Book this much of the route's time. Returns its start, or None if that is too far off."""
        is_free = "attribute_not_exists(next_start_at) OR next_start_at < :earliest"
        numbers = {"earliest": earliest, "until": earliest + seconds}
        if self._update(route, "SET next_start_at = :until", numbers, is_free):
            return earliest
        extend = "SET next_start_at = next_start_at + :seconds"
        numbers = {"seconds": seconds, "latest": latest}
        item = self._update(route, extend, numbers, "next_start_at < :latest")
        return number_in(item, "next_start_at") - seconds if item else None

    def _update(
        self, route: str, expression: str, numbers: dict[str, float], condition: str = ""
    ) -> Item | None:
        values = {f":{name}": number(value) for name, value in numbers.items()}
        return Table(self.clients, self.table).update(*_place(route), expression, values, condition)


def _place(route: str) -> tuple[str, str]:
    return f"controls#{route}", route


def _setting(numbers: dict[str, float]) -> str:
    return "SET " + ", ".join(f"{name} = :{name}" for name in numbers)


def _controls(item: Item | None) -> Controls:
    item = item or {}
    controls = Controls._make(number_in(item, name) for name in Controls._fields)
    return controls._replace(failing=len(texts_in(item, "failing_keys")))
