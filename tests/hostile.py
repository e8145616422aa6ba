"""Requests built to be costly, at any size. The tests cap their memory; `make bench` times them."""

import time

from hookgate import SignedRequest
from hookgate_cli.gateway_event import gateway_event
from tests.senders import FORM, NOW, SEED, b64, deliver
from tests.world import World

LIMIT = 4 * 2**20
URL = "https://hooks.example.com/webhooks/twilio"


def _stripe(body):
    return "stripe", deliver("stripe", body=body), "queued"


def _mailgun(body):
    return "mailgun", SignedRequest({}, body, None, "POST"), "signature_missing"


def _twilio(body, outcome):
    headers = {**FORM, "X-Twilio-Signature": b64(SEED[:20])}
    return "twilio", SignedRequest(headers, body, URL, "POST"), outcome


def _signatures(size):
    honest = deliver("stripe").headers["Stripe-Signature"]
    header = f"v1={'0' * 64}," * (size // 68) + honest
    return "stripe", deliver("stripe", headers={"Stripe-Signature": header}), "queued"


def _batch(size):
    items = b",".join([b'{"a":"%s"}' % (b"x" * 30)] * (size // 40))
    return "hubspot", deliver("hubspot", body=b"[%s]" % items), "queued"


# Each gives a source, a request of about that size, and the outcome that it must have.
HOSTILE = {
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
    "unsigned nesting": lambda size: _mailgun(b'{"a":' * (size // 5)),
    "unsigned form": lambda size: _twilio(b"a=1&" * (size // 4), "signed_field_missing"),
    "unsigned escapes": lambda size: _twilio(b"%41" * (size // 12), "signature_mismatch"),
}


def milliseconds(case, size):
    source, request, _ = HOSTILE[case](size)
    event, world = gateway_event(source, request, NOW), World().store(source)
    began = time.process_time()
    world.receive(event)
    return (time.process_time() - began) * 1000


if __name__ == "__main__":
    print(f"\n{'Hostile requests, best of 5, CPU ms':<38}{'1 MiB':>10}{'2 MiB':>10}{'4 MiB':>10}")
    for case in HOSTILE:
        best = [min(milliseconds(case, LIMIT // part) for _ in range(5)) for part in (4, 2, 1)]
        print(f"{case:<38}" + "".join(f"{each:>10.0f}" for each in best))
