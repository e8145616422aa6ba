"""A project from `hookgate init`, installed from the wheel, and deployed in each documented way."""

import filecmp
import json
import re
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest
from samtranslator.yaml_helper import yaml_parse

from hookgate_cli.commands import build
from hookgate_cli.local.deploy import ARCHITECTURE
from hookgate_cli.project import building
from scripts import sam_cli
from scripts.local_stack import TOOLS, deploy
from scripts.sam_cli import sam_deploy, tools_environment
from testkit.app_server import app_server
from testkit.senders import SEED
from testkit.world import DUPLICATE, QUEUED, TEST_SOURCES
from tests.project.test_docs import examples, page
from tests.support.command import run
from tests.support.deployed import eventually, generated_secret, queued, send
from tests.support.installed import call
from tests.support.routing import ROUTE_SECRET

SAM = TOOLS / "sam/bin/sam"


@pytest.fixture(scope="module")
def project(built, installed, tmp_path_factory):
    """In a folder with a space in its name, inside a repository that has a stack of its own."""
    top = tmp_path_factory.mktemp("repository")
    (top / "samconfig.toml").write_text('[default.global.parameters]\nstack_name = "theirs"')
    (wheel,) = installed.parents[2].glob("dist/*.whl")
    command, folder = installed, top / "web hooks"
    call(command, "init", folder.name, cwd=top)
    shutil.copy(TEST_SOURCES, folder / "sources.toml")
    call(command, "build", cwd=folder)
    return SimpleNamespace(
        command=command, folder=folder, wheel=wheel, built=folder / ".aws-sam/build"
    )


def test_it_pins_the_wheel_and_builds_what_sam_builds(project, built):
    pin = (project.folder / "requirements.txt").read_text()
    assert pin == f"hookgate[cli,dev] @ {project.wheel.as_uri()}\n"
    templates = [
        yaml_parse((each / "template.yaml").read_text()) for each in (project.built, built)
    ]
    for template, folder in zip(templates, (project.built, built), strict=True):
        for resource in template["Resources"].values():
            resource.pop("Metadata", None)
            for key in resource.get("Properties", {}).keys() & {"CodeUri", "ContentUri"}:
                code = folder / resource["Properties"][key]
                resource["Properties"][key] = sorted(x.relative_to(code) for x in code.rglob("*"))
    assert templates[0] == templates[1]
    sources = [path.relative_to(built) for path in built.rglob("*.py")]
    assert filecmp.cmpfiles(built, project.built, sources, shallow=False)[1] == []


def test_a_second_build_only_takes_the_new_sources(project, tmp_path):
    folder = shutil.copytree(project.folder, tmp_path / "copy")
    (folder / "sources.toml").write_text(text := '[sources.a]\nscheme = "acs"')
    assert "Fetching" not in call(project.command, "build", cwd=folder)
    assert (folder / ".aws-sam/build/VerifierLayer/python/sources.toml").read_text() == text
    (handler := folder / ".aws-sam/build/RouterFunction/router.py").unlink()
    call(project.command, "build", cwd=folder)
    assert handler.exists()


