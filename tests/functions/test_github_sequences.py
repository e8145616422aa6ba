"""Whatever commands a person runs, in whatever order, GitHub's secret is one that we accept."""

import random

import pytest
from click.testing import CliRunner

import rotation
from hookgate_cli.app import hookgate
from hookgate_cli.deployed.stack import Stack
from testkit.fake_aws import aws_error
from testkit.github_server import APP_HOOK, APP_ID, TOKEN, github_server
from testkit.senders import SEED
from testkit.world import QUEUED
from tests.functions.test_github_app import KEY, pem_of
from tests.support.command import run
from tests.support.memory_stack import use_world
from tests.support.rotating import Rotating

STEPS = (
    *("rotate start github", "rotate start github", "rotate cancel github"),
    *("secret revoke github", "secret generate github --force"),
    *("sweep", "delivery", "two days", "paste the current", "paste the pending"),
    *("sweep inside the next command", "GitHub loses a reply", "GitHub refuses once"),
)


class Hook(Rotating):
    def __init__(self, folder, github, monkeypatch):
        super().__init__(folder, "github", f'rotation = "github"\nhook_url = "{github.url}"')
        self.github, self.monkeypatch = github, monkeypatch
        github.now, github.app_key = self.clock.now, KEY.public_key()
        github.on_ping = lambda: self.send(github.secret)
        use_world(self.world, monkeypatch)
        monkeypatch.setattr(Stack, "ask", lambda _, **event: self.answer(**event))
        if github.hook == APP_HOOK:
            run(f"secret set github --api-token --app-id {APP_ID}", stdin=pem_of(KEY))
        else:
            self.aws.store("hookgate/test.tokens/github", TOKEN)

    def answer(self, Action, Source=None, Version=None):
        if Action == "describe":
            return rotation.handler({"Action": Action}, None)
        if Action == "start":
            return self.rotator.start(Source, Version)
        return self.rotator.restore(Source)

    @property
    def pending(self):
        stages = self.aws.secrets[self.name].stages
        is_open = stages.get("AWSPENDING", stages["AWSCURRENT"]) != stages["AWSCURRENT"]
        return self.value("AWSPENDING") if is_open else None

    def take(self, step):
        if step == "sweep":
            self.rotator.sweep()
        elif step == "delivery":
            assert self.send(self.github.secret) == QUEUED
        elif step == "two days":
            self.github.mishaps = []
            self.rotator.sweep()  # the first of some 600
            self.clock.sleep(2 * 86400)
        elif step == "paste the current":
            self.github.secret = self.value()
            self.clock.sleep(10)
        elif step == "paste the pending":
            self.github.secret = self.pending or self.github.secret
        elif step == "GitHub loses a reply":
            self.github.mishaps = ["reply lost"]
        elif step == "GitHub refuses once":
            self.github.mishaps = [(403,)]
        elif step == "sweep inside the next command":
            self.sweep_at_the_next_wait()
        else:
            done = CliRunner().invoke(hookgate, step.split(), catch_exceptions=False)
            # A start is refused while a rotation is open, and a sweep can overtake it.
            is_refused = step == "rotate start github" or "GitHub answered 403" in done.output
            assert not done.exit_code or is_refused, done.output

    def sweep_at_the_next_wait(self):
        def sleep(seconds):
            del self.clock.sleep
            self.rotator.sweep()
            self.clock.sleep(seconds)

        self.clock.sleep = sleep

    def is_accepted(self):
        return self.send(self.github.secret, self.world.container()) == QUEUED


@pytest.fixture(params=["/repos/acme/shop/hooks/7", APP_HOOK])
def hook(request, tmp_path, monkeypatch):
    with github_server(request.param, SEED) as github:
        hook = Hook(tmp_path, github, monkeypatch)
        yield hook


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.thorough
def test_any_sequence(hook, seed):
    steps = random.Random(seed).choices(STEPS, k=14)
    for count, step in enumerate(steps, 1):
        hook.take(step)
        # As a test, so that looking proves nothing.
        mark = {"X-Hookgate-Test": "1"}
        outcome = hook.send(hook.github.secret, hook.world.container(), headers=mark)
        assert outcome == QUEUED, steps[:count]


def told_and_unproven(hook):
    hook.github.on_ping = lambda: None
    CliRunner().invoke(hookgate, ["rotate", "start", "github"])
    assert hook.github.secret == hook.pending != SEED


@pytest.mark.parametrize("command", ["rotate cancel github", "secret revoke github"])
def test_github_gets_the_current_secret_back_though_a_sweep_comes_between(hook, command):
    told_and_unproven(hook)
    dropped = hook.pending
    hook.sweep_at_the_next_wait()
    run(command)
    hook.rotator.sweep()
    assert (hook.github.secret, hook.pending) == (SEED, None)
    assert hook.send(dropped, hook.world.container())[0] == 401


@pytest.mark.parametrize("command", ["rotate cancel github", "secret revoke github"])
def test_while_github_cannot_be_told_nothing_is_dropped_and_the_sweep_carries_on(hook, command):
    told_and_unproven(hook)
    hook.github.mishaps = [(403,)]
    assert "--force" in run(command, fails=True)
    assert (hook.is_accepted(), "being cancelled" in run("status github --json")) == (True, True)
    hook.rotator.sweep()
    assert (hook.github.secret, hook.value(), hook.pending) == (SEED, SEED, None)


def test_a_secret_that_github_could_not_be_given_alarms_and_is_given_later(hook):
    hook.github.mishaps = [(403,)] * 3
    run("secret generate github --force")
    assert "could not give GitHub the secret" in run("status github --json")
    assert "not revoked" in run("secret revoke github", fails=True)
    hook.rotator.sweep()
    assert (hook.is_accepted(), hook.metric("RotationFailed")) == (True, [1])
    for _ in range(2):
        hook.github.requests.clear()
        hook.rotator.sweep()
    assert (hook.github.secret, hook.github.requests) == (hook.value(), [])


def test_a_rotation_that_begins_meanwhile_keeps_the_hook(hook):
    def start_and_sleep(seconds):
        del hook.clock.sleep
        told_and_unproven(hook)

    hook.clock.sleep = start_and_sleep
    hook.rotator.restore("github")
    assert hook.github.secret == hook.pending != SEED


def test_an_older_stack_is_not_asked_since_it_would_run_a_sweep(hook, monkeypatch):
    told_and_unproven(hook)
    asked = []
    monkeypatch.setattr(Stack, "ask", lambda _, Action: asked.append(Action) or {"sources": ""})
    assert "too old" in run("rotate cancel github", fails=True)
    assert (asked, hook.is_accepted()) == (["describe"], True)


def test_the_sweep_carries_on_when_the_command_never_reaches_the_function(hook, monkeypatch):
    def throttled(_, **event):
        raise aws_error("TooManyRequestsException")

    monkeypatch.setattr(Stack, "ask", throttled)
    made = run("secret generate github --force").strip()
    run("secret set github --field secret_header", stdin="t" * 32)  # which makes a new version
    hook.rotator.sweep()
    assert hook.github.secret.decode() == made


def test_revoke_with_force_takes_the_users_word_that_github_has_it(hook):
    hook.github.mishaps = [(403,)]
    run("secret generate github --force")
    run("secret revoke github --force")
    assert "could not give" not in run("status github --json")
