"""Requests to a sender's own host: for a public key, or to confirm a subscription."""

FETCH_SECONDS = 3


def fetch_over_https(url: str) -> bytes:
    """Raises OSError, unless it gets a whole 200."""
    from hookgate.aws.runtime import web  # an HMAC source never needs it
    from hookgate.signing.signer import SignedRequest

    if not url.startswith("https://"):
        raise ConnectionError
    reply = web.send(SignedRequest({"User-Agent": "hookgate"}, b"", url, "GET"), FETCH_SECONDS)
    if reply.status != 200 or reply.body is None:
        raise ConnectionError
    return reply.body
