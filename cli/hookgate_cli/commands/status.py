"""`status`: what is deployed, and how it is doing."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from hookgate_cli.deployed.freshness import what_is_stale
from hookgate_cli.deployed.stack import MAX_COUNTED, Stack
from hookgate_cli.project.sources_file import local_sources_path, sources_option
from hookgate_cli.queries.routes import route_row
from hookgate_cli.queries.sources import FOR_EACH_TENANT, source_row
from hookgate_cli.terminal.console import json_option, plain, print_json, print_table, say
from hookgate_cli.terminal.failures import if_readable
from hookgate_cli.terminal.flags import stack_options


@click.command()
@click.argument("names", metavar="[SOURCE]...", nargs=-1)
@sources_option
@json_option
@stack_options
def status(names: tuple[str, ...], sources_file: Path | None, as_json: bool) -> None:
    """Show each source in use: its URL, secret and last delivery, and the queues' depth."""
    stack = Stack()
    rows = [source_row(stack, stack.source(name), bool(names)) for name in names or stack.sources]
    waiting, dead = (
        if_readable(partial(stack.depth, q)) for q in ("QueueUrl", "DeadLetterQueueUrl")
    )
    in_flight = if_readable(partial(stack.in_flight, "QueueUrl"))
    parked = if_readable(lambda: stack.parked()[0])
    routes = [route_row(stack, route) for route in stack.sources.routes.values()]
    routing = _routing(stack) if stack.release.has_routes else {}
    path = local_sources_path(sources_file)
    stale = list(what_is_stale(stack, path)) if path else []
    if as_json:
        depths = {"queue": waiting, "dead_letters": dead, "parked": parked}
        depths |= {"in_flight": in_flight}
        about_routes = {"routes": routes, **routing}
        warnings = {"stale": [each.detail for each in stale]}
        print_json({"stack": stack.name, "sources": rows, **depths, **about_routes, **warnings})
        return
    if not names:
        rows = [row for row in rows if _is_in_use(stack, row)]
    columns = ["source", "scheme", "secret", "rotation", "last_delivery", "url"]
    print_table(
        [c.upper().replace("_", " ") for c in columns],
        ([row[c] or "none" for c in columns] for row in rows),
    )
    for sentence in filter(None, (row["in_force"] for row in rows)):
        say(sentence)
    if routes or any(routing.values()):
        say()
        print_table(
            ["ROUTE", "FLOW", "WAITING", "RETRYING", "TO"],
            (
                [r["route"], _flow(r), _figure(r["waiting"]), _figure(r["retrying"]), r["to"]]
                for r in routes
            ),
        )
        for sentence in filter(None, (each["outlook"] for each in routes)):
            say(sentence)
        say(
            f"Over all routes: {_figure(routing['awaiting_router'])} waiting for the router, "
            f"{_figure(routing['route_dead_letters'])} dead letters."
        )
    say(
        f"\nStack {stack.name}: {_figure(waiting)} on the main queue, "
        f"{_figure(dead)} among its dead letters, {_figure(parked)} parked."
        f"\nQueue, with {_figure(in_flight)} in flight: {stack.outputs['QueueUrl']}"
        f"\nDead letters: {stack.outputs['DeadLetterQueueUrl']}"
    )
    for each in stale:
        say(f"\nWarning: {plain(each.detail)}\n{each.remedy}")


def _is_in_use(stack: Stack, row: dict[str, str | None]) -> bool:
    name = str(row["source"])
    if name in stack.named_sources or row["secret"] == "not needed":
        return True
    return name in stack.stages_in_use or row["secret"] == FOR_EACH_TENANT


def _flow(row: dict[str, Any]) -> str:
    if row["state"] != "on":
        return str(row["state"] or "?")
    return f"{row['max_per_second']:g} a second" if row["max_per_second"] else "on"


def _routing(stack: Stack) -> dict[str, int | None]:
    return {
        "awaiting_router": if_readable(partial(stack.depth, "RoutingQueueUrl")),
        "route_dead_letters": if_readable(partial(stack.depth, "RouteDeadLetterQueueUrl")),
    }


def _figure(count: int | None) -> str:
    return "?" if count is None else f"{count}{'+' * (count == MAX_COUNTED)}"
