"""Distinct events are never merged, and what the release stored still stops a repeat."""

import hashlib
from hashlib import sha256

import pytest

from hookgate import SignedRequest
from testkit.senders import NOW, compact, deliver
from testkit.world import DUPLICATE, QUEUED, World
from tests.support.own_scheme import mac, toml_of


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


WEEK = 7 * 86400

TIMES = {"committed_at": {"N": str(NOW)}, "expires_at": {"N": str(NOW + WEEK)}}

URL = "https://hooks.example.com/webhooks/s"

BATCH = """
block = "each-item"
each = "items[]"
signature = "{json:sig}"
signed = "{json:id}"
allow_unsigned_body = true
"""

EACH_ID = BATCH + 'delivery_id = "{json:items[].id}"\n'


def digest(scope, kind, *parts):
    text = f"{scope}:{kind}" + "".join(f":{len(part)}:{part}" for part in parts)
    return sha256(text.encode("latin-1")).hexdigest()


def world_with(options, aws=None):
    return World(toml_of(options), aws=aws).store("s")


def send(world, body="{}", query="", signed=None, **headers):
    headers["Sig"] = mac(body if signed is None else signed)
    return world.post("s", SignedRequest(headers, body.encode(), URL + query, "POST")).outcome


def batch(*ids):
    return compact({"items": [{"id": str(each), "sig": mac(str(each))} for each in ids]}).decode()


def item(world, pk):
    return {name: value for name, value in world.aws.items[pk].items() if name != "pk"}


def of_period(key):
    return digest(key, "period", str(NOW // WEEK))


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ('delivery_id = "{json:[].id}"', digest("s", "id", "a,b")),
        (
            'delivery_id = "{json:[].id}"\ndedup_key = "{header:Kind}/{json:[].id}"',
            digest("s", "fields", "made", "/", "a,b"),
        ),
    ],
)
def test_a_key_from_the_id_or_from_fields(options, key):
    world = world_with(options)
    assert send(world, '[{"id":"a"},{"id":"b"}]', Kind="made") == QUEUED
    assert (world.queued[0].key, item(world, key)) == (key, TIMES)


def test_an_id_is_no_fallback_for_a_dedup_key_that_is_absent():
    world = world_with('delivery_id = "{header:Id}"\ndedup_key = "{json:absent}"')
    assert [send(world, "1", Id="a"), send(world, "2", Id="a")] == [QUEUED, QUEUED]


@pytest.mark.parametrize(
    ("options", "body", "signed", "query"),
    [
        ('event_type = "{json:kind}"', '{"kind":"a"}', None, ""),
        ('signed = "{url}{body}"', "{}", URL + "?a=1&token=t{}", "a=1&token=t"),
    ],
    ids=["an unsigned query", "a signed query"],
)
def test_a_key_from_the_body(options, body, signed, query):
    world, pk = world_with(options), digest("s", "body", query, body)
    assert send(world, body, "?a=1&token=t", signed) == QUEUED
    assert world.queued[0].key == of_period(pk)
    assert item(world, pk) == {**TIMES, "message_key": {"S": of_period(pk)}}


def test_with_no_body_the_item_is_the_querys_and_the_headers_tell_events_apart():
    world = world_with("")
    outcomes = [send(world, "", "?a=1&token=t", State=each) for each in ("on", "off", "on")]
    assert outcomes == [QUEUED, QUEUED, DUPLICATE]
    assert digest("s", "body", "a=1", "") in world.aws.items


def test_a_type_in_a_header_tells_equal_bodies_apart():
    world = world_with('event_type = "{header:Kind}"')
    send(world, Kind="made")
    assert world.queued[0].key == of_period(
        digest(digest("s", "body", "", "{}"), "variant", "made")
    )


def test_a_second_event_under_one_id_is_listed_beside_the_first():
    world = world_with('delivery_id = "{header:Id}"\ndistinct_by = "{body}"')
    assert [send(world, body, Id="a") for body in "12"] == [QUEUED, QUEUED]
    first = digest("s", "id", "a")
    one, two = (digest(first, "variant", body) for body in "12")
    assert [each.key for each in world.queued] == [one, two]
    assert item(world, first) == {**TIMES, "variant": {"S": one}, "message_key": {"S": one}}
    assert item(world, two) == {**TIMES, "variant": {"S": two}}
    listed = {"siblings": {"SS": [two]}, "expires_at": TIMES["expires_at"]}
    assert item(world, f"siblings#{first}") == listed


