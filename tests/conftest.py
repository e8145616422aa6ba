import gc
import json
import os
import shutil
import uuid
from functools import cache

import botocore.session
import pytest
from hypothesis import HealthCheck, settings

from hookgate.aws.runtime.shortcuts import take_untold_fallbacks
from scripts import local_stack, sam_cli
from testkit.world import TEST_SOURCES, World
from tests.support.installed import install_the_wheel
from tests.support.once import made_once
from tests.support.pinned import pinned_world
from tests.support.released import FIRST, SECOND, THIRD, check_out

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EXAMPLES", "150")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Each command makes a session of its own, and each session would parse AWS's API models again.
botocore.session.create_loader = cache(botocore.session.create_loader)

# A test that uses one of these is marked slow.
SLOW_FIXTURES = {"built", "moto", "released", "second_release", "third_release"}


@pytest.fixture(autouse=True)
def no_real_account(monkeypatch):
    """Dummy credentials, and an endpoint on which nothing listens."""
    sealed = sam_cli.tools_environment()
    for name in os.environ.keys() - sealed.keys():
        monkeypatch.delenv(name)
    for name, value in sealed.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("SOURCES_FILE", str(TEST_SOURCES))


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """An empty folder to work in, with no sources.toml named."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SOURCES_FILE")


@pytest.fixture
def world():
    return World()


@pytest.fixture
def pinned():
    return pinned_world()


@pytest.fixture
def moto(monkeypatch):
    from tests.support.moto_stack import moto_stack

    with moto_stack(monkeypatch) as stack:
        yield stack


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """The output of the real `sam build`, with the tests' own sources."""
    if not (local_stack.TOOLS / "sam/bin/sam").exists():
        pytest.skip("needs SAM CLI, which `make test` installs")

    def build(folder):
        sam_cli.build(folder)
        shutil.copy(TEST_SOURCES, folder / "VerifierLayer/python/sources.toml")

    return made_once(tmp_path_factory, "build", build)


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """The `hookgate` command, installed from the wheel."""
    folder = made_once(tmp_path_factory, "installed", install_the_wheel)
    return folder / "venv/bin/hookgate"


@pytest.fixture(scope="module")
def emulator(built):
    """A new one for each file, since every stack's schedules go on starting functions."""
    with local_stack.running_emulator() as emulator:
        yield emulator


@pytest.fixture
def logged(capsys, monkeypatch):
    """Reads what a function has printed: all of it, its log lines, and its metric records."""
    take_untold_fallbacks()  # of earlier tests
    # Powertools keeps one logger for each service name, tied to the stream of its first use.
    monkeypatch.setenv("POWERTOOLS_SERVICE_NAME", f"test-{uuid.uuid4()}")

    def read():
        text = "".join(capsys.readouterr())
        lines = [json.loads(line) for line in text.splitlines()]
        return text, [x for x in lines if "_aws" not in x], [x for x in lines if "_aws" in x]

    return read


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """The source tree of the first release."""
    return check_out(FIRST, tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="session")
def second_release(tmp_path_factory):
    return check_out(SECOND, tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="session")
def third_release(tmp_path_factory):
    return check_out(THIRD, tmp_path_factory.mktemp("released"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker("slow")
    # Slow files go first, so that no worker is left with a long one when the others are done.
    slow_files = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow_files)


def pytest_collection_finish():
    gc.freeze()  # or each full collection would go through every imported module again
