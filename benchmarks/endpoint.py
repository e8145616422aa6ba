"""A loopback stand-in for AWS that answers at once, and counts the calls."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

SECRET = "the-benchmarks-secret"


class Endpoint(ThreadingHTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.calls = 0
        self.items: dict[str, Any] = {}

    def answer(self, action: str, request: dict[str, Any]) -> tuple[int, dict[str, Any]]:
        if action == "DescribeSecret":
            return 200, {"VersionIdsToStages": {"v" * 32: ["AWSCURRENT"]}}
        if action == "GetSecretValue":
            return 200, {"SecretString": SECRET, "CreatedDate": 1}
        if action == "PutItem":
            key = request["Item"]["pk"]["S"]
            if "ConditionExpression" in request and key in self.items:
                return 400, {"__type": "ConditionalCheckFailedException", "Item": self.items[key]}
            self.items[key] = request["Item"]
        if action == "UpdateItem":  # how Powertools completes a record
            values = request["ExpressionAttributeValues"]
            done = {"status": values[":status"], "data": values[":response_data"]}
            self.items[request["Key"]["pk"]["S"]] |= done
        return 200, {}


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Endpoint

    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status, reply = self.server.answer(self.headers["X-Amz-Target"].split(".")[1], request)
        self.reply(status, json.dumps(reply).encode())

    def do_PUT(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        self.reply(200, b"")

    def reply(self, status: int, body: bytes) -> None:
        self.server.calls += 1
        head = f"HTTP/1.1 {status} -\r\nContent-Length: {len(body)}\r\n\r\n"
        self.wfile.write(head.encode() + body)


@contextmanager
def running_endpoint() -> Iterator[Endpoint]:
    with Endpoint() as endpoint:
        threading.Thread(target=endpoint.serve_forever, daemon=True).start()
        try:
            yield endpoint
        finally:
            endpoint.shutdown()
