"""Commands in a project of one's own: the pin, stale files, `check`'s table, hints and fixtures."""

import ast
import json
import re
import tomllib
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import pytest

from hookgate import Sources, builtin_names, get_scheme
from hookgate.aws import Message, read_message
from hookgate.aws.storage.message import pointer_envelope, whole_envelope
from hookgate.config.sources import MUST_BE_DECLARED
from hookgate.signing.as_sender.signer import why_cannot_sign
from hookgate_cli.app import hookgate
from hookgate_cli.commands.doctor import configuration, versions
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.project import building, installation
from hookgate_cli.project.dev_sources import dev_sources
from hookgate_cli.project.pin import unmet_pin
from hookgate_cli.project.samconfig import saved_parameters
from hookgate_cli.sending.queued_event import queued_message
from testkit.senders import deliver
from testkit.world import ROOT, World
from tests.support.command import run
from tests.support.memory_stack import findings, use_world

SCHEMA = json.loads((ROOT / "docs/message.schema.json").read_text())
SHOP = 'builtin_sources = true\n[sources.shop]\nscheme = "stripe"\n'
pytestmark = pytest.mark.usefixtures("elsewhere")


def write(text, name="sources.toml"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    return Path(name)


@pytest.mark.parametrize(
    ("line", "is_met"),
    [
        ("hookgate[cli]==0.2.0", True),
        ("HookGate [cli, dev] == 0.2.0 ; python_version > '3' # ours", True),
        ("hookgate>=0.1,<1", True),
        ("hookgate", True),
        ("hookgate-extras==9\n# hookgate==9", True),
        ("./vendor/hookgate-0.2.0-py3-none-any.whl[cli]", True),
        ("hookgate[cli] @ git+https://me:token@example.com/h.git@abc", True),
        ("hookgate[cli] @ git+https://example.com/h.git", True),
        ("hookgate[cli]==0.2.1 \\\n  --hash=sha256:00", False),
        ("hookgate[cli] @ file:///x/hookgate-0.2.1-py3-none-any.whl", False),
        ("hookgate[cli] @ git+https://me:token@example.com/h.git@def", False),
        ("hookgate=0.2.0", False),
        ("git+https://example.com/h.git@abc#egg=hookgate", True),
        ("git+https://example.com/other.git@v9", True),
        ("git+https://example.com/hookgate@v9", False),
        ("./vendor/hookgate-9.9.9.tar.gz", False),
        ("-r base.txt", False),
        ("-e git+https://example.com/hookgate.git@v9#egg=hookgate", False),
        ("git+https://example.com/hookgate@v9 ; python_version > '3'", False),
        ("./acme-hookgate-1.0.tar.gz", True),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_build_refuses_any_copy_but_the_pinned_one(monkeypatch, line, is_met, encoding):
    record = {"url": "https://example.com/h.git", "vcs_info": {"vcs": "git", "commit_id": "abc"}}
    monkeypatch.setattr(installation, "origins", lambda: installation.origins_in(record))
    monkeypatch.setattr(installation, "version", lambda: "0.2.0")
    write(SHOP)
    write("-r requirements.txt\nhookgate==9", "base.txt")
    Path("requirements.txt").write_text(f"boto3\n{line}\n", encoding)
    assert (unmet_pin() is None) == is_met
    if not is_met:
        said = run("build", fails=True)
        assert "pip install --force-reinstall -r requirements.txt" in said
        assert "token" not in said
        assert not Path(".aws-sam").exists()


def test_an_undeployed_edit_and_a_stale_build_fail_doctor_and_show_in_status(monkeypatch):
    text = '[sources.shop]\nscheme = "stripe"\n'
    use_world(World(text), monkeypatch)

    def stale():
        found = findings(partial(versions.sources_at_hand, given=None))
        failures = [said for status, said in found if status == "fail"]
        assert len(json.loads(run("status --json"))["stale"]) == len(failures)
        assert run("status").count("Warning: ") == len(failures)
        return failures

    write(text)
    write(f"# a comment\n{text}", building.BUILT_SOURCES)
    assert stale() == []
    write(text + '[routes.app]\nto = "https://app.test/"')
    undeployed, unbuilt = stale()
    assert "in routes.app. If yours is the newer: hookgate build && sam deploy" in undeployed
    assert "is stale" in unbuilt
    assert "deploy first: hookgate build" in run("route pause app", fails=True)
    write(text)
    write("0" * 128, building.STAMP)
    assert "another version of hookgate made it" in stale()[0]
    write("[sources")
    assert "has a mistake" in stale()[0]


def table(text):
    return [re.split(" {2,}", line.strip()) for line in text.splitlines() if "  " in line]


def test_check_shows_which_source_goes_where():
    write(f"""{SHOP}
        [routes.app]
        sources = ["shop"]
        events = ["invoice.*"]
        to = "https://app.test/hook?token=hunter2"
        [stacks.staging.routes.app]
        to = "bus"
    """)
    others = f"{len(builtin_names()) - len(MUST_BE_DECLARED)} built-in senders"
    assert table(run("check")) == [
        ["SOURCE", "SCHEME", "EVENTS", "GO TO"],
        ["shop", "stripe", "invoice.*", "https://app.test/hook (route app)"],
        ["shop", "stripe", "the rest", "the queue"],
        [others, "their own", "all", "the queue"],
        ["SOURCE", "SCHEME", "EVENTS", "GO TO"],
        ["shop", "stripe", "invoice.*", "the event bus (route app)"],
        ["shop", "stripe", "the rest", "the queue"],
    ]


def test_check_warns_of_what_cannot_work_in_aws():
    def warnings():
        return json.loads(run("check --json"))["warnings"]

    samconfig = '[default.deploy.parameters]\nstack_name = "live"\nparameter_overrides = {}'
    write(samconfig.format('"AlarmEmail=\\"a@b.test\\""'), "samconfig.toml")
    write(SHOP + 'tenants = true\n[routes.app]\nto = "http://localhost:3000/"')
    route, tenants = warnings()
    assert "which the stack 'live' cannot reach" in route
    assert "Tenants=true" in tenants
    write(samconfig.format('["Fifo=true", "Tenants=\\"true\\""]'), "samconfig.toml")
    write(SHOP + 'tenants = true\n[stacks.hookgate-dev.routes.app]\nto = "http://localhost:3000/"')
    assert saved_parameters("default") == {"Fifo": "true", "Tenants": "true"}
    assert warnings() == []
    for overrides in ("{ Tenants = true }", '"file://parameters.toml"'):
        write(samconfig.format(overrides), "samconfig.toml")
        assert warnings() == []
    write(SHOP)
    write("[default", "samconfig.toml")
    assert "samconfig.toml is not valid" in warnings()[0]


def test_signing_as_every_sender_is_one_mistake():
    write(SHOP + '[routes.app]\nto = "https://app.test/"\nsign_as = "sender"')
    (said,) = run("check", fails=True).splitlines()
    assert "name the ones that it takes" in said


def test_dev_reaches_nothing_in_production():
    hook = "https://api.github.com/repos/a/b/hooks/1"
    found = dev_sources(
        write(f"""
            defaults.allowed_ips = ["192.0.2.0/24"]
            sources.code = {{scheme = "github", rotation = "github", hook_url = "{hook}"}}
            sources.app = {{scheme = "github", redeliver = true, hook_url = "{hook}"}}
            routes.live = {{to = "https://app.test/", timeout_seconds = 3, events = ["push"]}}
            routes.lookalike.to = "https://localhost.app.test/"
            routes.orders.to = "arn:aws:sqs:us-east-1:123456789012:orders"
            routes.bus.to = "bus"
            routes.here.to = "http://[::1]:3000/"
            routes.named.to = "https://app.test/"
            stacks.hookgate-dev.routes.named.to = "https://dev.app.test/"
            stacks.hookgate-dev.routes.live.timeout_seconds = 9
        """)
    )
    sources = Sources(found.text.encode(), stack="hookgate-dev")
    assert sources.mistakes() == []
    assert {name: route.to for name, route in sources.routes.items()} == {
        **dict.fromkeys(["live", "lookalike", "orders"], "queue"),
        "bus": "bus",
        "here": "http://[::1]:3000/",
        "named": "https://dev.app.test/",
    }
    assert [(x.hook_url, x.allows("127.0.0.1")) for x in sources.values()] == [("", True)] * 2
    assert len(found.notes) == 7


def test_no_hint_names_a_file_of_the_clone_or_a_page_that_is_missing():
    texts = [(ROOT / "cli/hookgate_cli/terminal/outcomes.toml").read_text().partition("\n\n")[2]]
    texts += re.findall("Description: .*", (ROOT / "template.yaml").read_text())
    texts += [
        path.read_text() for path in (ROOT / "cli/hookgate_cli/project/starter").rglob("*.md")
    ]
    for top in ("cli", "layers", "functions"):
        for path in (ROOT / top).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text())))
            docstrings = [each.value for each in nodes if isinstance(each, ast.Expr)]
            constants = [x for x in nodes if isinstance(x, ast.Constant) and x not in docstrings]
            texts += [each.value for each in constants if isinstance(each.value, str)]
    assert [text for text in texts if re.search(r"docs/\S*\.md", text)] == []
    pages = set(re.findall(r"hookgate docs ([a-z-]+)", "\n".join(texts)))
    assert len(pages) > 3
    for page in (*pages, "contributing"):
        assert run("docs", page).startswith("# ")
    assert "did you mean 'alarms'" in run("docs alarm", fails=True)


