"""`outputs`: the stack's outputs, in the form that `sam deploy --parameter-overrides` takes."""

import click

from hookgate.errors import suggest
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.terminal.console import print_data
from hookgate_cli.terminal.flags import stack_options


@click.command()
@click.argument("names", metavar="[NAME]...", nargs=-1)
@stack_options
def outputs(names: tuple[str, ...]) -> None:
    """Print the stack's outputs, or those that you name, as Name=value.

    You may name a parameter too. One that is empty is printed as Name="".
    """
    stack = Stack()
    found = stack.release.values
    for name in names:
        if name not in found:
            raise click.ClickException(f"the stack has no output '{name}'{suggest(name, found)}")
    for name in names or sorted(stack.outputs):
        value = found[name] or '""'  # left out, SAM would keep the value of the last deploy
        print_data(f"{name}={value}")
