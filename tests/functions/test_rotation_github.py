import pytest

from hookgate.aws.secrets.store import StoredSecret
from hookgate.aws.sender_apis.hook import SenderApiError
from rotating.errors import RotationError
from scripts.make_events import STEPS
from testkit.fake_aws import Died
from testkit.github_server import TOKEN, github_server
from testkit.senders import SEED
from tests.support.rotating import Rotating

TOKEN_NAME = "hookgate/test.tokens/github"


@pytest.fixture(params=["/repos/acme/shop/hooks/7"])
def hook(request, tmp_path):
    with github_server(request.param, SEED) as github:
        rotating = Rotating(tmp_path, "github", f'rotation = "github"\nhook_url = "{github.url}"')
        rotating.aws.store(TOKEN_NAME, TOKEN + "\n")
        rotating.github, rotating.signing_key = github, lambda: github.secret
        github.on_ping = lambda: rotating.send(github.secret, headers={"X-GitHub-Event": "ping"})
        rotating.traffic()
        rotating.begin()
        yield rotating


@pytest.mark.parametrize("hook", ["/repos/acme/shop/hooks/7", "/orgs/acme/hooks/7"], indirect=True)
def test_it_rotates_with_no_person(hook):
    hook.attempt()
    path = hook.github.hook
    assert hook.github.requests == [
        f"GET {path}/config",
        f"PATCH {path}/config",
        f"POST {path}/pings",
    ]
    hook.assert_rotated()
    assert not hook.aws.notices


def test_every_warm_receiver_takes_the_new_secret_the_moment_github_has_it(hook):
    outcomes = []
    hook.github.on_change = lambda: outcomes.extend(
        hook.send(hook.github.secret, inbox)[0] for inbox in hook.receivers
    )
    hook.attempt()
    assert outcomes == [200, 200, 200]


@pytest.mark.parametrize("steps_done", [1, 2, 3, 4])
@pytest.mark.parametrize("resumed_by", ["Secrets Manager", "the sweep"])
def test_a_crash_after_each_step(hook, steps_done, resumed_by):
    for step in STEPS[:steps_done]:
        hook.step(step)
    hook.stream(70)
    (hook.rotator.sweep if resumed_by == "the sweep" else hook.attempt)()
    hook.assert_rotated()


def test_a_crash_just_after_telling_github(hook, monkeypatch):
    import hookgate.aws.sender_apis.github as api

    def tell_and_die(*arguments, tell=api.set_secret):
        raise Died(tell(*arguments))

    with monkeypatch.context() as patch:
        patch.setattr(api, "set_secret", tell_and_die)
        with pytest.raises(Died):
            hook.attempt()
    hook.rotator.sweep()
    hook.assert_rotated()


@pytest.mark.parametrize(
    "mishaps",
    [
        [(502,), (503,)],
        ["reply lost"],
        [None, "reply lost"],
        [(429, {"Retry-After": "3"})],
        [(403, {"x-ratelimit-remaining": "0", "x-ratelimit-reset": "1"})],
    ],
    ids=str,
)
def test_a_passing_mishap_is_retried(hook, mishaps):
    hook.github.mishaps = mishaps
    hook.attempt()
    hook.assert_rotated()


@pytest.mark.parametrize(
    ("mishaps", "words"),
    [
        ([(401,)], "token is wrong"),
        ([(404,)], "no such hook"),
        ([(307, {"Location": "/elsewhere"})], "moved"),
        ([(500,)] * 3, "answered 500"),
        (["reply lost"] * 3, "did not answer"),
        ([(403, {"Retry-After": "3600"})], "rate-limiting"),
    ],
)
def test_a_lasting_one_is_named_and_the_sweep_tries_again(hook, mishaps, words):
    hook.github.mishaps = list(mishaps)
    hook.step("createSecret")
    with pytest.raises(SenderApiError, match=words) as failure:
        hook.step("setSecret")
    assert TOKEN not in str(failure.value)
    assert len(hook.github.requests) == 1 + len(mishaps)
    assert (hook.value(), hook.metric("RotationFailed")) == (
        SEED,
        [] if words == "rate-limiting" else [1],
    )
    hook.traffic()
    hook.rotator.sweep()
    hook.assert_rotated()


def test_a_ping_that_never_arrives_promotes_nothing(hook):
    hook.github.on_ping = lambda: None
    hook.attempt()
    assert hook.value() == SEED
    assert "no ping arrived" in hook.reports[-1].fields["result"]


def test_a_missing_token_says_where_it_goes(hook):
    del hook.aws.secrets[TOKEN_NAME]
    hook.attempt()
    assert TOKEN_NAME in hook.reports[-1].fields["result"]
    assert not hook.github.requests


def test_a_start_by_hand_runs_to_the_end(hook):
    del hook.aws.secrets[hook.name].stages["AWSPENDING"]
    assert hook.rotator.start("github", hook.version) == {"result": "promoted", "failed": False}
    hook.assert_rotated()


@pytest.mark.parametrize("meanwhile", ["revoked", "overtaken"])
def test_github_is_not_told_a_secret_that_ended_during_the_settling_wait(hook, meanwhile):
    def sleep(seconds):
        if meanwhile == "revoked":
            StoredSecret(hook.aws.secretsmanager, hook.name).revoke()
        else:
            hook.world.store("github", "stored-after-a-leak")

    hook.step("createSecret")
    hook.clock.sleep = sleep
    with pytest.raises(RotationError):
        hook.step("setSecret")
    assert hook.github.secret == SEED


@pytest.mark.parametrize(
    "target",
    [
        "https://ci.example.org/hook?token=private",
        "https://other-stack.example.com/webhooks/github",
        "https://hooks.example.com/webhooks/github-two",
        "",
    ],
)
def test_another_services_hook_is_left_alone(hook, target):
    hook.github.target = target
    hook.attempt()
    assert hook.github.secret == SEED
    assert "posts elsewhere" in (said := hook.reports[-1].fields["result"])
    assert "private" not in said


def test_our_own_hook_may_be_spelt_another_way(hook):
    hook.github.target = "https://HOOKS.example.com:443/webhooks/github/?team=a"
    hook.attempt()
    hook.assert_rotated()


def test_that_github_was_told_is_on_record_before_it_is(hook):
    record = f"version#github#{hook.version}"
    known = []
    hook.github.on_change = lambda: known.append("told_at" in hook.aws.items[record])
    hook.attempt()
    assert known == [True]
