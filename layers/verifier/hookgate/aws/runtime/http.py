"""HTTP for every caller: one deadline, a bounded reply, kept connections, and no redirects.

It is built on http.client, although the SDK has already loaded urllib3. Even the "total" timeout
of urllib3 starts again for each address and each read, and mending that means overriding the
private method in which it makes its sockets.
"""

import http.client
import math
import socket
import ssl
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from email.message import Message
from email.utils import parsedate_to_datetime
from functools import cache
from typing import IO, TYPE_CHECKING
from urllib.parse import urlsplit

from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.socket_pool import SocketPool
from hookgate.aws.runtime.sockets import Deadline, TimedSocket, connect
from hookgate.signing.reading.request import to_bytes

if TYPE_CHECKING:
    from hookgate.signing.as_sender.signer import SignedRequest

MAX_REPLY_BYTES = 64 << 10
BLOCK_BYTES = 128 << 10
_BREAKS_TO_SPACES = bytes.maketrans(b"\0\r\n", b"   ")
_HUNG_UP = (ConnectionError, ssl.SSLEOFError, ssl.SSLZeroReturnError)


@dataclass(frozen=True)
class HttpRequest:
    """One that we make."""

    method: str
    url: str = field(repr=False)
    headers: Mapping[str, str | bytes] = field(repr=False)
    body: bytes | IO[bytes] | None = field(default=None, repr=False)
    # When a kept connection breaks, nobody knows whether the peer acted on the request. So only
    # a request that may arrive twice goes on one. Any other gets a new connection.
    is_repeatable: bool = False
    max_reply_bytes: int = MAX_REPLY_BYTES
    # Called when there is a connection, and before anything is written. Its wait is not counted.
    when_ready: Callable[[], None] | None = None


@dataclass(frozen=True)
class HttpReply:
    """The answer to a request that we made."""

    status: int
    headers: Message = field(default_factory=Message, repr=False)
    body: bytes = field(default=b"", repr=False)  # as much as came, up to the request's limit
    is_whole: bool = True  # False if the body was too long, too late or cut short

    @property
    def is_success(self) -> bool:
        return 200 <= self.status < 300

    def wait(self, now: float) -> float:
        """The seconds that Retry-After asks for, in either of its forms."""
        retry_after = self.headers.get("retry-after", "").strip()
        with suppress(ValueError, OverflowError):
            if retry_after.isdecimal():
                return float(retry_after)
            return parsedate_to_datetime(retry_after).timestamp() - now
        return 0


class Client:
    """Safe to share between threads. `tls_context` says whom to trust, and should be cached."""

    def __init__(self, tls_context: Callable[[], ssl.SSLContext], clock: Clock) -> None:
        self._tls_context = tls_context
        self._clock = clock
        self._tls_lock = threading.Lock()
        self._pool = SocketPool(clock)

    def send(
        self, request: HttpRequest, seconds: float, longest_wait: float = math.inf
    ) -> HttpReply:
        """Raises OSError if no status and headers come: TimeoutError after `seconds` in all."""
        deadline = Deadline(self._clock, self._clock.now() + seconds, longest_wait)
        deadline.next_wait()  # a call that is already late must not cost a kept connection
        try:
            return self._send(request, deadline)
        except http.client.HTTPException as error:
            if isinstance(error, OSError):
                raise
            raise ConnectionError from None  # its text can quote the URL or the reply

    def close(self) -> None:
        self._pool.close()

    def _send(self, request: HttpRequest, deadline: Deadline) -> HttpReply:
        url = urlsplit(request.url)
        origin = f"{url.scheme}://{url.netloc}"
        tls = None
        if url.scheme == "https":
            with self._tls_lock:  # or each thread of a first batch would load the CA bundle
                tls = self._tls_context()
        kept = self._pool.take(origin) if request.is_repeatable else None
        if kept:
            timed = self._when_ready(request, kept, deadline)
            try:
                return self._exchange(request, origin, _connection(url.netloc, tls), timed)
            except _HUNG_UP:
                # With no reply at all, the peer most likely closed it while it was idle.
                if timed.bytes_received:
                    raise
            if request.body is not None and hasattr(request.body, "seek"):
                request.body.seek(0)
        connection = _connection(url.netloc, tls)
        sock = connect(connection.host, connection.port, tls, deadline)
        return self._exchange(
            request, origin, connection, self._when_ready(request, sock, deadline)
        )

    def _when_ready(
        self, request: HttpRequest, sock: socket.socket, deadline: Deadline
    ) -> TimedSocket:
        if request.when_ready:
            left = deadline.at - self._clock.now()
            try:
                request.when_ready()
            except BaseException:
                sock.close()
                raise
            deadline = deadline._replace(at=self._clock.now() + left)
        return TimedSocket(sock, deadline)

    def _exchange(
        self,
        request: HttpRequest,
        origin: str,
        connection: http.client.HTTPConnection,
        timed: TimedSocket,
    ) -> HttpReply:
        """Afterwards the socket is either in the pool or closed."""
        connection.sock = timed
        is_reusable = False
        try:
            is_sent = _write(connection, request, timed)
            with connection.getresponse() as response:
                _skip_interim_replies(response)
                reply = _read(response, request.max_reply_bytes)
            is_final = reply.status >= 200  # after a 101, the peer no longer speaks HTTP
            is_closing = response.will_close or request.headers.get("Connection") == "close"
            is_reusable = is_sent and is_final and reply.is_whole and not is_closing
            return reply
        finally:
            if is_reusable:
                self._pool.keep(origin, timed.sock)
            else:
                timed.sock.close()


