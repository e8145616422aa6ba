"""The honest requests that seeds are made from, and the sources that accept them."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

from hookgate import Sources
from hookgate.aws.gateway import read_event
from hookgate.signing.reading.request import Request
from hookgate_cli.sending.gateway_event import gateway_event
from testkit.senders import DECLARED, NOW, SEED, SENDERS, declared, deliver
from testkit.senders.keys import apple_chain, certificate_pem

EVENTS = Path(__file__).parents[2] / "events"
CERTIFICATE = certificate_pem(SEED)


def honest_event(name, **options):
    return gateway_event(name, deliver(name, **options), NOW)


def sample_events():
    """One from each sender, and those in events/, which another secret signed and so are forged."""
    files = [json.loads(path.read_text()) for path in sorted(EVENTS.glob("*.json"))]
    return [honest_event(name) for name in SENDERS | DECLARED] + files


def request_in(sample):
    event = read_event(sample, NOW)
    return Request(event.headers, event.body(), event.full_url())


def sample_requests():
    return [(each["pathParameters"]["source"], request_in(each)) for each in sample_events()]


def sample_sources():
    """One for each sender. Our own root certificate stands in for Apple's."""
    configured = Sources(f"builtin_sources = true\n{declared.SOURCES}".encode())
    sources = {name: configured[name] for name in SENDERS | DECLARED}
    apple, root = sources["app-store"], hashlib.sha256(apple_chain(SEED)[2]).hexdigest()
    signatures = tuple(replace(each, trusted_roots=(root,)) for each in apple.scheme.signatures)
    sources["app-store"] = replace(apple, scheme=replace(apple.scheme, signatures=signatures))
    return sources


def published_key(url, again=False):
    """Stands in for every sender's host, so nothing is fetched."""
    is_one = url.endswith(".pem") or "/certs/" in url
    return (CERTIFICATE if is_one else json.dumps({"sample": CERTIFICATE})).encode()
