"""Where each route stands, and the three things that a user can ask of one."""

import time
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import click

from hookgate.aws.runtime.clients import AWS_ERRORS
from hookgate.aws.storage.backlog import start_worker
from hookgate.aws.storage.journeys import DELIVERED
from hookgate.aws.storage.route_controls import Controls
from hookgate.config.routes import Route
from hookgate_cli.failures import if_readable
from hookgate_cli.queries import log
from hookgate_cli.stack import MAX_COUNTED, Stack


class RouteState(NamedTuple):
    controls: Controls
    waiting: int  # not tried yet, or paused; with `retrying`, up to MAX_COUNTED
    retrying: int
    first_due_at: float | None


def route_state(stack: Stack, name: str) -> RouteState:
    waiting, retrying, first_due_at = 0, 0, None
    for entry in islice(stack.backlog.still_to_send(name), MAX_COUNTED):
        first_due_at = first_due_at or entry.due_at
        retrying += entry.failures > 0
        waiting += entry.failures == 0
    controls = stack.controls.read(name) if stack.records_attempts else Controls()
    if controls.paused_at:  # no retry is due then, and `deliveries list` calls them waiting too
        waiting, retrying = waiting + retrying, 0
    return RouteState(controls, waiting, retrying, first_due_at)


def route_row(stack: Stack, route: Route) -> dict[str, Any]:
    where = route.to.partition("?")[0]  # a query may hold a token
    state = if_readable(partial(route_state, stack, route.name))
    return {
        "route": route.name,
        "to": where,
        "paused": state and bool(state.controls.paused_at),
        "max_per_second": route.max_per_second,
        "waiting": state and state.waiting,
        "retrying": state and state.retrying,
    }


def recent_attempts(stack: Stack, name: str) -> tuple[int, int] | None:
    """How many of the last hour's latest attempts failed, and out of how many. None if unknown."""
    if "RouterLogGroup" not in stack.outputs:
        return None
    found = log.latest(
        stack,
        stack.outputs["RouterLogGroup"],
        f'{{ $.route = "{name}" && $.attempt > 0 }}',
        lambda line: line.get("route") == name and "attempt" in line,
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
    stack.controls.set(name, paused_at=0, resumed_at=now, retry_asked_at=now)
    _wake(stack, name)
    return f"'{name}' is resumed. What has waited is sent now."


def retry(stack: Stack, name: str) -> str:
    if _controls(stack, name).paused_at:
        raise click.ClickException(f"'{name}' is paused; use: hookgate route resume {name}")
    if not any(stack.backlog.still_to_send(name)):
        return f"'{name}' has nothing to retry. For dead letters: hookgate redrive --route {name}"
    stack.controls.set(name, retry_asked_at=time.time())
    _wake(stack, name)
    return f"The backlog of '{name}' is being tried now."


def _controls(stack: Stack, name: str) -> Controls:
    if stack.route(name).kind == "queue":
        raise click.ClickException(
            f"'{name}' leads straight to the main queue; stop or start its consumer instead"
        )
    return stack.controls.read(name)


def _wake(stack: Stack, name: str) -> None:
    with suppress(*AWS_ERRORS):  # the stack starts one within a minute anyway
        start_worker(stack, stack.output("BacklogFunctionArn"), name)
