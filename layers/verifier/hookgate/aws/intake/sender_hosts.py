"""Requests to a sender's own host: for a public key, or to confirm a subscription."""

from hookgate.aws.runtime import http

FETCH_SECONDS = 3


def fetch_over_https(url: str) -> bytes:
    """Raises OSError, unless it gets a whole 200."""
    if not url.startswith("https://"):
        raise ConnectionError
    request = http.HttpRequest("GET", url, {"User-Agent": "hookgate"}, is_repeatable=True)
    reply = http.web.send(request, FETCH_SECONDS)
    if reply.status != 200 or not reply.is_whole:
        raise ConnectionError
    return reply.body
