"""One HTTP request to a host outside AWS's APIs: no redirect, and bounded in time and size."""

import http.client
import re
import socket
import ssl
import threading
from contextlib import closing, suppress
from email.utils import parsedate_to_datetime
from functools import cache
from typing import NamedTuple
from urllib.parse import urlsplit

from hookgate.signing.request import to_bytes
from hookgate.signing.signer import SignedRequest

MAX_REPLY_BYTES = 64 << 10


class WebReply(NamedTuple):
    status: int
    retry_after: str = ""
    body: bytes | None = None  # None if it was too long, or was cut short

    @property
    def is_success(self) -> bool:
        return 200 <= self.status < 300

    def wait(self, now: float) -> float:
        """The seconds that Retry-After asks for, in either of its forms."""
        with suppress(ValueError, OverflowError):
            if self.retry_after.isdecimal():
                return float(self.retry_after)
            return parsedate_to_datetime(self.retry_after).timestamp() - now
        return 0


def send(request: SignedRequest, seconds: float) -> WebReply:
    """One attempt, with no redirect. Raises OSError, and TimeoutError after `seconds` in all."""
    url = urlsplit(request.url or "")
    connection = (
        http.client.HTTPSConnection(url.netloc, timeout=seconds, context=_tls())
        if url.scheme == "https"
        else http.client.HTTPConnection(url.netloc, timeout=seconds)
    )
    sockets: list[socket.socket] = []
    is_late = threading.Event()

    def cut_off() -> None:  # a socket's own timeout starts again with every byte that drips in
        is_late.set()
        for each in sockets:
            with suppress(OSError):
                socket.socket.shutdown(each, socket.SHUT_RDWR)

    timer = threading.Timer(seconds, cut_off)
    timer.daemon = True
    timer.start()
    try:
        with closing(connection):
            connection.connect()
            sockets.append(connection.sock)
            return _exchange(connection, request, is_late)
    except (OSError, http.client.HTTPException) as error:
        if is_late.is_set():
            raise TimeoutError from None
        raise (error if isinstance(error, OSError) else ConnectionError()) from None
    finally:
        timer.cancel()


def _exchange(
    connection: http.client.HTTPConnection, request: SignedRequest, is_late: threading.Event
) -> WebReply:
    if is_late.is_set():
        raise TimeoutError
    url = urlsplit(request.url or "")
    headers = {k: re.sub(rb"[\0\r\n]", b" ", to_bytes(v)) for k, v in request.headers.items()}
    target = (url.path or "/") + (f"?{url.query}" if url.query else "")
    with suppress(BrokenPipeError, ConnectionResetError):  # it may have answered without reading
        connection.request(request.method, target, request.body or None, headers)
    with connection.getresponse() as reply:
        if is_late.is_set():  # the headers were cut short
            raise TimeoutError
        body = None
        with suppress(OSError, http.client.HTTPException):
            start = reply.read(MAX_REPLY_BYTES + 1)
            is_whole = len(start) <= MAX_REPLY_BYTES and not (reply.length or is_late.is_set())
            body = start if is_whole else None
        return WebReply(reply.status, reply.headers.get("retry-after", "").strip(), body)


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()
