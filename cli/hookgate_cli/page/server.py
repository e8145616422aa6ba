"""The page's server. api.py has what the page may ask for, and admission.py who may ask."""

import click
from flask import Flask, Response
from werkzeug.exceptions import HTTPException

from hookgate_cli.deployed.stack import Stack
from hookgate_cli.page.admission import Tickets, guard
from hookgate_cli.page.api import make_api
from hookgate_cli.terminal.failures import EXPECTED, is_denial, one_line


def make_app(stack: Stack, tickets: Tickets) -> Flask:
    app = Flask(__name__)
    guard(app, tickets)
    app.register_blueprint(make_api(stack), url_prefix="/api")
    for kind in (HTTPException, click.ClickException, *EXPECTED):
        app.register_error_handler(kind, _explain)

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    return app


def _explain(error: Exception) -> tuple[dict[str, str | None], int]:
    if isinstance(error, HTTPException):
        return {"error": error.description}, error.code or 500
    if is_denial(error):
        return {"error": one_line(error)}, 403
    return {"error": one_line(error)}, 400 if isinstance(error, click.ClickException) else 502