def test_every_command_that_reaches_a_stack_is_suggested_with_the_flags(monkeypatch):
    offline = {"build", "check", "dev", "docs", "event", "explain", "init", "senders"}
    hints = [f"hookgate {name} x" for name in hookgate.commands]
    monkeypatch.setattr("hookgate_cli.commands.route.routes.pause", lambda *_: "\n".join(hints))
    use_world(World(SHOP), monkeypatch)
    said = run("route pause app --config-env staging")
    assert set(re.findall(r"hookgate (\w+) x", said)) == offline
    assert "hookgate --config-env staging doctor x" in said


def test_a_sender_that_is_not_built_in_gets_a_pointer_to_token():
    said = run("add minio", fails=True)
    assert ("hookgate add token minio" in said, "gemini" in said) == (True, False)
    assert "Did you mean 'stripe'" in run("add strpe", fails=True)


def test_a_fixture_is_what_the_receiver_would_queue():
    write(SHOP)
    world, sent = World(SHOP), deliver("stripe")
    world.store("stripe")
    world.post("stripe", sent)
    (real,) = world.queued
    Path("body").write_bytes(sent.body)
    (record,) = json.loads(run("event stripe --queued --body body"))["Records"]
    made = read_message(record["body"])
    assert (made.key, made.body, made.event_type) == (real.key, real.body, real.event_type)
    assert not made.is_test
    assert record["messageAttributes"]["source"]["stringValue"] == "stripe"
    assert '"x.y\\"' in run("event shop --queued --event x.y")
    assert "--body" in run("event discord --queued", fails=True)
    Path("body").write_bytes(b"x" * 2**20)
    assert "by way of S3" in run("event github --queued --body body", fails=True)


