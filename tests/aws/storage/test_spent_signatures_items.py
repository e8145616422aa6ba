"""How a request is judged by the item that its signature already has."""

import pytest

from testkit.fake_aws import Died
from testkit.senders import NOW
from testkit.world import DUPLICATE, QUEUED, TIMEOUT, World

REPLAY = (200, "replay")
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
