"""Where each route stands, and the three things that a user can ask of one."""

import math
import time
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import click

from hookgate.aws.routing.due import is_due
from hookgate.aws.routing.flow import PROBE_SECONDS
from hookgate.aws.routing.lease import Lease
from hookgate.aws.runtime.clients import AWS_ERRORS
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.storage.journeys import DELIVERED
from hookgate.aws.storage.route_controls import Controls
from hookgate.config.routes import Route
from hookgate_cli.deployed.stack import MAX_COUNTED, Stack
from hookgate_cli.queries import log
from hookgate_cli.terminal.failures import if_readable
from hookgate_cli.terminal.moments import duration, stamp_at

RATE_SECONDS = 60  # how long the rate that the dispatcher last saw serves for an estimate


class RouteState(NamedTuple):
    """A route's controls, and the size of its backlog."""

    controls: Controls
    waiting: int  # not tried yet, or paused; with `retrying`, up to MAX_COUNTED
    retrying: int
    first_due_at: float | None
    down_since: float  # 0 unless it is down
    seconds_left: float | None  # until what is due now has been sent, if that is going on

    @property
    def name(self) -> str:
        if self.controls.paused_at:
            return "paused"
        return "down" if self.down_since else "on"


def route_state(stack: Stack, name: str) -> RouteState:
    controls = stack.controls.read(name) if stack.release.records_attempts else Controls()
    now = time.time()
    controls = controls.applied_to(stack.sources.routes.get(name))
    waiting = 0
    retrying = 0
    due = 0
    first_due_at = None
    for entry in islice(stack.backlog.still_to_send(name), MAX_COUNTED):
        first_due_at = first_due_at or entry.due_at
        retrying += entry.failures > 0
        waiting += entry.failures == 0
        due += is_due(entry, controls, now)
    if controls.paused_at:  # no retry is due then, and `deliveries list` calls them waiting too
        return RouteState(controls, waiting + retrying, 0, first_due_at, 0, None)
    down_since = controls.down_since(now)
    seconds_left = None
    is_measured = controls.sent_per_second and now - controls.worked_at < RATE_SECONDS
    if due and is_measured and not down_since and controls.worked_at > controls.recovered_at:
        seconds_left = due / controls.sent_per_second
    return RouteState(controls, waiting, retrying, first_due_at, down_since, seconds_left)


def route_row(stack: Stack, route: Route) -> dict[str, Any]:
    row: dict[str, Any] = {"route": route.name}
    row["to"] = route.to.partition("?")[0]  # a query may hold a token
    row["max_per_second"] = route.max_per_second
    state = if_readable(partial(route_state, stack, route.name))
    if state is None:
        unknown = (
            "state",
            "paused",
            "waiting",
            "retrying",
            "down_since",
            "seconds_left",
            "outlook",
        )
        return row | dict.fromkeys(unknown)
    return row | {
        "state": state.name,
        "paused": state.name == "paused",
        "waiting": state.waiting,
        "retrying": state.retrying,
        "down_since": stamp_at(state.down_since) if state.down_since else None,
        "seconds_left": state.seconds_left and math.ceil(state.seconds_left),
        "outlook": outlook(route.name, state),
    }


def outlook(name: str, state: RouteState) -> str | None:
    """A sentence about a route that is down, or is catching up."""
    count = state.waiting + state.retrying
    is_more = count == MAX_COUNTED
    waiting = f"{'over ' * is_more}{count} in its backlog"
    if state.down_since:
        since = f"{stamp_at(state.down_since)} ({duration(time.time() - state.down_since)})"
        if not count:
            return f"The route '{name}' has been down since {since}. Its next delivery tests it."
        return (
            f"The route '{name}' has been down since {since}, with {waiting}. "
            f"One is tried about every {PROBE_SECONDS} s, and the rest follow once one succeeds."
        )
    if state.seconds_left:
        rate = state.controls.sent_per_second
        return (
            f"The route '{name}' is catching up, with {waiting}. At "
            f"{rate:.{0 if rate >= 10 else 1}f} a second, that takes "
            f"{'over' if is_more else 'about'} {duration(max(1, state.seconds_left))}."
        )
    return None


def recent_attempts(stack: Stack, name: str) -> tuple[int, int] | None:
    """How many of the last hour's latest attempts failed, and out of how many. None if unknown."""
    if not stack.release.logs_attempts:
        return None
    found = log.latest(
        stack,
        stack.outputs["RouterLogGroup"],
        f'{{ $.route = "{name}" && $.attempt > 0 }}',
        lambda line: line.get("route") == name and "attempt" in line and not line.get("test"),
        since=time.time() - 3600,
    )
    if not (found.lines or found.is_whole):
        return None
    return sum(line["outcome"] != DELIVERED for line in found.lines), len(found.lines)


def pause(stack: Stack, name: str) -> str:
    """Each of these returns what to tell the user."""
    if not _controls(stack, name).paused_at:
        stack.controls.set(name, paused_at=time.time())
    return f"'{name}' is paused, with effect within 30 s. Its deliveries wait until you resume it."


def resume(stack: Stack, name: str) -> str:
    if not _controls(stack, name).paused_at:
        return f"'{name}' is not paused."
    now = time.time()
    # With nothing waiting, a request to retry would linger, and cut some later wait short.
    has_backlog = any(stack.backlog.still_to_send(name))
    stack.controls.set(name, paused_at=0, resumed_at=now, retry_asked_at=now if has_backlog else 0)
    _wake(stack, name)
    return f"'{name}' is resumed. What has waited starts to flow within a minute."


def retry(stack: Stack, name: str) -> str:
    if _controls(stack, name).paused_at:
        raise click.ClickException(f"'{name}' is paused; use: hookgate route resume {name}")
    if not any(stack.backlog.still_to_send(name)):
        again = f"hookgate replay SOURCE --missed --route {name}"
        return f"'{name}' has nothing to retry. To send what it has given up on: {again}"
    stack.controls.set(name, retry_asked_at=time.time())
    _wake(stack, name)
    if stack.controls.read(name).down_since(time.time()):
        return f"'{name}' is down, so one delivery is tried first. The rest follow if it succeeds."
    return f"The backlog of '{name}' will be tried within a minute, and usually at once."


def _controls(stack: Stack, name: str) -> Controls:
    if stack.route(name).kind == "queue":
        raise click.ClickException(
            f"'{name}' leads straight to the main queue; stop or start its consumer instead"
        )
    return stack.controls.read(name)


def _wake(stack: Stack, name: str) -> None:
    with suppress(*AWS_ERRORS):  # the stack starts the dispatcher within a minute anyway
        lease = Lease(stack, stack.release.output("RouteTableName"), Clock())
        lease.wake(stack.release.output("BacklogFunctionArn"), name)
