"""`token`: for senders that can only send a fixed secret."""

import json
from urllib.parse import quote

import pytest

from hookgate import SignedRequest
from testkit.senders import b64
from testkit.world import DUPLICATE, MISMATCH, QUEUED, World

SECRET = "a+long/secret:with=marks"
URL = "https://hooks.example.com/webhooks/own"
WAYS = {
    "query": lambda secret: ({}, f"?a=1&token={quote(secret, safe='')}"),
    "escaped name": lambda secret: ({}, f"?%74oken={quote(secret, safe='')}"),
    "bearer": lambda secret: ({"Authorization": f"Bearer {secret}"}, ""),
    "lower case": lambda secret: ({"Authorization": f"bearer {secret}"}, ""),
    "basic": lambda secret: ({"Authorization": "Basic " + b64(f"anyone:{secret}".encode())}, ""),
    "no user": lambda secret: ({"Authorization": "Basic " + b64(f":{secret}".encode())}, ""),
    "header": lambda secret: ({"X-Hookgate-Token": secret, "Authorization": "Bearer theirs"}, ""),
}


def own(options=""):
    return World(f'[sources.own]\nscheme = "token"\narchive = true\n{options}').store("own", SECRET)


def post(world, way="header", secret=SECRET, body=b"{}", **more):
    headers, query = WAYS[way](secret)
    return world.post("own", SignedRequest(headers | more, body, URL + query, "POST"))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("is_empty", [False, True])
def test_each_way_gets_in_and_the_secret_is_kept_nowhere(way, is_empty):
    world, echo = own(), URL + WAYS[way](SECRET)[1]
    body = b"" if is_empty else json.dumps({"callback": echo}).encode()
    assert post(world, way, SECRET[:-1], body).outcome == MISMATCH
    answer = post(world, way, SECRET, body, Referer=echo)
    assert answer.outcome == QUEUED
    kept = f"{world.aws.messages} {world.aws.objects} {world.aws.items} {vars(answer.report)}"
    assert not any(part in kept for part in ("long", b64(f":{SECRET}".encode())[4:12]))


@pytest.mark.parametrize(
    "echo",
    [
        quote(SECRET),
        quote(SECRET, safe="").lower(),
        SECRET.replace("/", "\\/"),
        b64(f":{SECRET}".encode()),
    ],
)
def test_it_is_removed_however_the_sender_spells_it(echo):
    world = own()
    post(world, "no user", body=f"<{echo}>".encode(), Referer=echo)
    assert (world.queued[0].body, world.queued[0].headers["referer"]) == (
        b"<[removed]>",
        "[removed]",
    )


def test_a_short_secret_is_removed_only_from_a_url():
    world = own().store("own", "acme-production")
    post(world, "query", "acme-production", b"acme-production/api ?token=acme-production")
    assert world.queued[0].body == b"acme-production/api ?token=[removed]"


@pytest.mark.parametrize(
    "authorization",
    [None, "Bearer", "Basic !", "Basic " + b64(SECRET.replace(":", "").encode()), "Basic /w=="],
)
def test_without_it_nothing_gets_in(authorization):
    headers = {"Authorization": authorization} if authorization else {}
    answer = own().post("own", SignedRequest(headers, b"{}", URL, "POST"))
    assert answer.outcome == (401, "signature_missing")


def test_equal_bodies_are_distinct_unless_the_source_names_an_id():
    for options, second in (("", QUEUED), ('delivery_id = "{json:id}"', DUPLICATE)):
        world = own(options)
        assert [post(world, body=b'{"id":1}').outcome for _ in "12"] == [QUEUED, second]


def test_a_source_can_say_where_the_type_is():
    world = own('event_type = "{json:type}"\nevents = ["INSERT"]')
    outcomes = [post(world, body=b'{"type":"%s"}' % t).outcome[1] for t in (b"INSERT", b"DELETE")]
    assert outcomes == ["queued", "filtered"]
