"""A web app on loopback, for routes and replays to post to."""

import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


class Handler(BaseHTTPRequestHandler):
    def setup(self):
        super().setup()
        self.server.connections.append(self.connection)
        if self.server.keep_alive:
            self.protocol_version = "HTTP/1.1"

    def handle(self):
        with suppress(ConnectionError):  # a client may hang up on a reply that it does not want
            super().handle()

    def take(self):
        body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = SimpleNamespace(method=self.command, path=self.path, headers=headers, body=body)
        self.server.requests.append(request)
        with suppress(OSError):
            if answer := self.server.answer(request, self):
                self.reply(*answer if isinstance(answer, tuple) else [answer])

    def reply(self, status, headers=(), body=b""):
        self.send_response(status)
        for name, value in dict(headers).items():
            self.send_header(name, value)
        if self.server.keep_alive:
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST = do_PUT = take

    def log_message(self, *_):
        pass


class App(ThreadingHTTPServer):
    request_queue_size = 64


@contextmanager
def app_server(answer=lambda request, handler: 200, port=0, *, keep_alive=False, tls=None):
    """`answer` gives a status, or (status, headers[, body]), or None after replying by itself."""
    with App(("127.0.0.1", port), Handler) as app:
        app.requests, app.answer = [], answer
        app.connections, app.keep_alive = [], keep_alive
        if tls:
            app.socket = tls.wrap_socket(app.socket, server_side=True)
        app.url = f"{'https' if tls else 'http'}://127.0.0.1:{app.server_port}/hook"
        threading.Thread(target=app.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield app
        finally:
            app.shutdown()
