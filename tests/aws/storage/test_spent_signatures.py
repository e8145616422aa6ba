"""A signature brings in one delivery. Where that protects an unsigned body, it fails closed."""

import zlib
from dataclasses import replace

import pytest

from testkit.fake_aws import Died
from testkit.senders import NOW, deliver
from testkit.world import DUPLICATE, QUEUED, TIMEOUT, World
from tests.support.pinned import pinned_world

REPLAY, FILTERED, IN_FLIGHT = (200, "replay"), (200, "filtered"), (503, "in_flight")
PAYPAL = '[sources.paypal]\nscheme = "paypal"\nconstants.webhook_id = "SAMPLE"\narchive = true\n'
SHOPIFY = '[sources.shopify]\nscheme = "shopify"\nreplay_guard = true\narchive = true\n'
PAYMENTS = 'events = ["PAYMENT.*"]\n'
HONEST = deliver(
    "paypal", body=b'{"id":"WH-1","event_type":"PAYMENT.A","note":"' + b"a" * 64 + b'"}'
)


def forged(old, new):
    """HONEST's headers on another body of the same CRC-32, made by turning some a's into c's."""
    body, wanted = HONEST.body.replace(old, new), zlib.crc32(HONEST.body)
    start, as_int = body.index(b"a" * 64), int.from_bytes(body, "little")

    def error(flips):
        return zlib.crc32((as_int ^ flips).to_bytes(len(body), "little"))

    basis = []  # a CRC is linear, so this is Gaussian elimination
    for flips in (2 << 8 * (start + n) for n in range(64)):
        effect = error(flips) ^ error(0)
        for other_effect, other_flips in basis:
            if effect ^ other_effect < effect:
                effect, flips = effect ^ other_effect, flips ^ other_flips
        if effect:
            basis.append((effect, flips))
    left, flips = error(0) ^ wanted, 0
    for effect, more in basis:
        if left ^ effect < left:
            left, flips = left ^ effect, flips ^ more
    body = (as_int ^ flips).to_bytes(len(body), "little")
    assert zlib.crc32(body) == wanted
    return replace(HONEST, body=body)


FORGERIES = [forged(b"WH-1", b"WH-2"), forged(b"PAYMENT", b"BILLING"), forged(b".A", b".B")]


def post(world, request=HONEST):
    return world.post("paypal", request).outcome


@pytest.mark.parametrize("forgery", FORGERIES, ids=["ID", "filtered type", "wanted type"])
def test_another_body_is_stored_nowhere(forgery):
    world = pinned_world(PAYPAL + PAYMENTS)
    assert [post(world), post(world, forgery), post(world)] == [QUEUED, REPLAY, DUPLICATE]
    assert (len(world.queued), len(world.aws.under("archive/"))) == (1, 1)


def test_a_filtered_deliverys_signature_is_spent_too():
    world = pinned_world(PAYPAL + 'events = ["PAYMENT.B"]')
    assert [post(world), post(world, FORGERIES[2]), post(world)] == [FILTERED, REPLAY, FILTERED]
    world.sources = pinned_world(PAYPAL).sources
    assert [post(world, FORGERIES[2]), post(world)] == [REPLAY, QUEUED]


@pytest.mark.parametrize("name", ["paypal", "mailgun", "mercado-pago"])
def test_with_the_table_down_an_unsigned_body_waits(name):
    others = "".join(f'[sources.{n}]\nscheme = "{n}"\n' for n in ("mailgun", "mercado-pago"))
    world = pinned_world(PAYPAL + others).store(name)
    assert world.send(name) == QUEUED
    world.aws.failing = {"put_item"}
    answer = world.post(name, deliver(name, 2))
    assert (answer.outcome, answer.report.metrics["Unavailable"]) == ((503, "guard_unavailable"), 1)
    assert (len(world.queued), len(world.aws.under("archive/"))) == (1, name == "paypal")
    world.aws.failing = set()
    assert world.send(name, 2) == QUEUED


def test_with_the_table_down_a_signed_body_goes_on():
    world = World(SHOPIFY).store("shopify")
    world.aws.failing = {"put_item"}
    answer = world.post("shopify", deliver("shopify"))
    assert (answer.outcome, answer.report.metrics["DedupFailedOpen"]) == (QUEUED, 1)


def test_a_signature_stays_bound_though_its_delivery_was_not_stored():
    world = pinned_world(PAYPAL)
    world.aws.failing = {"send_message", "put_object"}
    assert post(world) == (503, "queue_unavailable")
    world.aws.failing = set()
    assert post(world, FORGERIES[0]) == IN_FLIGHT
    world.clock.sleep(3600)
    world.sources = pinned_world(PAYPAL + 'delivery_id = "{json:note}"').sources
    assert [post(world, FORGERIES[0]), post(world), post(world, FORGERIES[0])] == [
        (503, "signature_in_use"),
        QUEUED,
        REPLAY,
    ]


def test_a_short_retention_does_not_free_a_signature_that_still_passes():
    world = pinned_world(PAYPAL + "retention_seconds = 60")
    world.clock.time = NOW - 300
    assert post(world) == QUEUED
    world.clock.time = NOW + world.sources["paypal"].scheme.retry_seconds
    assert post(world, FORGERIES[0]) == REPLAY
    world.clock.sleep(1)
    assert post(world, FORGERIES[0]) == (401, "timestamp_stale")


