"""`ui`: a local page for looking at deliveries."""

import logging
import os
import threading
import webbrowser
from collections.abc import Callable
from contextlib import suppress

import click

from hookgate_cli.failures import EXPECTED
from hookgate_cli.queries import pages
from hookgate_cli.queries.archive_reader import Selection
from hookgate_cli.samconfig import stack_options
from hookgate_cli.stack import Stack


@click.command()
@click.option("--port", default=0, type=click.IntRange(0, 65535), help="Default: any free one.")
@click.option("--open/--no-open", "opens", default=True, help="Open a browser. Default: yes.")
@stack_options
def ui(port: int, opens: bool) -> None:
    """Look at deliveries in your browser. It runs here, on your own credentials."""
    # No other command pays for importing Flask.
    from werkzeug.serving import make_server

    from hookgate_cli.commands.ui.admission import Tickets
    from hookgate_cli.commands.ui.server import make_app

    stack, tickets = Stack(), Tickets()
    _ = stack.sources  # with no stack, one error here says more than the page could
    threading.Thread(target=_warm_up, args=[stack], daemon=True).start()
    logging.getLogger("werkzeug").setLevel(logging.WARNING)
    server = make_server("127.0.0.1", port, make_app(stack, tickets), threaded=True)

    def new_address() -> str:
        # A browser sends no fragment to any server, so the ticket reaches no log.
        click.echo(url := f"http://127.0.0.1:{server.port}/#{tickets.issue()}")
        return url

    url = new_address()
    click.echo("That address works once. Press Enter for another, or Ctrl-C to stop.", err=True)
    threading.Thread(target=_on_each_line, args=[new_address], daemon=True).start()
    if opens:
        webbrowser.open(url)
    server.serve_forever()


def _warm_up(stack: Stack) -> None:
    """While the browser starts, make the clients and fill the caches that the first rows need."""
    with suppress(click.ClickException, *EXPECTED):  # the page meets it again, and shows it
        pages.page(stack, pages.Filters(None, Selection()), None)


def _on_each_line(act: Callable[[], object]) -> None:
    if hasattr(os, "tcgetpgrp") and os.isatty(0) and os.tcgetpgrp(0) != os.getpgrp():
        return  # reading the terminal would stop a job that runs in the background
    with suppress(OSError):
        while typed := os.read(0, 1024):  # not sys.stdin, whose lock would hold up the exit
            if b"\n" in typed:
                act()
