"""What a request may cost, for every scheme. `make bench` does the same at the full size."""

import tracemalloc

import pytest

from hookgate import SignedRequest, get_scheme
from hookgate.config import event_filter
from hookgate.signing.reading import field_template, request
from hookgate.signing.verifying.blocks import each_item
from hookgate_cli.sending.gateway_event import gateway_event
from testkit.costly import ALL_SCHEMES, awkward_secrets, costly_requests, world_for
from testkit.hostile import LIMIT
from testkit.senders import NOW, compact
from testkit.world import QUEUED, World

SCALE = 32
FIXED_BYTES = 1 << 19  # for the thousand headers, which do not shrink


def traced(world, event):
    tracemalloc.start()
    try:
        return world.receive(event), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ALL_SCHEMES)
@pytest.mark.thorough
def test_memory_follows_size(name, monkeypatch):
    for module, limit in ((request, "MAX_JSON_MARKS"), (field_template, "MAX_REPEATED")):
        monkeypatch.setattr(module, limit, getattr(module, limit) // SCALE)
    world = world_for(name)
    world.send(name)  # so that imports do not count
    for title, sent in costly_requests(world.sources[name], LIMIT // SCALE):
        answer, peak = traced(world, gateway_event(name, sent, NOW))
        assert answer.outcome[1] not in ("internal_error", "config_invalid", "body_too_large"), (
            title
        )
        assert peak < 16 * LIMIT // SCALE + FIXED_BYTES, title


@pytest.mark.parametrize(("secret", "body"), list(awkward_secrets(300)), ids=range(3))
def test_an_awkward_secret_is_removed_from_among_near_misses(secret, body):
    world = World().store("token", secret)
    sent = SignedRequest({"X-Hookgate-Token": secret}, body + b" " + secret.encode(), None, "POST")
    assert world.post("token", sent).outcome == QUEUED
    assert world.queued[0].body == body + b" [removed]"


def test_a_batch_has_a_limit():
    world = World().store("microsoft-graph", "s")
    outcomes = [
        world.send("microsoft-graph", body=compact({"value": [{"clientState": "s"}] * count}))
        for count in (each_item.MAX_ITEMS, each_item.MAX_ITEMS + 1)
    ]
    assert outcomes == [QUEUED, (401, "field_mismatch")]


def test_a_type_that_is_too_long_to_match_is_kept():
    world = World('[sources.stripe]\nscheme = "stripe"\nevents = ["a.b"]').store("stripe")
    outcomes = [
        world.send("stripe", body=compact({"id": str(more), "type": "x" * (length + more)}))[1]
        for length, more in ((event_filter.MAX_NAMES_LENGTH, 0), (event_filter.MAX_NAMES_LENGTH, 1))
    ]
    assert outcomes == ["filtered", "queued"]


@pytest.mark.parametrize(("place", "field"), [("form:k", b"k=&"), ("json:k", b'"k":1,')])
def test_a_body_that_repeats_the_secrets_place(place, field):
    scheme = (
        f'signature = "{{header:X-K|{place}}}"\nalgorithm = "token"\nallow_unsigned_body = true'
    )
    world = World(f'[schemes.own]\n{scheme}\n[sources.own]\nscheme = "own"').store("own", "s")
    sent = SignedRequest({"X-K": "s"}, field * (LIMIT // 4 // len(field)), None, "POST")
    answer, peak = traced(world, gateway_event("own", sent, NOW))
    assert (answer.outcome, peak < 16 * LIMIT // 4) == (QUEUED, True)


def test_a_name_that_every_event_of_a_batch_shares_is_matched_once():
    changes = [{"field": "messages"}] * 3000
    body = compact({"object": "x" * 30_000, "entry": [{"changes": changes}]})
    names = event_filter.names_of_each_event(get_scheme("meta"), request.Request({}, body))
    assert (len(names), "messages" in names[0]) == (1, True)
