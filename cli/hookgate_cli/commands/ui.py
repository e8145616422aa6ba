"""`ui`: a local page for looking at deliveries."""

import webbrowser

import click

from hookgate_cli.deployed.stack import Stack
from hookgate_cli.terminal.console import print_data, say
from hookgate_cli.terminal.flags import stack_options


@click.command()
@click.option("--port", default=0, type=click.IntRange(0, 65535), help="Default: any free one.")
@click.option("--open/--no-open", "opens", default=True, help="Open a browser. Default: yes.")
@stack_options
def ui(port: int, opens: bool) -> None:
    """Look at deliveries in your browser. It runs here, on your own credentials."""
    from hookgate_cli.page.serving import PageServer  # no other command pays for importing Flask

    stack = Stack()
    _ = stack.sources  # with no stack, one error here says more than the page could
    page = PageServer(stack, port)
    address = page.new_address()
    print_data(address)
    say("That address works once. Press Enter for another, or Ctrl-C to stop.", err=True)
    page.offer_more_addresses()
    if opens:
        webbrowser.open(address)
    page.serve()
