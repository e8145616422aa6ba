"""The networks from which a source has had authentic deliveries."""

import pytest

from hookgate.aws.runtime.report import Report
from hookgate.aws.storage.sender_networks import SenderNetworks


@pytest.mark.parametrize(
    ("address", "network"),
    [
        ("203.0.113.10", "203.0.113.0/24"),
        ("::ffff:203.0.113.10", "203.0.113.0/24"),
        ("2001:db8:1:2::3", "2001:db8:1::/48"),
    ],
)
def test_an_address_is_stored_as_its_network(world, address, network):
    SenderNetworks(world.aws, "table", world.clock).remember("s", address, Report())
    assert world.aws.items["networks#s"]["networks"] == {"SS": [network]}


def test_a_source_keeps_a_thousand_networks_between_all_receivers(world):
    earlier = [f"2001:db8:{n + 1:x}::/48" for n in range(999)]
    world.aws.items["networks#s"] = {"networks": {"SS": earlier}}
    # DynamoDB returns the item only if it is asked to.
    world.aws.around = lambda name, parameters, apply: (
        apply() if parameters.get("ReturnValues") == "ALL_NEW" else apply() and {}
    )
    networks = SenderNetworks(world.aws, "table", world.clock)
    for address in ("203.0.113.1", "198.51.100.1"):
        networks.remember("s", address, Report())
    assert set(world.aws.items["networks#s"]["networks"]["SS"]) == {*earlier, "203.0.113.0/24"}


def test_another_receivers_network_is_known_within_five_minutes(world):
    ours, theirs = (SenderNetworks(world.aws, "table", world.clock) for _ in range(2))
    world.aws.failing = {"get_item"}
    assert not ours.includes("s", "203.0.113.1", Report())
    world.aws.failing = set()
    theirs.remember("s", "203.0.113.1", Report())
    world.clock.sleep(299)
    assert not ours.includes("s", "203.0.113.1", Report())
    world.clock.sleep(1)
    assert ours.includes("s", "203.0.113.1", Report())