def test_a_filtered_delivery_cannot_come_back_under_a_wanted_topic():
    world = World(SHOPIFY + 'events = ["orders/paid"]').store("shopify")
    topics = [{"X-Shopify-Topic": each} for each in ("carts/update", "orders/paid")]
    assert [world.send("shopify", headers=each) for each in topics] == [FILTERED, REPLAY]
    assert (world.queued, len(world.aws.under("archive/"))) == ([], 1)


def test_a_signed_body_that_was_not_stored_may_come_under_a_new_id():
    world = World(SHOPIFY).store("shopify")
    world.aws.failing = {"send_message", "put_object"}
    assert world.send("shopify") == (503, "queue_unavailable")
    world.aws.failing = set()
    assert world.send("shopify", headers={"X-Shopify-Webhook-Id": "the retry's"}) == QUEUED


def test_the_guard_recognises_a_repeat_that_has_no_id():
    world = World('[sources.dropbox]\nscheme = "dropbox"\nreplay_guard = true').store("dropbox")
    assert [world.send("dropbox", body=body) for body in (b"a", b"a", b"b")] == [
        QUEUED,
        DUPLICATE,
        QUEUED,
    ]


@pytest.mark.parametrize("name", ["google-calendar", "google-drive"])
def test_a_bare_secret_with_no_body_has_no_signature_to_spend(name):
    world = World(f'defaults.replay_guard = true\nsources.{name}.scheme = "{name}"').store(name)
    assert [world.send(name, n) for n in (1, 2, 1)] == [QUEUED, QUEUED, DUPLICATE]


SIGNED_BODY = '[sources.shopify]\nscheme = "shopify"\nreplay_guard = true\n'

UNSIGNED_BODY = '[sources.mailgun]\nscheme = "mailgun"\n'

ID_IN_UNSIGNED_BODY = """
sources.mailgun.scheme = "own"
[schemes.own]
signature = "{json:signature.signature}"
signed = "{timestamp}{json:signature.token}"
timestamp = "{json:signature.timestamp}"
allow_unsigned_body = true
replay_guard = true
retention_seconds = 1
delivery_id = "{json:event-data.id}"
"""

OTHER_ID = {"X-Shopify-Webhook-Id": "other"}


def stored(toml):
    world = World(toml)
    (name,) = world.sources
    return world.store(name), name


def signature_item(world):
    (item,) = (each for each in world.aws.items.values() if "bound_to" in each)
    return item


@pytest.mark.parametrize(
    ("toml", "field", "is_ours", "expected"),
    [
        (SIGNED_BODY, "other_key", True, DUPLICATE),
        (SIGNED_BODY, "other_key", False, REPLAY),
        (SIGNED_BODY, "filtered_key", True, QUEUED),
        (SIGNED_BODY, "filtered_key", False, REPLAY),
        (UNSIGNED_BODY, "filtered_key", True, QUEUED),
        (ID_IN_UNSIGNED_BODY, "filtered_key", True, REPLAY),
    ],
    ids=["stored", "another", "filtered", "another filtered", "by content", "by unsigned ID"],
)
def test_an_item_of_an_earlier_release_names_its_delivery(toml, field, is_ours, expected):
    world, name = stored(toml)
    world.send(name)
    item = signature_item(world)
    del item["bound_to"]
    item[field] = {"S": world.queued[0].key if is_ours else "another key"}
    world.aws.items = {item["pk"]["S"]: item}
    assert world.send(name) == expected


def test_an_earlier_releases_item_may_name_the_deliverys_variant():
    world, name = stored('[sources.github]\nscheme = "github"\nreplay_guard = true')
    world.send(name)
    item = signature_item(world)
    del item["bound_to"]
    item["other_key"] = {"S": world.queued[0].key}
    assert world.send(name) == DUPLICATE


def die_while_sending(world, name):
    def send_message(**_):
        raise Died

    world.aws.send_message = send_message
    with pytest.raises(Died):
        world.send(name)
    del world.aws.send_message


def test_after_a_death_the_signature_is_held_until_the_function_must_have_ended():
    world, name = stored(SIGNED_BODY)
    die_while_sending(world, name)
    assert signature_item(world)["expires_at"] == {"N": str(NOW + TIMEOUT + 2)}
    assert world.send(name, headers=OTHER_ID) == (503, "in_flight")


def test_another_use_waits_briefly_to_learn_that_it_is_a_replay():
    world, name = stored(SIGNED_BODY)
    die_while_sending(world, name)
    world.clock.sleep = lambda _: signature_item(world).update(committed_at={"N": str(NOW)})
    assert world.send(name, headers=OTHER_ID) == REPLAY


def test_a_repeat_does_not_keep_a_signature_spent_for_longer():
    world, name = stored(SIGNED_BODY)
    world.send(name)
    before = dict(signature_item(world))
    world.clock.sleep(100)
    assert (world.send(name), signature_item(world)) == (DUPLICATE, before)


def test_a_signature_that_protects_a_body_outlasts_its_window_by_a_second():
    world, name = stored(ID_IN_UNSIGNED_BODY)
    world.send(name)
    assert signature_item(world)["expires_at"] == {"N": str(NOW + 601)}
