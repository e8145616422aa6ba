"""The commands that need a stack, against one deployed on MiniStack; and those that need none."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from hookgate import load_sources
from hookgate.aws.intake import dry_run
from hookgate.aws.runtime.report import Report
from hookgate.aws.secrets.store import StoredSecret
from hookgate.aws.secrets.version_records import VersionRecords
from hookgate_cli.deployed.stack import Stack
from scripts.local_stack import deploy, post
from testkit.senders import SEED, SENDERS, declared, deliver
from testkit.world import DUPLICATE, QUEUED, TEST_SOURCES
from tests.support.command import run
from tests.support.deployed import eventually, generated_secret, queued, send, use_stack


@pytest.fixture(scope="module")
def cli_stack(emulator, built):
    return deploy(emulator, built, "cli")


@pytest.fixture
def stack(cli_stack, monkeypatch):
    cli_stack.drain()
    return use_stack(cli_stack, monkeypatch)


def row(source):
    return json.loads(run(f"status {source} --json"))["sources"][0]


def test_check(tmp_path):
    assert "valid" in run("check", TEST_SOURCES)
    (tmp_path / "s.toml").write_text('[sources.a]\nscheme = "strpe"\n[sources.b]\nschem = "x"')
    assert len(json.loads(run("check --json", tmp_path / "s.toml", fails=True))["mistakes"]) == 2
    assert "cannot read" in run("check", tmp_path / "absent.toml", fails=True)


CHECKED_ONLY = {"adyen", "contentful", "kick", "mercado-pago", "microsoft-graph", "monday"}
CHECKED_ONLY |= {"netlify", "vonage", "wise"}


@pytest.mark.parametrize("name", sorted(CHECKED_ONLY))
def test_event_says_when_it_cannot_sign(name):
    assert "but not make one" in run(f"event {name} --sources", TEST_SOURCES, fails=True)


def test_senders_lists_searches_and_describes():
    assert len(run("senders").splitlines()) > len(SENDERS)
    assert "adyen-header" in run("senders ady")
    assert "webhook_id" in run("senders PayPal")
    assert "did you mean 'stripe'" in run("senders strpe", fails=True)


@pytest.fixture(scope="module")
def every_source():
    return load_sources(TEST_SOURCES)


@pytest.mark.parametrize("name", sorted(SENDERS.keys() - CHECKED_ONLY))
def test_event_passes_the_dry_run(name, every_source):
    event = json.loads(run(f"event {name} --sources", TEST_SOURCES))
    reply = dry_run.receive(lambda: every_source, event, Report())
    assert reply["headers"]["x-hookgate-outcome"] == "dry_run"


def test_no_credentials_is_one_line(monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert (
        run("status", fails=True) == "Error: no AWS credentials found; sign in, or pass --profile\n"
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("status --stack absent", "no stack 'absent'"),
        ("--region eu-west-1 status", "no stack 'cli' in eu-west-1"),
        ("status --profile absent", "could not be found"),
        ("send gihub", "did you mean 'github'"),
        ("send mux", "secret set mux"),
        ("secret generate stripe", "the sender issues"),
        ("secret generate github", "rotate start"),
        ("rotate start stripe", "the sender issues"),
        ("forget github never-seen", "no such delivery"),
    ],
)
def test_an_expected_failure_is_one_line(stack, line, words):
    (said,) = run(line, fails=True).splitlines()
    assert words in said


def test_denied_is_one_line(stack, monkeypatch):
    iam = stack.emulator.client("iam")
    iam.create_user(UserName="nobody")
    key = iam.create_access_key(UserName="nobody")["AccessKey"]
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", key["AccessKeyId"])
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", key["SecretAccessKey"])
    (said,) = run("status", fails=True).splitlines()
    assert "AWS refused DescribeStacks: AccessDenied" in said


def test_secrets(stack, monkeypatch):
    assert "unexpected extra argument" in run("secret set stripe whsec_1", fails=True)
    assert row("stripe")["secret"] == "not set"
    run("secret set stripe", stdin="whsec_1\n")
    run("secret set stripe --field secret_header", stdin="h1")
    monkeypatch.setenv("HOOKGATE_SECRET", "whsec_2")
    run("secret set stripe")
    assert (run("secret show stripe"), row("stripe")["secret"]) == ("whsec_2\n", "set")
    stored = stack.emulator.client("secretsmanager").get_secret_value(
        SecretId="hookgate/cli/stripe"
    )
    assert json.loads(stored["SecretString"]) == {"secret": "whsec_2", "secret_header": "h1"}
    assert "Revoked AWSPREVIOUS" in run("secret revoke stripe")
    assert "Nothing to revoke" in run("secret revoke stripe")
    assert send(stack, "stripe", seed=b"whsec_1")[0] == 401
    assert send(stack, "stripe", seed=b"whsec_2") == QUEUED


def test_send_tail_and_forget(stack):
    odd = "[red]\x1b[2J"
    assert run("send github --id d1 --type", "plain") == "200 queued\n"
    assert run("send github --id d1") == "200 duplicate\n"
    run("forget github d1")
    assert run("send github --id d1") == "200 queued\n"
    run("secret set paddle", stdin="pdl_1")
    run("send paddle --type", odd)
    assert ascii(odd)[1:-1] in eventually(lambda: run("tail paddle --no-follow"))
    lines = map(json.loads, run("tail github --no-follow --json").splitlines())
    assert [each["outcome"] for each in lines][:3] == ["queued", "duplicate", "queued"]
    assert json.loads(run("status --json"))["queue"] == len(queued(stack)) == 3


def test_rotate(stack, monkeypatch):
    old = run("secret generate acrity")
    run("rotate start acrity")
    run("rotate cancel acrity")
    assert row("acrity")["rotation"] == "manual"
    run("rotate start acrity")
    new = run("secret show acrity --pending")
    with monkeypatch.context() as patch:
        patch.setenv("HOOKGATE_SECRET", new)
        assert run("send acrity") == "200 queued\n"
    assert "awaiting proof" in row("acrity")["rotation"]
    assert send(stack, "acrity", seed=new.strip().encode()) == QUEUED
    assert "--force" in run("rotate cancel acrity", fails=True)
    assert stack.invoke_rotation({}) is None  # the sweep
    assert run("secret show acrity") == new != old


def test_a_cancelled_schedule_stays_off(stack):
    def described():
        return stack.emulator.client("secretsmanager").describe_secret(
            SecretId="hookgate/cli/github"
        )

    before = run("secret show github")
    in_a_month = f"{datetime.now(UTC) + timedelta(days=30):%Y-%m-%d}"
    a_day_less = f"{datetime.now(UTC) + timedelta(days=29):%Y-%m-%d}"  # if midnight has just passed
    said = run("rotate schedule github --days 30")
    assert "every 30 days" in said
    assert f"on {in_a_month}" in said or f"on {a_day_less}" in said
    assert described()["RotationEnabled"]
    assert "schedule is now off" in run("rotate cancel github")
    assert "stays off" in run("rotate start github")
    assert (described()["RotationEnabled"], bool(described()["RotationRules"])) == (False, True)
    assert run("secret show github --pending") != run("secret show github") == before
    run("rotate cancel github")


def test_send_signs_the_url_that_the_receiver_sees(stack):
    run("secret set square", stdin="a-square-key")
    assert run("send square") == "200 queued\n"


def test_redrive(stack):
    bodies = [f"dead {n}" for n in range(12)]
    sqs = stack.emulator.client("sqs")
    for body in bodies:
        sqs.send_message(QueueUrl=stack.outputs["DeadLetterQueueUrl"], MessageBody=body)
    assert "Moved 1 of 1" in run("redrive --limit 1")
    assert "Moved 11 of 11" in run("redrive")
    assert (sorted(stack.drain()), run("redrive")) == (sorted(bodies), "No dead letters.\n")


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("sk_test_4eC39HqLyjWDarjtT1", "an API key"),
        ("we_1Mr5jULkdIwHu7ix", "endpoint's ID"),
        ('"whsec_abc"', "quotes"),
        ("STRIPE_SECRET=whsec_abc", "NAME="),
        ("abcdef", "is not whsec_"),
    ],
)
def test_what_plainly_is_no_secret_is_refused_and_not_quoted(stack, value, words):
    before = row("stripe")
    said = run("secret set stripe", stdin=value, fails=True)
    assert (words in said, value in said, row("stripe")) == (True, False, before)


def test_force_stores_it_anyway(stack):
    run("secret set calendly --force", stdin='"quoted"')
    assert send(stack, "calendly", seed=b'"quoted"') == QUEUED


def test_a_secret_from_two_places_is_ambiguous(stack, monkeypatch):
    monkeypatch.setenv("HOOKGATE_SECRET", "the-old-one")
    assert "ambiguous" in run("secret set vercel", stdin="the-new-one\n", fails=True)
    run("secret set vercel", stdin="the-old-one\n")
    assert "our side only" in stack.hookgate("send", "vercel").stderr


def test_no_write_ends_an_open_overlap_and_revoke_ends_them_all(stack):
    for value in ("the-old-one", "a-typo", "the-new-one"):
        run("secret set razorpay", stdin=value)
    run("secret set razorpay --field secret_header", stdin="h1")
    assert send(stack, "razorpay", 1, seed=b"the-old-one") == QUEUED
    assert send(stack, "razorpay", 2, seed=b"the-new-one") == QUEUED
    assert "AWSPREVIOUS and older values" in run("secret revoke razorpay")
    found = stack.emulator.client("secretsmanager").describe_secret(
        SecretId="hookgate/cli/razorpay"
    )
    assert [stage for each in found["VersionIdsToStages"].values() for stage in each] == [
        "AWSCURRENT"
    ]


def test_a_list_is_added_to_and_not_replaced_by_accident(stack):
    run("secret set pagerduty", stdin="first ")
    run("secret set pagerduty --add", stdin="second\n")
    assert run("secret show pagerduty") == "first \nsecond\n"
    assert "has 2 secrets" in run("secret set pagerduty", stdin="third", fails=True)
    run("secret set pagerduty", stdin='{"secret": ["second", "third"]}')
    assert run("secret show pagerduty") == "second\nthird\n"


def test_cancel_is_refused_once_the_senders_api_was_told(stack):
    run("rotate start github")
    client = stack.emulator.client
    version = StoredSecret(client("secretsmanager"), "hookgate/cli/github").stages().pending
    VersionRecords(Stack().table, "github").note(version, told_at=1)
    assert "--force" in run("rotate cancel github", fails=True)
    assert "Dropped" in run("rotate cancel github --force")


def test_forget_finds_every_event_under_an_id_and_any_by_its_key(stack):
    def both():
        return [send(stack, "github", 77, seed=secret, body=body) for body in (b"one", b"two")]

    secret = generated_secret(stack)
    assert both() == [QUEUED, QUEUED]
    first, second = queued(stack)
    run("forget github", first.delivery_id)
    assert both() == [QUEUED, QUEUED]
    run("forget github --key", second.key)
    assert both() == [DUPLICATE, QUEUED]
    run("forget github --key", first.key)
    assert both() == [QUEUED, DUPLICATE]


def test_forget_drops_the_guard_too(stack):
    run("secret set mailgun", stdin=SEED.decode())
    sent = deliver("mailgun", now=time.time())
    assert post(stack.url("mailgun"), sent.headers, sent.body) == QUEUED
    run("forget mailgun --key", queued(stack)[0].key)
    assert post(stack.url("mailgun"), sent.headers, sent.body) == QUEUED


def test_add_takes_the_secret_and_reports_refusals_until_a_delivery_verifies(stack):
    # Not in the thread: making a client swaps os.environ, which the command is reading.
    secrets = stack.emulator.client("secretsmanager")

    def sender():
        name = stack.outputs["SecretPrefix"] + "paystack"
        eventually(lambda: name in [each["Name"] for each in secrets.list_secrets()["SecretList"]])
        for seed in (b"a guess", b"sk_test_0123456789abcdef"):
            sent = deliver("paystack", seed=seed)
            post(stack.url("paystack"), sent.headers, sent.body)

    with ThreadPoolExecutor() as pool:
        pool.submit(sender)
        said = run("add paystack --wait 60", stdin="sk_test_0123456789abcdef")
    assert said.index(stack.url("paystack")) < said.index("401 sig") < said.index("it verified")
    assert "Give the sender this secret" in run("add expo --wait 0")
    assert "stored already" in run("add expo --wait 0")
    assert "nothing verified" in run("add expo --wait 1", fails=True)


def test_add_appends_a_source_and_says_to_deploy(stack, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SOURCES_FILE")
    monkeypatch.setattr("hookgate_cli.project.sources_file.CHECKOUT_SOURCES", tmp_path / "absent")
    path, old = tmp_path / "sources.toml", b'# mine\r\n[sources.a]\r\nscheme = "acs"'
    path.write_bytes(old)
    for _ in range(2):
        assert "sam deploy" in run("add paypal shop", stdin="W1\n")
    new = b'\r\n\r\n[sources.shop]\r\nscheme = "paypal"\r\nconstants.webhook_id = "W1"\r\n'
    assert "already uses the scheme acs" in run("add stripe a", fails=True)
    assert "only letters" in run("add stripe a.b", fails=True)
    assert path.read_bytes() == old + new
    assert "deploy first" in run("secret show shop", fails=True)
    assert "hookgate add sns" in run("secret show sns", fails=True)


def test_status_lists_what_is_in_use_and_where_the_queue_is(stack):
    said = run("status")
    assert ("github" in said, "woocommerce" in said) == (True, False)
    assert f"in flight: {stack.outputs['QueueUrl']}" in said


def test_notions_token_reaches_the_operator(stack):
    assert "nothing was offered" in run("secret show notion --offered", fails=True)
    offer = b'{"verification_token": "secret_0123456789"}'
    assert post(stack.url("notion"), {"Content-Type": "application/json"}, offer)[0] == 200
    assert run("secret show notion --offered") == "secret_0123456789\n"
    assert row("notion")["secret"] == "not set"


def test_a_source_that_needs_no_secret_says_so(emulator, built, monkeypatch):
    own = use_stack(deploy(emulator, built, "keyless", declared.SOURCES), monkeypatch)
    assert row("sns")["secret"] == "not needed"
    assert "It needs no secret" in run("add sns --wait 0")
    sent = deliver("app-store")  # its root is not Apple's, and nothing is fetched to find that out
    assert post(own.url("app-store"), sent.headers, sent.body) == (401, "signature_mismatch")
