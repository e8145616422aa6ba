"""Post a message to a web app, freshly signed. The router and the command line share this."""

import http.client
import re
import socket
import ssl
import threading
from collections.abc import Mapping
from contextlib import closing, suppress
from email.utils import parsedate_to_datetime
from functools import cache
from typing import NamedTuple
from urllib.parse import urlsplit

from hookgate.aws.message import Message
from hookgate.config.schemes import get_scheme
from hookgate.config.sources import Source
from hookgate.signing.request import to_bytes
from hookgate.signing.scheme import Scheme
from hookgate.signing.secret import Secret
from hookgate.signing.signer import Draft, SignedRequest, sign_draft

MAX_REPLY_BYTES = 64 << 10
# These describe the first hop, or are ours to set.
_NOT_PASSED_ON = re.compile(
    r"host|connection|keep-alive|te|trailer|upgrade|expect|via|forwarded|content-length"
    r"|(transfer|accept)-encoding|(proxy|x-forwarded|x-amzn)-.*|x-hookgate-(?!test$).*"
)


class AppReply(NamedTuple):
    status: int
    retry_after: str = ""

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


def signing_scheme(sender: Source | None) -> Scheme:
    return sender.scheme if sender else get_scheme("standard-webhooks")


def sign_message(
    message: Message, url: str, secret: Secret, sender: Source | None, now: float
) -> SignedRequest:
    """As `sender` would, or else by Standard Webhooks, with the key as the ID."""
    headers = {
        name: value
        for name, value in message.headers.items()
        if re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII)
        and not _NOT_PASSED_ON.fullmatch(name)
    }
    headers |= {"x-hookgate-key": message.key, "x-hookgate-source": message.source}
    if query := message.query or message.unsigned_query:
        url += f"{'&' if '?' in url else '?'}{query}"
    constants: Mapping[str, str] = sender.constants if sender else {}
    if sender and sender.secret_header and (token := secret.token("secret_header")):
        headers[sender.secret_header] = token
    draft = Draft(headers, message.body, url, message.method, constants, keep_body=True)
    scheme = signing_scheme(sender)
    delivery_id = message.delivery_id if sender else message.key
    if scheme.delivery_id and scheme.delivery_id.fields[0].kind != "header":
        delivery_id = None  # it is where the sender put it
    return sign_draft(scheme, secret.text, draft, now, delivery_id, None)


def post(request: SignedRequest, seconds: float) -> AppReply:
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
) -> AppReply:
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
        with suppress(OSError, http.client.HTTPException):  # the status is all that counts
            reply.read(MAX_REPLY_BYTES)
        return AppReply(reply.status, reply.headers.get("retry-after", "").strip())


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()
