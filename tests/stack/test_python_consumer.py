"""What `hookgate init --consumer python` writes."""

import sys
from pathlib import Path

import pytest

from testkit.world import ROOT
from tests.support.command import run
from tests.support.installed import call
from tests.support.own_consumer import check_consumer

WORK = """
import hashlib

def work(message):
    if b"poison" in message.body:
        raise ValueError(message.body)
    logger.info("worked", digest=hashlib.sha256(message.body).hexdigest())

HANDLERS["github", "push"] = work
"""


@pytest.fixture
def folder(tmp_path):
    run("init --consumer python", tmp_path)
    return tmp_path / "consumer"


@pytest.mark.slow
def test_its_own_test_passes_and_its_template_is_valid(folder, monkeypatch):
    source = (ROOT / "functions/consumer/consumer.py").read_text()
    assert (folder / "src/consumer.py").read_text() == source
    env = {"PYTHONPATH": str(ROOT / "layers/verifier"), "AWS_EC2_METADATA_DISABLED": "true"}
    assert "4 passed" in call(sys.executable, "-m", "pytest", cwd=folder, env=env)
    call(Path(sys.executable).with_name("cfn-lint"), "template.yaml", cwd=folder)


@pytest.mark.parametrize("is_fifo", [False, True])
def test_on_the_emulator(emulator, built, folder, is_fifo):
    with (folder / "src/consumer.py").open("a") as source:
        source.write(WORK)
    check_consumer(emulator, built, folder, f"python-{is_fifo}", is_fifo=is_fifo)