def test_without_python_313_it_says_what_that_costs_and_goes_on(built, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(building, "python_of_lambda", lambda: None)
    monkeypatch.setenv("PATH", "")  # no make and no shell
    said = []
    monkeypatch.setattr(build, "say", lambda text, **_: said.append(text))
    run("build")
    layer = Path(".aws-sam/build/VerifierLayer/python")
    assert (build.NO_BYTECODE in said, list(layer.rglob("*.pyc"))) == (True, [])
    assert (layer / "cryptography").is_dir()


def test_it_takes_over_a_stack_that_a_clone_deployed(project, emulator, built):
    def resources():
        found = emulator.client("cloudformation").list_stack_resources(StackName="taken")
        return {
            each["LogicalResourceId"]: each["PhysicalResourceId"]
            for each in found["StackResourceSummaries"]
            if each["ResourceType"] != "AWS::Lambda::LayerVersion"  # each build is a new version
        }

    stack = sam_deploy(emulator, built, "taken")
    before, secret = resources(), generated_secret(stack)
    assert send(stack, "github", 1, seed=secret) == QUEUED
    samconfig = project.folder / "samconfig.toml"
    text = samconfig.read_text().replace('"hookgate"', '"taken"')
    more = f'parameter_overrides = "Architecture={ARCHITECTURE}"\nfail_on_empty_changeset = false'
    samconfig.write_text(re.sub("# parameter_overrides.*", more, text))
    call(
        SAM,
        "deploy",
        cwd=project.folder,
        env={**tools_environment(emulator.endpoint), "SAM_CLI_POLL_DELAY": "0.5"},
    )
    assert (resources(), send(stack, "github", 1, seed=secret)) == (before, DUPLICATE)
    assert len(queued(stack)) == 1
    said = call(
        project.command,
        "doctor",
        "--no-deliveries",
        cwd=project.folder,
        env=tools_environment(emulator.endpoint),
    )
    assert re.findall(r"(\w+) +(?:version|sources) ", said) == ["pass", "pass"]


def test_one_build_serves_two_stacks(project, emulator):
    with app_server() as app:
        text = f"""
            sources.acrity.scheme = "acrity"
            routes.app.to = "{app.url}/live"
            stacks.staging.routes.app.to = "{app.url}/staging"
        """
        for count, name in enumerate(("staging", "live"), 1):
            stack = deploy(emulator, project.built, name, text)
            stack.set_secret("acrity", SEED.decode())
            stack.set_route_secret("app", ROUTE_SECRET)
            assert send(stack, "acrity") == QUEUED
            assert eventually(lambda n=count: app.requests[n - 1 :])[0].path.endswith(name)
            assert f"{app.url}/{name}" in stack.hookgate("status").stdout


def test_the_manuals_nested_stack_and_consumer(project, emulator, tmp_path):
    consumer, nested = examples(page("integrating"), "yaml")
    template = yaml_parse(consumer)
    template["Resources"] |= yaml_parse(nested)["Resources"]
    template["Resources"]["Hookgate"]["Properties"]["Parameters"] = {"Architecture": ARCHITECTURE}
    wanted = [*template.pop("Parameters"), "WebhookBaseUrl", "SecretPrefix", "QueueUrl"]
    outputs = {name: {"Fn::GetAtt": ["Hookgate", f"Outputs.{name}"]} for name in wanted}
    template["Outputs"] = {name: {"Value": value} for name, value in outputs.items()}
    text = json.dumps(template).replace("${BucketName}", "${Hookgate.Outputs.BucketName}")
    for name, value in outputs.items():
        text = text.replace(json.dumps({"Ref": name}), json.dumps(value))
    (tmp_path / "template.yaml").write_text(text)
    shutil.copytree(project.built, tmp_path / "webhooks/.aws-sam/build")
    (tmp_path / "consumer").mkdir()
    (code,) = examples(page("integrating"), "python")
    (tmp_path / "consumer/app.py").write_text(code)
    ours = sam_cli.build(tmp_path / "built", tmp_path / "template.yaml")
    stack = sam_deploy(emulator, ours, "shop")
    assert send(stack, "github", seed=generated_secret(stack), body=b"x" * 2**21) == QUEUED

    def consumer_log():
        logs = emulator.client("logs")
        groups = logs.describe_log_groups(logGroupNamePrefix="/aws/lambda/shop-Consumer")
        found = [
            logs.filter_log_events(logGroupName=g["logGroupName"]) for g in groups["logGroups"]
        ]
        return [e for page in found for e in page["events"] if f"{2**21} bytes" in e["message"]]

    assert len(eventually(consumer_log)) == 1


def test_the_readmes_line_validates_the_template(project):
    (line,) = re.findall("`sam (validate .*?)`", (project.folder / "README.md").read_text())
    assert "is a valid SAM Template" in call(SAM, *line.split(), cwd=project.folder)


def test_the_layer_holds_all_that_the_functions_import(built, tmp_path):
    """The emulator's Python has more than Lambda's, so it would not show what the layer lacks."""
    for name in ("boto3", "botocore", "s3transfer", "jmespath", "dateutil", "urllib3", "six"):
        found = Path(find_spec(name).origin)
        package = found.parent if found.name == "__init__.py" else found
        (tmp_path / package.name).symlink_to(package)
    paths = [built / "VerifierLayer/python", tmp_path, *built.glob("*Function")]
    modules = (
        "receiver, router, rotation, redelivery, unpark, tenant_admin, consumer, describe, jwt"
    )
    program = f"import {modules}, cryptography.x509"
    env = tools_environment() | {"PYTHONPATH": ":".join(map(str, paths))}
    assert call(sys.executable, "-S", "-B", "-c", program, cwd=tmp_path, env=env) == ""
