"""Which stack a command means, `init`, and what doctor says of versions and overrides."""

from functools import partial
from pathlib import Path

import click
import pytest

from hookgate import Sources
from hookgate_cli.app import hookgate
from hookgate_cli.commands.doctor import versions
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.project import installation
from hookgate_cli.project.samconfig import choose
from hookgate_cli.project.sources_file import deploy_command
from hookgate_cli.project.starting import STARTER
from hookgate_cli.terminal.flags import stack_options
from testkit.world import World
from tests.support.command import run
from tests.support.memory_stack import findings, use_world
from tests.support.template import TEMPLATE

TWO = """
version = 0.1
[staging.deploy.parameters]
stack_name = "hooks-staging"
region = "eu-west-1"
[prod.global.parameters]
stack_name = "hooks"
profile = "live"
"""
DEFAULT = '[default.deploy.parameters]\nstack_name = "usual"\n'
pytestmark = pytest.mark.usefixtures("elsewhere")


def chosen(samconfig, flags=""):
    Path("samconfig.toml").write_text(samconfig)
    command = click.command("c")(stack_options(lambda: (*choose(), deploy_command())))
    return command.main(flags.split(), standalone_mode=False)


def test_a_named_environment_outranks_the_shell(monkeypatch):
    monkeypatch.setenv("HOOKGATE_STACK", "another")
    deploy = "hookgate build && sam deploy --config-env staging"
    assert chosen(TWO, "--config-env staging") == (
        "hooks-staging",
        None,
        "eu-west-1",
        "staging",
        deploy,
    )
    assert chosen(TWO, "--config-env prod --region x")[:3] == ("hooks", "live", "x")


@pytest.mark.parametrize("more", ["", '[default.global.parameters]\nregion = "x"'])
def test_of_several_environments_none_is_guessed(more):
    with pytest.raises(click.UsageError, match="pass --config-env staging or prod"):
        chosen(TWO + more)
    with pytest.raises(click.UsageError, match="did you mean 'staging'"):
        chosen(TWO + more, "--config-env stagin")


def test_a_default_or_a_stacks_name_settles_it(monkeypatch):
    monkeypatch.delenv("AWS_REGION")
    monkeypatch.delenv("AWS_DEFAULT_REGION")
    assert chosen(TWO + DEFAULT)[0] == "usual"
    assert chosen(TWO + DEFAULT, "--stack hooks-staging")[2] == "eu-west-1"
    assert chosen(TWO, "--stack unlisted")[:3] == ("unlisted", None, None)


@pytest.mark.parametrize(
    ("flags", "deploy"),
    [
        ("", ""),
        ("--stack hooks-staging", " --config-env staging"),
        ("--stack unlisted --region x", " --stack-name unlisted --region x"),
    ],
)
def test_the_suggested_deploy_reaches_the_same_stack(flags, deploy):
    assert chosen(TWO + DEFAULT, flags)[-1] == f"hookgate build && sam deploy{deploy}"


def test_what_samconfig_leaves_open_is_asked_for():
    prod = '[prod.deploy.parameters]\nstack_name = "live"\n'
    with pytest.raises(click.UsageError, match="pass --config-env prod"):
        chosen(prod + '[default.global.parameters]\nregion = "x"')
    with pytest.raises(click.UsageError, match="no stack_name"):
        chosen(prod + '[staging.global.parameters]\nregion = "x"', "--config-env staging")


def test_check_warns_of_overrides_that_miss_their_mark():
    Path("samconfig.toml").write_text(TWO)
    routes = '[routes.app]\nto = "bus"\n[stacks.staging.routes.ap]\nto = "queue"'
    Path("sources.toml").write_text(f"builtin_sources = true\n{routes}")
    said = run("check --json")
    assert ("stack is 'hooks-staging'" in said, "leaves 'app' as it is" in said) == (True, True)


def test_every_command_takes_config_env():
    def leaves(command):
        inner = getattr(command, "commands", {}).values()
        return [command, *(each for child in inner for each in leaves(child))]

    flags = {each.name: [flag for p in each.params for flag in p.opts] for each in leaves(hookgate)}
    assert [name for name in flags if "--config-env" not in flags[name]] == []


def test_init_writes_a_valid_project_and_overwrites_nothing():
    run("init", "my hooks")
    files = sorted(Path("my hooks").iterdir())
    assert (len(files), "valid" in run("check", "my hooks/sources.toml")) == (5, True)
    for path in files:
        path.write_text("mine")
    assert run("init", "my hooks").count("Kept") == 5
    assert {path.read_text() for path in files} == {"mine"}


