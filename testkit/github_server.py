"""GitHub's hook API on loopback, as documented. Its pings are really signed."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

TOKEN = "github-api-token"


class Handler(BaseHTTPRequestHandler):
    def handle_one(self):
        github = self.server
        body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        github.requests.append(f"{self.command} {self.path}")
        mishap = github.mishaps.pop(0) if github.mishaps and self.command != "GET" else None
        if isinstance(mishap, tuple):
            return self.answer(*mishap)
        if self.headers["Authorization"] != f"Bearer {TOKEN}":
            return self.answer(401)
        if not self.headers["User-Agent"]:
            return self.answer(403)
        if github.requests[-1] == f"GET {github.hook}/config":
            return self.answer(200, document={"url": github.target, "secret": "********"})
        if github.requests[-1] == f"PATCH {github.hook}/config":
            github.secret, status = json.loads(body)["secret"].encode(), 200
            github.on_change()
        elif github.requests[-1] == f"POST {github.hook}/pings":
            github.on_ping()
            status = 204
        else:
            status = 404
        return None if mishap == "reply lost" else self.answer(status)

    do_GET = do_PATCH = do_POST = handle_one

    def answer(self, status, headers=None, document=None):
        self.send_response(status)
        for name, value in (headers or {}).items():
            self.send_header(name, value)
        self.end_headers()
        if document is not None:
            self.wfile.write(json.dumps(document).encode())

    def log_message(self, *_):
        pass


@contextmanager
def github_server(hook, secret):
    with HTTPServer(("127.0.0.1", 0), Handler) as github:
        github.hook, github.secret, github.requests, github.mishaps = hook, secret, [], []
        github.on_change = github.on_ping = lambda: None
        github.target = "https://hooks.example.com/webhooks/github"
        github.url = f"http://127.0.0.1:{github.server_port}{hook}"
        threading.Thread(target=github.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield github
        finally:
            github.shutdown()
