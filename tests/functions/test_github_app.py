"""A GitHub App's hook, on the loopback GitHub, which checks each JWT with PyJWT."""

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from rotating.errors import AwaitingProof
from testkit.github_server import APP_HOOK, APP_ID, github_server
from testkit.senders import SEED
from testkit.world import World
from tests.support.command import run
from tests.support.memory_stack import use_world
from tests.support.redelivering import Redelivering
from tests.support.rotating import Rotating

SECONDARY = 403, {}, {"message": "You have exceeded a secondary rate limit."}
KEY, OTHER_KEY = (rsa.generate_private_key(65537, 2048) for _ in range(2))


def pem_of(key):
    """As GitHub hands it out."""
    form = serialization.PrivateFormat.TraditionalOpenSSL
    return key.private_bytes(
        serialization.Encoding.PEM, form, serialization.NoEncryption()
    ).decode()


@pytest.fixture
def github():
    with github_server(APP_HOOK, SEED) as github:
        github.app_key = KEY.public_key()
        yield github


def store_key(world, github, monkeypatch, key=KEY):
    github.now, start = world.clock.now, world.clock.now()
    use_world(world, monkeypatch).clock.time = start
    run(f"secret set github --api-token --app-id {APP_ID}", stdin=pem_of(key))


@pytest.fixture
def hook(github, tmp_path, monkeypatch):
    world = World(
        f'[sources.github]\nscheme = "github"\nredeliver = true\nhook_url = "{github.url}"'
    )
    hook = Redelivering(tmp_path, world.aws, github)
    hook.world, hook.result = world, lambda guid: 200
    store_key(world, github, monkeypatch)
    return hook


def test_it_asks_again_for_what_failed(hook):
    hook.fail("lost")
    hook.fail("fine", 200)
    for _ in range(3):
        hook.sweep()
    assert (hook.asked, [each.metrics for each in hook.reports]) == (
        ["lost"],
        [{"Redelivered": 1}, {}, {}],
    )


def test_another_key_is_refused_and_the_log_says_why(hook, monkeypatch):
    store_key(hook.world, hook.github, monkeypatch, OTHER_KEY)
    hook.sweep()
    assert "check its ID and key" in hook.reports[0].fields["result"]


def test_only_a_private_key_with_an_id_is_stored(hook):
    assert "--app-id" in run("secret set github --api-token", stdin="ghp_x", fails=True)
    said = run("secret set github --api-token --app-id 1", stdin="ghp_hunter2", fails=True)
    assert ("private key" in said, "hunter2" in said) == (True, False)


def test_a_secondary_rate_limit_is_a_wait_and_costs_no_attempt(hook):
    hook.fail("lost")
    hook.github.mishaps = [SECONDARY] * 7
    for _ in range(8):
        hook.sweep()
    assert hook.asked == ["lost"]
    assert not any("RedeliveryFailed" in each.metrics for each in hook.reports)


def test_it_rotates_with_no_person_and_the_next_delivery_is_the_proof(
    github, tmp_path, monkeypatch
):
    rotating = Rotating(tmp_path, "github", f'rotation = "github"\nhook_url = "{github.url}"')
    store_key(rotating.world, github, monkeypatch)
    rotating.begin()
    github.mishaps = [SECONDARY]
    rotating.step("createSecret")
    rotating.rotator.sweep()
    assert github.secret == SEED
    rotating.step("setSecret")
    with pytest.raises(AwaitingProof):
        rotating.step("testSecret")
    assert rotating.send(github.secret)[0] == 200
    rotating.rotator.sweep()
    assert rotating.aws.value(rotating.name).encode() == github.secret != SEED
    assert not rotating.aws.notices
    assert not any("RotationFailed" in each.metrics for each in rotating.reports)
