"""Requests built to be costly, at any size. The tests cap their memory; `make bench` times them."""

from collections.abc import Callable

from hookgate import SignedRequest
from testkit.senders import FORM, SEED, b64, deliver

LIMIT = 4 * 2**20
MULTIPART = {"Content-Type": "multipart/form-data; boundary=b"}
URL = "https://hooks.example.com/webhooks/twilio"


def _stripe(body):
    return "stripe", deliver("stripe", body=body), "queued"


def _mailgun(body, headers=None):
    return "mailgun", SignedRequest(headers or {}, body, None, "POST"), "signature_missing"


def _twilio(body, outcome):
    headers = {**FORM, "X-Twilio-Signature": b64(SEED[:20])}
    return "twilio", SignedRequest(headers, body, URL, "POST"), outcome


def _signatures(size):
    honest = deliver("stripe").headers["Stripe-Signature"]
    header = f"v1={'0' * 64}," * (size // 68) + honest
    return "stripe", deliver("stripe", headers={"Stripe-Signature": header}), "queued"


def _token_header(size):
    header = b64(b"[%s[]]" % (b"[[]]," * (size * 3 // 20 - 20))).rstrip("=")
    token = f"{header}.e30.AAAA"
    return "monday", deliver("monday", headers={"Authorization": token}), "signature_malformed"


def _batch(size):
    items = b",".join([b'{"a":"%s"}' % (b"x" * 30)] * (size // 40))
    return "hubspot", deliver("hubspot", body=b"[%s]" % items), "queued"


# Each gives a source, a request of about that size, and the outcome that it must have.
HOSTILE: dict[str, Callable[[int], tuple[str, SignedRequest, str]]] = {
    "plain text": lambda size: _stripe(b'{"a":"%s"}' % (b"x" * (size - 8))),
    "control bytes": lambda size: _stripe(b"\x01" * size),
    "one wide character": lambda size: _stripe('["\U0001f389%s"]'.encode() % (b"x" * (size - 8))),
    "deep nesting": lambda size: _stripe(b"[" * size),
    "many values": lambda size: _stripe(b"[%s1]" % (b"{}," * (size // 3 - 1))),
    "many keys": lambda size: _stripe(
        b'{%s"id":1}' % b"".join(b'"%08d":"%08d",' % (n, n) for n in range(size // 22 - 1))
    ),
    "huge number": lambda size: _stripe(b'{"id":%s}' % (b"9" * (size - 7))),
    "huge ID": lambda size: _stripe(b'{"id":"%s"}' % (b"\\ud800" * (size // 6 - 2))),
    "huge batch": _batch,
    "many signatures": _signatures,
    "unsigned token": _token_header,
    "unsigned nesting": lambda size: _mailgun(b'{"a":' * (size // 5)),
    "unsigned parts": lambda size: _mailgun(b"--b\r\n\r\n\r\n" * (size // 9), MULTIPART),
    "unsigned form": lambda size: _twilio(b"a=1&" * (size // 4), "signed_field_missing"),
    "unsigned escapes": lambda size: _twilio(b"%41" * (size // 3), "signature_mismatch"),
}
