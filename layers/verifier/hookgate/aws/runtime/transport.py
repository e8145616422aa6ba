"""Plugs http.py in under the SDK. The SDK still signs, serialises, retries and parses.

Its own HTTP layer loads the CA bundle for each connection, and cannot be given a deadline for one
call. If anything unforeseen happens here, the SDK's own layer takes over for good, so an update
of Lambda's runtime costs speed and nothing else.
"""

import io
import math
import os
import ssl
import time
from collections.abc import Iterator
from contextvars import ContextVar
from functools import cache
from typing import Any

from botocore.awsrequest import AWSResponse
from botocore.exceptions import ConnectionClosedError, ReadTimeoutError
from botocore.httpsession import get_cert_path

from hookgate.aws.runtime import http
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.shortcuts import note_fallback

# When the call that is under way must be given up, by time.time().
call_deadline: ContextVar[float] = ContextVar("call_deadline", default=math.inf)

MAX_REPLY_BYTES = 32 << 20  # above any reply, and any object that we store


@cache
def tls_context() -> ssl.SSLContext:
    return ssl.create_default_context(cafile=os.environ.get("AWS_CA_BUNDLE") or get_cert_path(True))


class _Body(io.BytesIO):
    """The SDK streams most replies from this, and hands that of GetObject on as a file."""

    def stream(self, *_: object, **__: object) -> Iterator[bytes]:
        yield self.getvalue()


class Transport:
    """Stands in for one SDK client's HTTP session."""

    def __init__(self, sdks_own: Any, read_seconds: float) -> None:
        self._sdks_own = sdks_own
        self._read_seconds = read_seconds
        self._client = http.Client(tls_context, Clock())
        self._is_trusted = True

    def __getattr__(self, name: str) -> Any:
        return getattr(self._sdks_own, name)

    def send(self, request: Any) -> Any:
        try:
            if self._is_trusted:
                return self._send(request)
        except ssl.SSLCertVerificationError as error:
            note_fallback("transport", error)
            self._is_trusted = False  # the SDK may be set to trust another bundle; let it judge
        except TimeoutError:
            raise ReadTimeoutError(endpoint_url=request.url) from None
        except OSError:
            raise ConnectionClosedError(endpoint_url=request.url) from None
        except Exception as error:
            note_fallback("transport", error)
            self._is_trusted = False
        if hasattr(request.body, "seek"):
            request.body.seek(0)
        return self._sdks_own.send(request)

    def get(self, url: str, headers: dict[str, str]) -> http.HttpReply:
        """For a request that the caller has signed. It is tried once."""
        request = http.HttpRequest("GET", url, headers, None, True, MAX_REPLY_BYTES)
        return self._client.send(request, math.inf, self._read_seconds)

    def _send(self, request: Any) -> AWSResponse:
        ours = http.HttpRequest(
            request.method,
            request.url,
            {k: v for k, v in request.headers.items() if k.lower() != "expect"},
            request.body,
            is_repeatable=True,  # the SDK, too, sends any call again when its connection breaks
            max_reply_bytes=MAX_REPLY_BYTES,
        )
        reply = self._client.send(ours, call_deadline.get() - time.time(), self._read_seconds)
        if not reply.is_whole:
            raise TimeoutError if time.time() >= call_deadline.get() else ConnectionError
        headers = reply.headers.items()
        body = _Body(reply.body)
        response = AWSResponse(request.url, reply.status, headers, body)  # type: ignore[arg-type]
        response.content  # noqa: B018 - read here, where a changed SDK is caught
        return response
