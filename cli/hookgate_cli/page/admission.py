"""Who may ask the page's server anything."""

import hmac
import secrets
import threading

from flask import Flask, Response, abort, request

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
NO_TOKEN = "Open the whole address that `hookgate ui` printed. Press Enter there for a new one."
SPENT = (
    "That address works once, and has been used. Press Enter where `hookgate ui` runs to get a new "
    "one. If it was not you who used it, stop the command."
)


class Tickets:
    """Other users of the machine can read the address on the browser's command line.

    So it holds only a ticket, which the page trades, once, for the token.
    """

    def __init__(self) -> None:
        self.token = secrets.token_urlsafe(32)
        self._ticket: str | None = None
        self._lock = threading.Lock()

    def issue(self) -> str:
        """It replaces any ticket that is still unused."""
        self._ticket = ticket = secrets.token_urlsafe(32)
        return ticket

    def spend(self, offered: str) -> bool:
        with self._lock:
            is_good = bool(self._ticket) and _is_same(offered, str(self._ticket))
            if is_good:
                self._ticket = None
        return is_good


def _is_same(offered: str, expected: str) -> bool:
    return hmac.compare_digest(offered.encode(), expected.encode())


def guard(app: Flask, tickets: Tickets) -> None:
    @app.before_request
    def admit() -> None:
        # Another site can point a name of its own at 127.0.0.1, or post here from its page.
        host = f"127.0.0.1:{request.environ['SERVER_PORT']}"
        if request.headers.get("Host") != host or request.origin not in (None, f"http://{host}"):
            abort(403, "Only this page, at 127.0.0.1, may ask.")
        is_public = request.endpoint in ("page", "static", "trade")
        if not (is_public or _is_same(request.headers.get("X-Token", ""), tickets.token)):
            abort(403, NO_TOKEN)

    @app.post("/api/token")
    def trade() -> dict[str, str]:
        if not tickets.spend(request.headers.get("X-Ticket", "")):
            abort(403, SPENT)
        return {"token": tickets.token}

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(HEADERS)
        return response
