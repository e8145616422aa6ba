"""`check` and `status`: what is configured, and what is deployed."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from hookgate import SecretError, Source
from hookgate.aws.secrets.store import Stages
from hookgate.config.routes import Route
from hookgate.config.sources import open_sources
from hookgate.signing.secret import check_secret, parse_secret
from hookgate_cli.console import json_option, plain, print_json, print_table
from hookgate_cli.failures import if_readable
from hookgate_cli.moments import stamp_at
from hookgate_cli.queries.routes import route_state
from hookgate_cli.schedule import day, next_rotation
from hookgate_cli.secret_shape import unpinned
from hookgate_cli.stack import MAX_COUNTED, Stack, local_sources_path, sources_option, stack_options


@click.command()
@click.argument("file", required=False, type=click.Path(dir_okay=False, path_type=Path))
@sources_option
@json_option
def check(file: Path | None, sources_file: Path | None, as_json: bool) -> None:
    """Validate sources.toml, offline."""
    path = local_sources_path(file or sources_file)
    if not path:
        raise click.ClickException("no sources.toml here; name the file")
    sources = open_sources(path)
    mistakes = sources.mistakes()
    found = [] if mistakes else list(sources.values())
    warnings = [
        f"[sources.{each.name}]: rotation will be refused, because the sender issues this secret"
        for each in found
        if each.rotation and each.scheme.secret_from == "sender"
    ]
    warnings += [w for each in found if each.name in sources.declared and (w := unpinned(each))]
    warnings += [
        f"[sources.{each.name}]: what its filter drops is gone for good, and a pattern that "
        "matches nothing cannot be noticed; set archive = true"
        for each in found
        if each.events and not each.archive
    ]
    if as_json:
        schemes = {each.name: each.scheme.name for each in found}
        print_json({"sources": schemes, "mistakes": mistakes, "warnings": warnings})
    else:
        for line in [*mistakes, *(f"Warning: {each}" for each in warnings)]:
            click.echo(plain(line), err=True)
        if not mistakes:
            click.echo(f"{path.name} is valid: {len(found)} source{'s' * (len(found) != 1)}.")
    if mistakes:
        raise SystemExit(1)


@click.command()
@click.argument("names", metavar="[SOURCE]...", nargs=-1)
@json_option
@stack_options
def status(names: tuple[str, ...], as_json: bool) -> None:
    """Show each source in use: its URL, secret and last delivery, and the queues' depth."""
    stack = Stack()
    rows = [_row(stack, stack.source(name), bool(names)) for name in names or stack.sources]
    waiting, dead = (
        if_readable(partial(stack.depth, q)) for q in ("QueueUrl", "DeadLetterQueueUrl")
    )
    in_flight = if_readable(partial(_in_flight, stack))
    parked = if_readable(lambda: stack.parked()[0])
    routes = [_route_row(stack, route) for route in stack.sources.routes.values()]
    routing = _routing(stack) if "RoutingQueueUrl" in stack.outputs else {}
    if as_json:
        depths = {"queue": waiting, "dead_letters": dead, "parked": parked}
        depths |= {"in_flight": in_flight}
        print_json({"stack": stack.name, "sources": rows, **depths, "routes": routes, **routing})
        return
    if not names:
        rows = [
            r for r in rows if r["secret"] != "not set" or r["source"] in stack.sources.declared
        ]
    columns = ["source", "scheme", "secret", "rotation", "last_delivery", "url"]
    print_table(
        [c.upper().replace("_", " ") for c in columns],
        ([row[c] or "none" for c in columns] for row in rows),
    )
    if routes or any(routing.values()):
        click.echo()
        print_table(
            ["ROUTE", "FLOW", "WAITING", "RETRYING", "TO"],
            (
                [r["route"], _flow(r), _figure(r["waiting"]), _figure(r["retrying"]), r["to"]]
                for r in routes
            ),
        )
        click.echo(
            f"Over all routes: {_figure(routing['awaiting_router'])} waiting for the router, "
            f"{_figure(routing['route_dead_letters'])} dead letters."
        )
    click.echo(
        f"\nStack {stack.name}: {_figure(waiting)} on the queue, {_figure(dead)} dead letters, "
        f"{_figure(parked)} parked."
        f"\nQueue, with {_figure(in_flight)} in flight: {stack.outputs['QueueUrl']}"
        f"\nDead letters: {stack.outputs['DeadLetterQueueUrl']}"
    )


def _in_flight(stack: Stack) -> int:
    """Taken by a consumer, and not yet deleted."""
    name = "ApproximateNumberOfMessagesNotVisible"
    found = stack.client("sqs").get_queue_attributes(
        QueueUrl=stack.outputs["QueueUrl"], AttributeNames=[name]
    )
    return int(found["Attributes"][name])


def _route_row(stack: Stack, route: Route) -> dict[str, Any]:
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


def _flow(row: dict[str, Any]) -> str:
    if row["paused"] is None:
        return "?"
    if row["paused"]:
        return "paused"
    return f"{row['max_per_second']:g} a second" if row["max_per_second"] else "on"


def _routing(stack: Stack) -> dict[str, int | None]:
    lanes = ("RoutingQueueUrl", "SlowRoutingQueueUrl")
    return {
        "awaiting_router": if_readable(lambda: sum(map(stack.depth, lanes))),
        "route_dead_letters": if_readable(partial(stack.depth, "RouteDeadLetterQueueUrl")),
    }


def _figure(count: int | None) -> str:
    return "?" if count is None else f"{count}{'+' * (count == MAX_COUNTED)}"


def secret_state(stack: Stack, source: Source, stages: Stages) -> str:
    if not source.scheme.needs_secret:
        return "not needed"
    if stages.is_deleted:
        return "deleted"
    try:
        version = stack.secret(source).version(stages.current) if stages.current else None
        usable = version and check_secret(source.scheme, parse_secret(version.stored))
    except SecretError as error:
        return f"unusable: {error.detail}"
    return "set" if usable else "not set"


def _row(stack: Stack, source: Source, is_named: bool) -> dict[str, str | None]:
    stages = stack.secret(source).stages() if is_named else stack.stages(source)
    secret = secret_state(stack, source, stages)
    is_in_use = is_named or secret != "not set" or source.name in stack.sources.declared
    return {
        "source": source.name,
        "scheme": source.scheme.name,
        "secret": secret,
        "rotation": _rotation(stack, source, stages),
        "last_delivery": _last_delivery(stack, source) if is_in_use else None,
        "url": stack.url(source),
    }


def _last_delivery(stack: Stack, source: Source) -> str | None:
    found = if_readable(partial(stack.last_delivery, source))
    if not (found and found.is_complete):
        return "unknown"
    return stamp_at(found.at) if found.at else None


def _rotation(stack: Stack, source: Source, stages: Stages) -> str:
    is_ours = source.scheme.secret_from == "receiver"
    parts = [source.rotation or ("by hand" if is_ours else "by the sender")]
    if stages.pending:
        record = stack.records(source).get(stages.pending)
        if record.replaces not in (None, stages.current):
            parts.append("pending but overtaken: cancel it")
        elif record.proven_at:
            parts.append("pending and proven")
        else:
            parts.append("pending, awaiting proof")
    if due := next_rotation(stack.secret(source), stages):
        parts.append(f"next {day(due)}")
    return ", ".join(parts)
