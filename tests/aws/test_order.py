"""`order_by`: one message group for each object."""

import json
import re

import pytest

from catching_up.parked import Unparker
from hookgate import Sources
from hookgate.aws.runtime.report import Report
from hookgate.aws.storage.outbox import Outbox
from hookgate_cli.commands.doctor import configuration
from hookgate_cli.deployed.stack import Stack
from testkit.senders import SEED, deliver
from testkit.world import SETTINGS, World
from tests.support.command import run
from tests.support.memory_stack import findings, use_world

FIFO = SETTINGS._replace(queue_url="https://sqs/queue.fifo")
TOML = '[sources.{}]\nscheme = "acrity"\narchive = true\norder_by = "{{json:items[].customer}}"\n'


def watched(toml, settings=FIFO):
    """Returns the world, and the group of each message that it sends."""
    world, groups = World(toml, settings).store("a", SEED.decode()), []
    real = world.aws.send_message

    def send_message(QueueUrl, MessageBody, **more):
        groups.append(more.get("MessageGroupId"))
        real(QueueUrl, MessageBody, **more)

    world.aws.send_message = send_message
    return world, groups


def send(world, n, *customers, to="a"):
    body = json.dumps({"n": n, "items": [{"customer": each} for each in customers]}).encode()
    return world.post(to, deliver("acrity", n, body=body)).outcome[1]


def test_each_value_has_a_group_and_what_cannot_be_read_has_the_sources():
    world, groups = watched(TOML.format("a"))
    batches = [["x"], ["x", "x"], ["y"], ["é \ud83d" * 500], [], [None], ["x", "y"]]
    assert {send(world, n, *each) for n, each in enumerate(batches)} == {"queued"}
    assert (groups[0] == groups[1], len(set(groups[:4])), groups[4:]) == (True, 3, ["a"] * 3)
    assert all(re.fullmatch("[!-~]{1,128}", each) for each in groups)


def test_tenants_share_no_group_however_long_their_names():
    name = "s" * 64
    world, groups = watched(TOML.format(name) + "tenants = true")
    for tenant in ("t", "u", "t" * 64, "t" * 63 + "u"):
        world.administer(action="set", source=name, tenant=tenant, secret=SEED.decode())
        send(world, 1, "x", to=f"{name}/{tenant}")
        send(world, 2, to=f"{name}/{tenant}")
    assert (len(set(groups)), max(map(len, groups))) == (8, 128)


def test_a_parked_and_a_replayed_delivery_keep_their_group(monkeypatch):
    world, groups = watched(TOML.format("a"))
    use_world(world, monkeypatch)
    send(world, 1, "x")
    world.aws.failing = {"send_message"}
    assert send(world, 2, "x") == "parked"
    world.aws.failing = set()
    Unparker(world.aws, Outbox(FIFO.queue_url, "bucket"), world.clock).run(55, Report())
    run("replay a --yes")
    assert (len(groups), len(set(groups)), groups[0] != "a") == (4, 1, True)


def test_a_standard_queue_gets_no_group_and_doctor_says_so(monkeypatch):
    world, groups = watched(TOML.format("a"), SETTINGS)
    use_world(world, monkeypatch)
    send(world, 1, "x")
    assert (groups, findings(configuration.order)[0][0]) == ([None], "warn")
    Stack.outputs["QueueUrl"] = FIFO.queue_url
    assert findings(configuration.order)[0][0] == "pass"


@pytest.mark.parametrize("text", ["customer", "{json:$.customer}", "{jsn:customer}"])
def test_a_template_that_can_read_nothing_is_a_mistake(text):
    sources = Sources(f'[sources.a]\nscheme = "acrity"\norder_by = "{text}"'.encode())
    assert "order_by" in sources.mistakes()[0]


def test_on_a_standard_queue_a_tenant_is_one_group_whatever_it_sends():
    world, groups = watched(TOML.format("a") + "tenants = true", SETTINGS)
    world.administer(action="set", source="a", tenant="t", secret=SEED.decode())
    send(world, 1, "x", to="a/t")
    send(world, 2, "y", to="a/t")
    assert groups == ["a/t", "a/t"]
