"""`route`: test a route, and control the flow to its target."""

import click

from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries import routes
from hookgate_cli.queries.route_test import WORKS, run_route_test
from hookgate_cli.terminal.console import plain, say
from hookgate_cli.terminal.flags import stack_options
from hookgate_cli.terminal.replies import describe_attempt


@click.group()
@stack_options
def route() -> None:
    """Test a route, pause it, resume it, or retry its backlog now."""


@route.command()
@click.argument("name")
@stack_options
def pause(name: str) -> None:
    """Stop sending to a route. Its deliveries wait, and none expires."""
    say(routes.pause(Stack(), name))


@route.command()
@click.argument("name")
@stack_options
def resume(name: str) -> None:
    """End a pause, and send all that has waited."""
    say(routes.resume(Stack(), name))


@route.command()
@click.argument("name")
@stack_options
def retry(name: str) -> None:
    """Try each failed delivery now, instead of at its next time."""
    say(routes.retry(Stack(), name))


@route.command()
@click.argument("name")
@click.option("--source", help="Send as this source. Default: the route's first.")
@stack_options
def test(name: str, source: str | None) -> None:
    """Have the router send the app two test deliveries, one signed rightly and one wrongly.

    It exits with 0 only if the app tells them apart, and takes the right one for authentic.
    """
    found = run_route_test(Stack(), name, source)
    say(f"Two test deliveries from '{found.source}', through the deployed router:")
    say(f"  signed rightly:  {plain(describe_attempt(found.right))}")
    say(f"  signed wrongly:  {plain(describe_attempt(found.wrong))}")
    say(f"\n{found.sentence}")
    if found.remedy:
        say(found.remedy)
    if found.verdict != WORKS:
        raise SystemExit(1)