def _connection(netloc: str, tls: ssl.SSLContext | None) -> http.client.HTTPConnection:
    """It only writes and parses HTTP. It is given a socket, and never opens one."""
    if tls:
        return http.client.HTTPSConnection(netloc, context=tls, blocksize=BLOCK_BYTES)
    return http.client.HTTPConnection(netloc, blocksize=BLOCK_BYTES)


def _write(
    connection: http.client.HTTPConnection, request: HttpRequest, timed: TimedSocket
) -> bool:
    """Whether the peer took all of it."""
    url = urlsplit(request.url)
    target = (url.path or "/") + (f"?{url.query}" if url.query else "")
    headers = {name: _one_line(value) for name, value in request.headers.items()}
    is_chunked = any(name.lower() == "transfer-encoding" for name in headers)  # as some uploads are
    try:
        connection.request(request.method, target, request.body, headers, encode_chunked=is_chunked)
        timed.send_gathered()
    except _HUNG_UP:  # it may have answered without reading the body
        return False
    return True


def _one_line(value: str | bytes) -> bytes:
    return (to_bytes(value) if isinstance(value, str) else value).translate(_BREAKS_TO_SPACES)


def _skip_interim_replies(response: http.client.HTTPResponse) -> None:
    """The real answer follows a 102 or a 103, and http.client skips only a 100."""
    while 102 <= response.status < 200:
        response.headers = None  # type: ignore[assignment]
        response.begin()


def _read(response: http.client.HTTPResponse, max_bytes: int) -> HttpReply:
    """Piece by piece, so that what came before a failure is kept."""
    body = bytearray()
    is_whole = False
    with suppress(OSError, http.client.HTTPException):
        while len(body) <= max_bytes:
            piece = response.read1(min(BLOCK_BYTES, max_bytes + 1 - len(body)))
            if not piece:
                is_whole = not response.length  # what Content-Length still promises
                break
            body += piece
    return HttpReply(response.status, response.headers, bytes(body[:max_bytes]), is_whole)


@cache
def system_tls_context() -> ssl.SSLContext:
    """Loading the CA bundle is slow, so a function that will need it can call this at init."""
    return ssl.create_default_context()


# For every host but AWS's own APIs, which transport.py serves with the SDK's CA bundle.
web = Client(system_tls_context, Clock())


def send_delivery(
    signed: "SignedRequest",
    seconds: float,
    keep_connection: bool = True,
    when_ready: Callable[[], None] | None = None,
) -> HttpReply:
    """To an app. It may arrive twice, as any delivery may: each copy carries the same key.

    An idle connection would block an app that serves only one at a time.
    """
    headers = signed.headers if keep_connection else {**signed.headers, "Connection": "close"}
    url = signed.url or ""
    body = signed.body or None
    request = HttpRequest(signed.method, url, headers, body, keep_connection, when_ready=when_ready)
    return web.send(request, seconds)
