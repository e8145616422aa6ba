"""`ui`: a local page for looking at deliveries."""

import logging
import secrets
import webbrowser

import click

from hookgate_cli.stack import Stack, stack_options


@click.command()
@click.option("--port", default=0, type=click.IntRange(0, 65535), help="Default: any free one.")
@click.option("--open/--no-open", "opens", default=True, help="Open a browser. Default: yes.")
@stack_options
def ui(port: int, opens: bool) -> None:
    """Look at deliveries in your browser. It runs here, on your own credentials."""
    # No other command pays for importing Flask.
    from werkzeug.serving import make_server

    from hookgate_cli.commands.ui.server import make_app

    token = secrets.token_urlsafe(32)
    logging.getLogger("werkzeug").setLevel(logging.WARNING)
    server = make_server("127.0.0.1", port, make_app(Stack(), token), threaded=True)
    # A browser sends no fragment to any server, so the token reaches no log.
    url = f"http://127.0.0.1:{server.port}/#{token}"
    click.echo(url)
    click.echo(
        "Anyone on this machine who has that address can read deliveries. Ctrl-C stops it.",
        err=True,
    )
    if opens:
        webbrowser.open(url)
    server.serve_forever()
