"""What `hookgate init --consumer node` writes. It needs Node, so `make node-consumer` runs it."""

import sys
from pathlib import Path

import pytest

from scripts import sam_cli
from tests.support.command import run
from tests.support.installed import call
from tests.support.own_consumer import check_consumer

WORK = """
import { createHash } from "node:crypto";

handlers.set("github push", async ({ body }) => {
  if (body.includes("poison")) throw new Error(body.toString());
  logger.info("worked", { digest: createHash("sha256").update(body).digest("hex") });
});
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    project = tmp_path_factory.mktemp("project")
    run("init --consumer node", project)
    return project / "consumer"


@pytest.fixture(scope="module")
def consumers_build(folder, tmp_path_factory):
    with (folder / "src/consumer.js").open("a") as source:
        source.write(WORK)
    return sam_cli.build(tmp_path_factory.mktemp("build"), folder / "template.yaml")


def test_its_own_test_passes_and_its_template_is_valid(folder):
    call("npm", "install", cwd=folder)
    assert "pass 4" in call("npm", "test", cwd=folder)
    call(Path(sys.executable).with_name("cfn-lint"), "template.yaml", cwd=folder)


@pytest.mark.parametrize("is_fifo", [False, True])
def test_on_the_emulator(emulator, built, consumers_build, is_fifo):
    check_consumer(emulator, built, consumers_build, f"node-{is_fifo}", is_fifo=is_fifo)
