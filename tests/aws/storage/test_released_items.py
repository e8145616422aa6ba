"""What the second release's own code put in the table still stops a repeat, for every sender."""

from dataclasses import replace
from urllib.parse import parse_qsl, urlencode

import pytest

from hookgate import builtin_names
from hookgate_cli.sending.gateway_event import gateway_event
from testkit.senders import NOW, SEED, compact, declared, deliver, secret_for
from testkit.senders.keys import certificate_pem
from testkit.senders.unusual import adyen_item
from testkit.world import QUEUED
from tests.support.pinned import APPLE, pinned_world
from tests.support.released import run_in

SOURCES = "builtin_sources = true\n" + declared.SOURCES + APPLE
# Their old keys merged two events, or missed a retry. The old items still count.
NEW_KEYS = ["event-grid", "figma", "heroku", "monday"]
RECEIVE = """
import json
from testkit.world import World

result = []
for toml, name, secret, event, pem in given:
    world = World(toml).store(name, secret)
    keys = json.dumps({"sample": pem}) if name == "google-pubsub" else pem
    world.inbox.outside.fetch = lambda url: keys.encode()
    first = world.receive(event).outcome[1]
    items = dict(world.aws.items)
    result.append((first, world.receive(event).outcome[1], items, [m.key for m in world.queued]))
"""


def after_the_release(release, cases):
    """For each case: the release's outcomes and first key, and today's receiver on its table."""
    pem = certificate_pem(SEED)
    given = [(toml, n, secret_for(n), gateway_event(n, sent, NOW), pem) for toml, n, sent in cases]
    for (toml, name, _), (*outcomes, items, keys) in zip(
        cases, run_in(release, RECEIVE, given), strict=True
    ):
        world = pinned_world(toml).store(name)
        world.aws.items.update(items)
        yield outcomes, keys[:1], world


@pytest.mark.parametrize("guard", ["", "defaults.replay_guard = true\n"], ids=["usual", "guarded"])
def test_every_senders_repeat(second_release, guard):
    folder = second_release / "layers/verifier/hookgate/schemes"
    names = [name for name in builtin_names() if (folder / f"{name}.toml").exists()]
    cases = [(guard + SOURCES, name, deliver(name)) for name in names]
    stopped, let_in, new_key = [], [], []
    for name, (outcomes, keys, world) in zip(
        names, after_the_release(second_release, cases), strict=True
    ):
        assert outcomes[0] == "queued", name
        if outcomes[1] == "queued":
            continue
        stopped.append(name)
        if world.send(name)[1] not in ("duplicate", "replay"):
            let_in.append(name)
        world.aws.items.clear()
        world.send(name)
        if outcomes[1] == "duplicate" and [world.queued[-1].key] != keys:
            new_key.append(name)
    assert (len(names), len(stopped) > 100, let_in, new_key) == (156, True, [], NEW_KEYS)


def test_a_repeat_whose_key_now_has_another_spelling(second_release):
    items = [adyen_item(SEED, reference) for reference in "21"]
    unpadded = replace(deliver("adyen"), body=deliver("adyen").body.replace(b'="', b'"'))
    form = dict(parse_qsl(deliver("braintree").body.decode()))
    form["bt_payload"] = form["bt_payload"].rstrip()
    cases = [
        (SOURCES, "adyen", deliver("adyen", body=compact({"notificationItems": items}))),
        (SOURCES, "adyen", unpadded),
        (SOURCES, "braintree", replace(deliver("braintree"), body=urlencode(form).encode())),
    ]
    for (_, name, sent), (_, _, world) in zip(
        cases, after_the_release(second_release, cases), strict=True
    ):
        assert world.post(name, sent).outcome[1] == "duplicate"
        world.clock.sleep(32 * 86400)
        assert world.post(name, sent).outcome[1] == "queued"


def test_a_signature_that_the_release_spent_stays_spent(second_release):
    sent, filtering = deliver("mailgun"), 'defaults.events = ["nothing"]\n'
    other = replace(sent, body=sent.body.replace(b'"m1"', b'"m2"'))
    toml = '[sources.mailgun]\nscheme = "mailgun"'
    cases = [(toml, "mailgun", sent), (filtering + toml, "mailgun", sent)]
    for outcomes, _, world in after_the_release(second_release, cases):
        world.sources = pinned_world(toml).sources
        assert world.post("mailgun", other).outcome == (200, "replay")
        assert (world.post("mailgun", sent).outcome == QUEUED) == (outcomes[0] == "filtered")
        assert world.post("mailgun", other).outcome == (200, "replay")
