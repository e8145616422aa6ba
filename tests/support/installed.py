"""hookgate as a user installs it, outside the checkout."""

import subprocess
import sys
from pathlib import Path

from scripts.local_stack import TOOLS
from scripts.sam_cli import tools_environment
from testkit.world import ROOT

UV = TOOLS / "uv/bin/uv"


def call(*command, cwd, env=None):
    env = env or tools_environment()
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def install(folder, origin, *options):
    """With the extras [cli,dev], into a new environment. Gives the path of the command."""
    call(UV, "venv", "--python", sys.executable, "venv", cwd=folder)
    pins = ("--constraint", ROOT / "requirements/ministack.txt")
    wanted = f"hookgate[cli,dev] @ {origin}"
    call(UV, "pip", "install", "--python", "venv", *options, *pins, wanted, cwd=folder)
    return folder / "venv/bin/hookgate"


def install_the_wheel(folder):
    call(UV, "build", "--out-dir", "dist", ROOT, cwd=folder)  # an sdist, and the wheel from that
    (wheel,) = folder.glob("dist/*.whl")
    install(folder, wheel.as_uri(), "--compile-bytecode")  # many tests start the command


def repository_in(folder):
    """The working tree as the one commit of a new repository, so that edits are tested too."""
    git = ("git", "--git-dir", folder / "origin.git")
    call(*git, "init", "--bare", cwd=folder)
    call(*git, "--work-tree", ROOT, "add", "--all", cwd=ROOT)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.com")
    call(*git, "--work-tree", ROOT, *author, "commit", "--no-gpg-sign", "-qm", "test", cwd=ROOT)
    return f"git+{(folder / 'origin.git').as_uri()}"


def processes_in(folder):
    """Those that work in the folder or below it. It needs Linux."""
    found = []
    for link in Path("/proc").glob("[0-9]*/cwd"):
        try:
            if str(link.readlink()).startswith(str(folder)):
                found.append(int(link.parent.name))
        except OSError:
            continue
    return found
