"""The page's server: who may ask, and the three things that they may ask for."""

import hmac
import re
import threading
import time
import uuid
from heapq import nlargest
from typing import Any

import click
from flask import Flask, Response, abort, request
from werkzeug.exceptions import HTTPException

from hookgate.aws import Message
from hookgate_cli.commands.deliveries import readable
from hookgate_cli.commands.replay import renamed, to_queues
from hookgate_cli.failures import EXPECTED, one_line
from hookgate_cli.queries import log
from hookgate_cli.queries.archive_reader import ArchiveReader
from hookgate_cli.stack import Stack

MAX_REQUESTS = 5000
MAX_BODY_SHOWN = 200_000
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
Json = dict[str, Any]


def make_app(stack: Stack, token: str) -> Flask:
    app, archive = Flask(__name__), ArchiveReader(stack)
    making_clients = threading.Lock()  # a boto3 session is not thread-safe, though its clients are
    stack.client("logs")

    @app.before_request
    def admit() -> None:
        # Another site can point a name of its own at 127.0.0.1, or post here from its page.
        host = f"127.0.0.1:{request.environ['SERVER_PORT']}"
        if request.headers.get("Host") != host or request.origin not in (None, f"http://{host}"):
            abort(403, "only this page, at 127.0.0.1, may ask")
        offered = request.headers.get("X-Token", "").encode()
        is_public = request.endpoint in ("page", "static")
        if not (is_public or hmac.compare_digest(offered, token.encode())):
            abort(403, "open the whole address that `hookgate ui` printed")

    @app.after_request
    def guard(response: Response) -> Response:
        response.headers.update(HEADERS)
        return response

    def explain(error: Exception) -> tuple[Json, int]:
        if isinstance(error, HTTPException):
            return {"error": error.description}, error.code or 500
        return {"error": one_line(error)}, 502

    for kind in (HTTPException, click.ClickException, *EXPECTED):
        app.register_error_handler(kind, explain)

    def archived(source: str, key: str) -> Message:
        is_valid = re.fullmatch(r"[\w-]{1,64}/[0-9a-f]{64}", f"{source}/{key}")
        found = archive.latest([source], lambda each: each.key == key, int) if is_valid else []
        message = archive.read(found[-1]) if found else None
        return message or abort(404, "It is not in the archive, which needs archive = true.")

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/api/requests")
    def requests() -> Json:
        now = time.time()
        seconds = min(max(request.args.get("seconds", 3600, int), 0), 86400)
        found = log.follow(stack, None, now - seconds, 0)
        newest = nlargest(MAX_REQUESTS, found, key=lambda each: each[0])
        lines = [{**line, "at": at} for at, line in newest]
        return {"stack": stack.name, "requests": lines, "most": MAX_REQUESTS}

    @app.get("/api/deliveries/<source>/<key>")
    def delivery(source: str, key: str) -> Json:
        message = archived(source, key)
        text = readable(message.body)
        return {
            "headers": message.headers,
            "body": text[:MAX_BODY_SHOWN],
            "is_cut": len(text) > MAX_BODY_SHOWN,
        }

    @app.post("/api/deliveries/<source>/<key>/replay")
    def replay(source: str, key: str) -> Json:
        message = archived(source, key)
        if request.args.get("again") == "true":
            message = renamed(message, uuid.uuid4().hex)
        with making_clients:
            to_queues(stack, stack.source(source), None)(message)
        return {"key": message.key}

    return app
