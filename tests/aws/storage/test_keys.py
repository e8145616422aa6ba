"""Distinct events are never merged, and what the release stored still stops a repeat."""

import hashlib

import pytest

from testkit.senders import NOW, compact, deliver
from testkit.world import DUPLICATE, QUEUED, World


def post_event(kind):
    return {"body": compact({"event": kind, "data": {"id": "post_1"}})}


def workflow(at):
    return {"body": b'{"vid":7}', "now": at}


@pytest.mark.parametrize(
    ("name", "one", "other"),
    [
        ("github", {"body": b'{"installation":1}'}, {"body": b'{"installation":2}'}),
        ("socialapi", post_event("post.scheduled"), post_event("post.published")),
        ("socialapi", *({"headers": {"X-SocialAPI-Delivery": each}} for each in "12")),
        ("hubspot", workflow(NOW), workflow(NOW + 1)),
        ("acrity", *({"headers": {"X-ACR-Delivery": None, "X-ACR-Event": each}} for each in "ab")),
    ],
)
def test_both_are_queued_and_each_once(name, one, other):
    guard = "true" if name == "github" else "false"
    world = World(f'[sources.{name}]\nscheme = "{name}"\nreplay_guard = {guard}').store(name)
    outcomes = [world.send(name, **each) for each in (one, other, other, one)]
    assert outcomes == [QUEUED, QUEUED, DUPLICATE, DUPLICATE]
    world.aws.failing = {"put_item"}  # their keys do not depend on the table, or on the order
    for each in (other, one):
        world.send(name, **each)
    first, second, *again = (each.key for each in world.queued)
    assert first != second
    assert again == [second, first]


def test_a_second_hooks_copy_does_not_wait_for_the_firsts(world):
    ordinary, seen = world.store("github").aws.around, []

    def around(name, parameters, apply):
        if name == "send_message" and not seen:
            seen.append(None)
            seen.append(world.send("github", body=b"the other hook's"))
        return ordinary(name, parameters, apply)

    world.aws.around = around
    assert (world.send("github"), seen[1]) == (QUEUED, QUEUED)


def test_an_equal_body_after_the_retention_has_a_key_of_its_own():
    world = World('[sources.acs]\nscheme = "acs"\nretention_seconds = 60').store("acs")
    assert [world.send("acs"), world.send("acs")] == [QUEUED, DUPLICATE]
    world.clock.sleep(61)
    assert world.send("acs") == QUEUED
    assert len({each.key for each in world.queued}) == 2


@pytest.mark.parametrize(
    ("name", "spelt"),
    [
        ("github", b"github:id:36:" + deliver("github").headers["X-GitHub-Delivery"].encode()),
        ("socialapi", b"socialapi:id:5:cmt_1"),
        ("acs", b"acs:body:0::%d:%s" % (len(deliver("acs").body), deliver("acs").body)),
    ],
)
def test_an_item_of_the_release_stops_a_repeat(world, name, spelt):
    pk = hashlib.sha256(spelt).hexdigest()
    times = {"committed_at": {"N": str(NOW - 5)}, "expires_at": {"N": str(NOW + 5)}}
    world.aws.items[pk] = {"pk": {"S": pk}, **times}
    assert world.store(name).send(name) == DUPLICATE


@pytest.mark.parametrize(
    "old", ['delivery_id = "{json:action}"', 'dedup_key = "{signed}"', 'delivery_id = ""']
)
def test_formerly_finds_what_the_scheme_stored_before_it_changed(old):
    own = '[sources.acs]\nscheme = "acs"\n[schemes.acs]\nextends = "acs"\n'
    world, body = World(own + old).store("acs"), b'{"action":"a","id":1}'
    world.send("acs", body=body)
    new = World(f'{own}dedup_key = "{{json:id}}"\nformerly = {{ {old} }}', aws=world.aws)
    assert [new.send("acs", body=body), new.send("acs", body=b'{"id":2}')] == [DUPLICATE, QUEUED]