def test_the_examples_in_its_comments_work():
    def uncommented(text):
        return "\n".join(x.removeprefix("# ") for x in text.splitlines() if " = " in x or "[" in x)

    assert (
        Sources(uncommented((STARTER / "project/sources.toml").read_text()).encode()).mistakes()
        == []
    )
    assert (
        chosen(
            uncommented((STARTER / "project/samconfig.toml").read_text()), "--config-env staging"
        )[0]
        == "hookgate-staging"
    )


@pytest.mark.parametrize("name", ["samconfig.toml", "samconfig.yaml", "template.yaml"])
def test_another_apps_folder_is_left_alone(name):
    Path(name).write_text("theirs")
    assert "hookgate init webhooks" in run("init", fails=True)
    assert [each.name for each in Path().iterdir()] == [name]
    run("init webhooks")
    assert "another stack" in run("build --sources webhooks/sources.toml", fails=True)


def test_build_stops_before_it_touches_anything():
    assert "hookgate init" in run("build", fails=True)
    Path("sources.toml").write_text('[sources.a]\nscheme = "acs"\n[stacks.b.sources.a]\nx = 1')
    assert "In [stacks.b]" in run("build", fails=True)
    Path("template.yml").write_text("theirs")
    assert "another stack" in run("build", fails=True)
    assert not Path(".aws-sam").exists()


def test_the_pin_is_where_it_came_from_less_any_token():
    git = {"vcs": "git", "commit_id": "abc", "requested_revision": "main"}
    record = {"url": "https://me:token@example.com/h.git", "vcs_info": git, "subdirectory": "s"}
    assert installation.origins_in(record)[0] == "git+https://example.com/h.git@abc#subdirectory=s"
    record = {"url": "ssh://git@example.com/h.git", "vcs_info": git}
    assert installation.origins_in(record)[1] == "git+ssh://git@example.com/h.git@main"


def test_the_template_has_the_packages_version():
    assert TEMPLATE["Outputs"]["Version"]["Value"] == installation.version()


def test_doctor_compares_the_command_with_the_stack_and_the_pin(world, monkeypatch):
    use_world(world, monkeypatch)
    Stack.outputs["Version"] = installation.version()
    assert "an earlier build" in findings(versions.version)[0][1]
    Stack.outputs["DescribeFunctionArn"] = "describe"
    for version, status, said in (
        (installation.version(), "pass", "are"),
        ("0.1.0", "warn", "hookgate build && sam deploy"),
        ("0.10.0", "warn", "downgrade"),
    ):
        Stack.outputs["Version"] = version
        assert [(each, said in text) for each, text in findings(versions.version)] == [
            (status, True)
        ]
    Stack.outputs["Version"] = installation.version()
    run("init")
    assert findings(versions.version)[0][0] == "pass"
    Path("requirements.txt").write_text("hookgate[cli] @ git+https://example.com/h.git@newer")
    assert "not installed from the pin" in findings(versions.version)[0][1]


def test_doctor_compares_sources_and_names_overrides(monkeypatch):
    text = '[sources.a]\nscheme = "acs"\n[stacks.tset.sources.a]\narchive = true\n'
    world, at_hand = (
        use_world(World(text), monkeypatch),
        partial(versions.sources_at_hand, given=None),
    )
    ((status, said),) = findings(versions.overrides)
    assert (status, "for tset, but none for 'test'" in said) == ("warn", True)
    Path("sources.toml").write_text(f"# a comment\n{text}")
    assert findings(at_hand)[0][0] == "pass"
    Path("sources.toml").write_text(mended := text.replace("tset", "test"))
    assert "differs from sources.toml, in sources.a." in findings(at_hand)[0][1]
    world.sources = Sources(mended.encode(), stack="test")
    assert findings(versions.overrides) == [("pass", "[stacks.test] overrides sources.a.archive. ")]


def test_a_suggested_command_keeps_the_flags(monkeypatch):
    Path("samconfig.toml").write_text(TWO)
    use_world(World('builtin_sources = true\nroutes.app.to = "https://app.test/"'), monkeypatch)
    said = run("secret show app --route --config-env staging", fails=True)
    assert "hookgate --config-env staging secret set app --route" in said