def test_a_delivery_with_no_identity_gets_a_random_key_and_no_item():
    world = world_with("equal_bodies_are_distinct = true")
    assert [send(world), send(world)] == [QUEUED, QUEUED]
    one, other = (each.key for each in world.queued)
    assert (one != other, len(one)) == (True, 64)
    assert list(world.aws.items) == ["networks#s"]


def test_a_spent_signature_is_bound_to_the_body_the_id_and_the_type():
    options = 'delivery_id = "{header:Id}"\nevent_type = "{header:Kind|query:kind}"\n'
    world, key = world_with(options + "replay_guard = true"), digest("s", "id", "a")
    assert send(world, "{}", "?kind=q", Id="a", Kind="h") == QUEUED
    body = sha256(b"{}")
    spent = digest("s", "guard", body.digest().decode("latin-1"))
    use = digest("s", "use", body.hexdigest(), "", "a", "h", "q")
    assert item(world, spent) == {**TIMES, "bound_to": {"S": use}}
    more = {"body_digest": {"S": body.hexdigest()}, "other_key": {"S": spent}}
    assert item(world, key) == TIMES | more


def test_under_the_guard_a_delivery_with_no_identity_is_known_by_its_use():
    world = world_with("equal_bodies_are_distinct = true\nreplay_guard = true")
    send(world)
    assert digest("s", "use", sha256(b"{}").hexdigest(), "") in world.aws.items


@pytest.mark.parametrize("body", ["1", "2"], ids=["the first event", "another under its ID"])
def test_a_former_key_stops_a_repeat_until_it_expires(body):
    before = 'delivery_id = "{header:Id}"\ndistinct_by = "{body}"\n'
    old = world_with(before)
    assert [send(old, each, Id="a") for each in "12"] == [QUEUED, QUEUED]
    formerly = "".join(f"formerly.{line}\n" for line in before.splitlines())
    new = world_with('delivery_id = "new-{header:Id}-{body}"\n' + formerly, old.aws)
    assert [send(new, body, Id="a"), send(new, "3", Id="a")] == [DUPLICATE, QUEUED]
    new.clock.sleep(WEEK)
    assert send(new, body, Id="a") == QUEUED


def test_a_former_key_from_the_body_stops_a_repeat():
    old = world_with('dedup_key = "{json:absent}"')
    send(old, Id="a")
    new = world_with('dedup_key = "{header:Id}"\nformerly.dedup_key = "{json:absent}"', old.aws)
    assert send(new, Id="a") == DUPLICATE


def test_a_lease_on_a_former_key_stops_nothing():
    world = world_with('delivery_id = "new-{header:Id}"\nformerly.delivery_id = "{header:Id}"')
    world.aws.items[digest("s", "id", "a")] = {"expires_at": {"N": str(NOW + 30)}}
    assert send(world, Id="a") == QUEUED


def test_a_batch_records_its_members():
    world = world_with(EACH_ID)
    assert send(world, batch("b", "a")) == QUEUED
    members = sorted(digest("s", "id", each) for each in "ab")
    assert item(world, digest("s", "id", "a,b")) == {**TIMES, "members": {"SS": members}}
    assert [item(world, each) for each in members] == [TIMES, TIMES]


@pytest.mark.parametrize(("size", "expected"), [(20, DUPLICATE), (21, QUEUED)])
def test_members_are_recorded_for_a_batch_of_up_to_twenty(size, expected):
    world = world_with(EACH_ID)
    assert [send(world, batch(*range(size))), send(world, batch(0))] == [QUEUED, expected]


@pytest.mark.parametrize(
    "options",
    [
        BATCH + 'delivery_id = "{header:Id}"',
        EACH_ID + 'distinct_by = "{json:items[].id}"',
        BATCH + 'delivery_id = "{json:items[].id.absent}"',
        BATCH + 'delivery_id = "{json:items[].id.absent}"\nequal_bodies_are_distinct = true',
    ],
    ids=["an unsigned ID", "a variant", "the body", "nothing"],
)
def test_members_are_recorded_only_if_a_signed_id_alone_names_each(options):
    world = world_with(options)
    assert send(world, batch("a", "b"), Id="1") == QUEUED
    assert not any("members" in each for each in world.aws.items.values())
