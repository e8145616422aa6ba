"""The receiver's HTTP for the SDK. The SDK still signs, serialises, retries and parses.

Its own HTTP layer loads the CA bundle for each connection, and cannot be given a deadline for one
call. This one does both on the standard library. If anything unforeseen happens here, the SDK's
own layer takes over for good, so an update of Lambda's runtime costs speed and nothing else.
"""

import http.client
import math
import os
import select
import socket
import ssl
import time
from collections.abc import Iterator
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from botocore.awsrequest import AWSResponse
from botocore.exceptions import ConnectionClosedError, ReadTimeoutError
from botocore.httpsession import get_cert_path

# When the call that is under way must be given up, by time.time().
call_deadline: ContextVar[float] = ContextVar("call_deadline", default=math.inf)

MAX_IDLE_SECONDS = 50  # beyond this, something on the way may have dropped the connection silently
CONNECT_SECONDS = 1  # with a TLS handshake on a fraction of a core


@cache
def tls_context() -> ssl.SSLContext:
    return ssl.create_default_context(cafile=os.environ.get("AWS_CA_BUNDLE") or get_cert_path(True))


class _Body(NamedTuple):
    data: bytes

    def stream(self, *_: object, **__: object) -> Iterator[bytes]:
        yield self.data


class Transport:
    def __init__(self, sdks_own: Any, read_seconds: float) -> None:
        self._sdks_own, self._read_seconds = sdks_own, read_seconds
        self._idle: dict[str, tuple[http.client.HTTPConnection, float]] = {}
        self._is_trusted = True

    def __getattr__(self, name: str) -> Any:
        return getattr(self._sdks_own, name)

    def send(self, request: Any) -> Any:
        try:
            if self._is_trusted and not request.stream_output:
                return self._send(request)
        except ssl.SSLCertVerificationError:
            self._is_trusted = False  # the SDK may be set to trust another bundle; let it judge
        except TimeoutError:
            raise ReadTimeoutError(endpoint_url=request.url) from None
        except (OSError, http.client.HTTPException):
            raise ConnectionClosedError(endpoint_url=request.url) from None
        except Exception:
            self._is_trusted = False
        if hasattr(request.body, "seek"):
            request.body.seek(0)
        return self._sdks_own.send(request)

    def _send(self, request: Any) -> AWSResponse:
        url = urlsplit(request.url)
        headers = {k: v for k, v in request.headers.items() if k.lower() != "expect"}
        connection = self._take_idle(url.netloc) or self._connect(url.scheme, url.netloc)
        try:
            connection.sock.settimeout(self._seconds(self._read_seconds))
            target = (url.path or "/") + (f"?{url.query}" if url.query else "")
            is_chunked = "Transfer-Encoding" in request.headers  # as uploads to S3 are over TLS
            connection.request(
                request.method, target, request.body, headers, encode_chunked=is_chunked
            )
            connection.sock.settimeout(self._seconds(self._read_seconds))
            reply = connection.getresponse()
            body = _Body(reply.read())
        except BaseException:
            connection.close()
            raise
        self._idle[url.netloc] = connection, time.time()
        response = AWSResponse(request.url, reply.status, reply.getheaders(), body)  # type: ignore[arg-type]
        response.content  # noqa: B018 - read here, where a changed SDK is caught
        return response

    def _take_idle(self, host: str) -> http.client.HTTPConnection | None:
        connection, since = self._idle.pop(host, (None, 0))
        if connection and connection.sock:
            # An idle socket is readable only when the other side has closed it.
            is_closed = select.select([connection.sock], [], [], 0)[0]
            if not is_closed and time.time() - since < MAX_IDLE_SECONDS:
                return connection
            connection.close()
        return None

    def _connect(self, scheme: str, host: str) -> http.client.HTTPConnection:
        timeout = self._seconds(CONNECT_SECONDS)
        connection = (
            http.client.HTTPSConnection(host, timeout=timeout, context=tls_context())
            if scheme == "https"
            else http.client.HTTPConnection(host, timeout=timeout)
        )
        connection.blocksize = 1 << 17
        connection.connect()
        connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        return connection

    def _seconds(self, most: float) -> float:
        if (left := call_deadline.get() - time.time()) <= 0:
            raise TimeoutError
        return min(most, left)
