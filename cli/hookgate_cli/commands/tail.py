"""`tail`: follow the receiver's and the router's logs. It never touches the queue."""

import json
import math
from contextlib import suppress
from datetime import datetime

import click

from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries import log
from hookgate_cli.terminal.console import json_option, print_data, say
from hookgate_cli.terminal.flags import stack_options
from hookgate_cli.terminal.log_lines import describe
from hookgate_cli.terminal.moments import read_moment


@click.command()
@click.argument("name", metavar="[SOURCE]", required=False)
@click.option(
    "--since", default="10m", callback=read_moment, help="Such as 2h or yesterday. Default: 10m."
)
@click.option("--follow/--no-follow", default=True, help="Keep waiting for more. Default: yes.")
@click.option("--tenant", help="Only this tenant's.")
@click.option(
    "--attempts/--no-attempts",
    default=None,
    help="Show routes' attempts too. Default: yes, except with --json.",
)
@json_option
@stack_options
def tail(
    name: str | None,
    since: str,
    follow: bool,
    tenant: str | None,
    attempts: bool | None,
    as_json: bool,
) -> None:
    """Follow deliveries, rejections and routes' attempts, consuming no message."""
    stack = Stack()
    if name:
        stack.source(name)
    start = datetime.fromisoformat(since).timestamp()
    until = math.inf if follow else 0
    if attempts is None:  # a script may rely on each JSON line being a request
        attempts = not as_json
    with suppress(KeyboardInterrupt):
        for at, line in log.follow(stack, name, start, until, with_attempts=attempts):
            if tenant not in (None, line.get("tenant")):
                continue
            if as_json:
                print_data(json.dumps(line))
            else:
                say(describe(at, line))
