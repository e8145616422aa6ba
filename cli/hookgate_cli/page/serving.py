"""Serve the page on 127.0.0.1, and hand out addresses that each work once."""

import logging
import os
import threading
from contextlib import suppress

import click
from werkzeug.serving import make_server

from hookgate_cli.deployed.stack import Stack
from hookgate_cli.page.admission import Tickets
from hookgate_cli.page.server import make_app
from hookgate_cli.queries import pages
from hookgate_cli.queries.archive_reader import Selection
from hookgate_cli.terminal.console import print_data
from hookgate_cli.terminal.failures import EXPECTED


class PageServer:
    """The page's server, listening from the moment that it is made."""

    def __init__(self, stack: Stack, port: int) -> None:
        self._tickets = Tickets()
        threading.Thread(target=_warm_up, args=[stack], daemon=True).start()
        logging.getLogger("werkzeug").setLevel(logging.WARNING)
        self._server = make_server("127.0.0.1", port, make_app(stack, self._tickets), threaded=True)

    def serve(self) -> None:
        self._server.serve_forever()

    def new_address(self) -> str:
        # A browser sends no fragment to any server, so the ticket reaches no log.
        return f"http://127.0.0.1:{self._server.port}/#{self._tickets.issue()}"

    def offer_more_addresses(self) -> None:
        """From now on, print a new one each time that Enter is pressed."""
        threading.Thread(target=self._answer_each_line, daemon=True).start()

    def _answer_each_line(self) -> None:
        with suppress(OSError):
            if hasattr(os, "tcgetpgrp") and os.isatty(0) and os.tcgetpgrp(0) != os.getpgrp():
                return  # reading the terminal would stop a job that runs in the background
            while typed := os.read(0, 1024):  # not sys.stdin, whose lock would hold up the exit
                if b"\n" in typed:
                    print_data(self.new_address())


def _warm_up(stack: Stack) -> None:
    """While the browser starts, make the clients and fill the caches that the first rows need."""
    with suppress(click.ClickException, *EXPECTED):  # the page meets it again, and shows it
        pages.page(stack, pages.Filters(None, Selection()), None)
