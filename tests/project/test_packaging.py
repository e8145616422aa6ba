"""What a user gets from pip, tried outside the checkout."""

import subprocess
import sys

import pytest

from scripts.local_stack import TOOLS
from scripts.make_events import FOLDER
from testkit.world import ROOT, TEST_SOURCES

UV = TOOLS / "uv/bin/uv"


@pytest.mark.slow
@pytest.mark.skipif(not UV.exists(), reason="needs uv, which `make test` installs")
def test_the_wheel_gives_a_library_with_no_dependency_and_a_command(tmp_path, monkeypatch):
    def run(*command):
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout

    run(UV, "build", "--wheel", "--out-dir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    python, command = tmp_path / "venv/bin/python", tmp_path / "venv/bin/hookgate"
    run(UV, "venv", "--python", sys.executable, "venv")
    run(UV, "pip", "install", "--python", python, wheel)
    assert len(run(UV, "pip", "freeze", "--python", python).splitlines()) == 1
    code = "import hookgate.aws; print(*hookgate.sign('stripe', 's', b''))"
    assert run(python, "-c", code) == "Stripe-Signature\n"
    assert "[cli] extra" in subprocess.run([command], capture_output=True, text=True).stderr

    pins = ROOT / "requirements/dev.txt"
    run(UV, "pip", "install", "--python", python, "--constraint", pins, f"{wheel}[cli]")
    assert "valid" in run(command, "check", TEST_SOURCES)
    monkeypatch.setenv("HOOKGATE_SECRET", "hookgate-sample-never-use-in-aws")
    assert "Valid" in run(command, "explain", "--scheme", "github", FOLDER / "github.json")
