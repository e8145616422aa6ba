"""Repeats are dropped wherever that is safe, and never at the price of a real event."""

import pytest

from hookgate import SignedRequest, builtin_names, get_scheme
from testkit.senders import SEED, compact, deliver
from testkit.world import DUPLICATE, QUEUED, World
from tests.schemes.test_senders import NEVER_MERGED


def test_each_sender_whose_repeats_get_in_says_why():
    unmerged = [
        scheme
        for scheme in map(get_scheme, builtin_names())
        if scheme.equal_bodies_are_distinct and not (scheme.delivery_id or scheme.dedup_key)
    ]
    assert [each.name for each in unmerged if each.repeats_note] == NEVER_MERGED.split()
    assert len(unmerged) == len(NEVER_MERGED.split()) <= 20


@pytest.mark.parametrize(
    ("name", "body"),
    [
        ("clickup", {"event": "spaceUpdated", "space_id": "5", "webhook_id": "hook"}),
        ("revolut", {"event": "ORDER_PAYMENT_DECLINED", "order_id": "o1"}),
        ("retell", {"event": "transfer_started", "call": {"call_id": "c1"}}),
        ("shippo", {"event": "track_updated", "data": {"tracking_number": "1"}}),
        ("terraform-cloud", {"trigger": "workspace:auto_destroy_reminder"}),
        ("adyen-header", {"type": "balancePlatform.accountHolder.updated", "data": {}}),
        ("quickbooks", {"eventNotifications": []}),
    ],
)
def test_a_kind_with_no_id_or_time_is_always_queued(world, name, body):
    world.store(name)
    assert [world.send(name, body=compact(body)) for _ in "12"] == [QUEUED, QUEUED]


@pytest.mark.parametrize(
    ("name", "one", "other"),
    [
        ("event-grid", *([{"id": "1", "topic": "/hub", "data": {"t": t}}] for t in (20, 21))),
        ("event-grid", *([{"id": "1", "data": {"t": t}}] for t in (20, 21))),
        ("ashby", *({"webhookActionId": "1", "action": a} for a in ("hire", "update"))),
        (
            "clickup",
            *({"webhook_id": "h", "history_items": [{"id": "1"}], "event": e} for e in "ab"),
        ),
        (
            "monday",
            *({"event": {"triggerUuid": "1", "subscriptionId": n, "type": "a"}} for n in "12"),
        ),
    ],
)
def test_two_events_under_one_id_are_each_queued_once(world, name, one, other):
    world.store(name)
    outcomes = [world.send(name, body=compact(each)) for each in (one, other, one, other)]
    assert outcomes == [QUEUED, QUEUED, DUPLICATE, DUPLICATE]


def test_an_unwrapped_pubsub_message_is_known_by_its_header_and_not_its_publishers_text(pinned):
    body = compact({"message": {"messageId": "the publisher's own"}})
    sent = [{"x-goog-pubsub-message-id": each} for each in "121"]
    outcomes = [pinned.send("google-pubsub", body=body, headers=each) for each in sent]
    assert outcomes == [QUEUED, QUEUED, DUPLICATE]


OWN = """
[sources.own]
scheme = "own"
[schemes.own]
signature = "{header:X-Key}"
algorithm = "token"
allow_unsigned_body = true
"""


@pytest.mark.parametrize(("query", "repeat"), [("", QUEUED), ("?from=calendar", DUPLICATE)])
def test_empty_bodies_with_the_news_in_headers_are_all_queued(query, repeat):
    world = World(OWN).store("own")

    def send(news, trace):
        headers = {"X-Key": SEED.decode(), "X-News": news, "X-Amzn-Trace-Id": trace}
        return world.post("own", SignedRequest(headers, b"", f"https://a.test/{query}", "POST"))

    assert [send(*each).outcome for each in ("1a", "2b", "1c")] == [QUEUED, QUEUED, repeat]


def test_googles_channels_keep_their_news_and_lose_their_token(world):
    world.store("google-drive")
    sync = {"X-Goog-Resource-State": "sync", "X-Goog-Message-Number": "1"}
    assert world.send("google-drive", headers=sync) == (200, "handshake")
    renewed = {"X-Goog-Channel-Expiration": "Mon, 28 Sep 2026 14:13:20 GMT"}
    assert [world.send("google-drive"), world.send("google-drive", headers=renewed)] == [QUEUED] * 2
    sent = {name.lower() for name in deliver("google-drive").headers}
    assert sent - world.queued[0].headers.keys() == {"x-goog-channel-token"}
