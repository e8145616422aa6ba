"""What a filter drops is still archived, once."""

import pytest

from testkit.fake_aws import aws_error
from testkit.senders import SEED, compact
from testkit.senders.unusual import adyen_item
from testkit.world import World

GITHUB = '[sources.github]\nscheme = "github"\n'

FILTERED, HANDSHAKE = (200, "filtered"), (200, "handshake")


def filtering(more=""):
    return World(GITHUB + f'archive = true\nevents = ["push"]\n{more}').store("github")


def filtered_items(world):
    return [item for pk, item in world.aws.items.items() if pk.startswith("filtered#")]


@pytest.mark.parametrize("is_queue_down", [False, True])
def test_a_filtered_delivery_that_is_archived_late_is_archived_once(is_queue_down):
    world = filtering()
    world.aws.failing = {"send_message"} if is_queue_down else set()
    ordinary, failures = world.aws.put_object, [aws_error("SlowDown")]

    def put_object(**parameters):
        if failures:
            raise failures.pop()
        ordinary(**parameters)

    world.aws.put_object = put_object
    assert world.send("github") == FILTERED
    assert ["committed_at" in item for item in filtered_items(world)] == [True]


def test_a_filtered_delivery_that_was_not_archived_leaves_no_item():
    world = filtering()
    world.aws.failing = {"put_object", "send_message"}
    assert (world.send("github"), filtered_items(world)) == (FILTERED, [])


def test_a_filtered_delivery_is_archived_with_the_table_down():
    world = filtering()
    world.aws.failing = {"put_item"}
    assert (world.send("github"), len(world.aws.under("archive/"))) == (FILTERED, 1)


def test_filtered_deliveries_with_no_identity_are_each_archived():
    scheme = 'extends = "acrity"\ndelivery_id = "{json:absent}"\nequal_bodies_are_distinct = true'
    source = '[sources.acrity]\nscheme = "own"\narchive = true\nevents = ["other.event"]\n'
    world = World(f"{source}[schemes.own]\n{scheme}").store("acrity")
    assert [world.send("acrity"), world.send("acrity")] == [FILTERED, FILTERED]
    assert len(world.aws.under("archive/")) == 2


def test_filtered_events_with_different_ids_are_each_archived():
    world = World('[sources.stripe]\nscheme = "stripe"\narchive = true\nevents = ["invoice.*"]')
    assert [world.store("stripe").send("stripe", n) for n in (1, 2, 1)] == [FILTERED] * 3
    assert len(world.aws.under("archive/")) == len(filtered_items(world)) == 2


def test_a_filter_reads_the_type_from_what_was_signed():
    world = World('[sources.adyen]\nscheme = "adyen"\nevents = ["CAPTURE"]').store("adyen")
    item = adyen_item(SEED, "1", "false")
    item["NotificationRequestItem"]["eventCode"] = False  # signed alike, but no longer text
    assert world.send("adyen", body=compact({"notificationItems": [item]})) == FILTERED