def test_every_built_in_source_has_a_fixture_that_fits_the_schema():
    validator = jsonschema.Draft202012Validator(SCHEMA)
    for name, source in Sources(b"builtin_sources = true").items():
        body = b"{}" if why_cannot_sign(get_scheme(name)) else None
        validator.validate(
            json.loads(whole_envelope(queued_message(source, 0, body, "application/json")))
        )


def test_the_schema_has_every_field_and_every_encoding():
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    assert SCHEMA["properties"].keys() == {
        *Message.__match_args__,
        "version",
        "body_encoding",
        "s3",
    }
    message = Message(
        "0" * 64, "a", None, None, "2026-01-01T00:00:00.000Z", "POST", None, {}, b"\xff"
    )
    pointer = json.loads(pointer_envelope(message, "bucket", "name", "0" * 64))
    for envelope in (json.loads(whole_envelope(message)), pointer):
        jsonschema.validate(envelope, SCHEMA)
    del pointer["s3"]
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(pointer, SCHEMA)


def test_a_consumer_is_not_mixed_into_another():
    run("init --consumer node")
    assert "Wrote" not in run("init --consumer node")
    assert "move it away" in run("init --consumer python", fails=True)


def test_each_environment_gets_a_consumer_of_its_own():
    run("init")
    with Path("samconfig.toml").open("a") as file:
        file.write('[staging.deploy.parameters]\nstack_name = "stage"\nregion = "eu-west-1"')
    said = run("init --consumer python --config-env staging")
    assert "sam deploy --config-env staging --parameter" in said
    assert "hookgate --config-env staging outputs" in said
    written = tomllib.loads(Path("consumer/samconfig.toml").read_text())
    staging = written["staging"]["deploy"]["parameters"]
    assert (staging["stack_name"], staging["region"]) == ("stage-consumer", "eu-west-1")
    assert "--stack-name other-consumer" in run("init --consumer python --stack other")


def test_an_earlier_consumer_is_told_that_it_lacks_a_new_environment():
    run("init --consumer python")
    with Path("samconfig.toml").open("a") as file:
        file.write('[staging.deploy.parameters]\nstack_name = "stage"')
    command = "init --consumer python --config-env staging"
    assert "consumer's samconfig.toml has no environment 'staging'" in run(command)
    Path("consumer/samconfig.toml").unlink()
    assert "has no environment" not in run(command)


def test_a_new_project_is_told_that_it_lacks_the_environment():
    assert "add the environment 'staging'" in run("init plain --config-env staging")
    for _ in range(2):  # the second time, the project is there already
        said = run("init --consumer node --config-env staging", fails=True)
        assert "no environment 'staging'" in said
        assert (Path("samconfig.toml").exists(), Path("consumer").exists()) == (True, False)
    run("init other --consumer node --config-env default")
    assert Path("other/consumer/template.yaml").exists()


def test_a_stack_from_before_keys_and_tracing_gives_their_defaults(monkeypatch):
    use_world(World(SHOP), monkeypatch)
    assert run("outputs KmsKeyArn Tracing").split() == ['KmsKeyArn=""', "Tracing=false"]


def test_a_secret_under_a_key_of_ones_own_is_no_fault(monkeypatch):
    use_world(World(SHOP), monkeypatch)
    stages = SimpleNamespace(current="1", kms_key="arn:mine")
    monkeypatch.setattr(Stack, "stages_in_use", {"shop": stages})
    monkeypatch.setattr(Stack, "region", "us-east-1")
    ((status, said),) = findings(configuration.encryption)
    assert (status, "arn:mine" in said, "former key" in said) == ("pass", True, True)


def test_only_the_local_stack_takes_a_delivery_without_the_mark_of_a_test(monkeypatch):
    use_world(World(SHOP), monkeypatch)
    assert "only for the stack that" in run("send shop --real", fails=True)
