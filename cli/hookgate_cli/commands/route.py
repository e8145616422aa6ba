"""`route`: control the flow to a route's target."""

import click

from hookgate_cli.queries import routes
from hookgate_cli.samconfig import stack_options, with_flags
from hookgate_cli.stack import Stack


@click.group()
@stack_options
def route() -> None:
    """Pause a route, resume it, or retry its backlog now."""


@route.command()
@click.argument("name")
@stack_options
def pause(name: str) -> None:
    """Stop sending to a route. Its deliveries wait, and none expires."""
    click.echo(routes.pause(Stack(), name))


@route.command()
@click.argument("name")
@stack_options
def resume(name: str) -> None:
    """End a pause, and send all that has waited."""
    click.echo(routes.resume(Stack(), name))


@route.command()
@click.argument("name")
@stack_options
def retry(name: str) -> None:
    """Try each failed delivery now, instead of at its next time."""
    click.echo(with_flags(routes.retry(Stack(), name)))
