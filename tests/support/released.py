"""The last release, taken from the git history."""

import io
import subprocess
import sys
import tarfile
import types
from importlib import import_module

import pytest

from testkit.world import ROOT

COMMIT = "1c0f9c9"


def check_out(folder):
    try:
        command = ["git", "-C", ROOT, "archive", COMMIT]
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs the git history, to check out the released commit {COMMIT}")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def released_cache(folder, monkeypatch):
    """The release's own key cache and the modules under it, fit to plug into today's receiver."""
    moved = {
        **{f"aws.{name}": f"aws.runtime.{name}" for name in ("clients", "clock", "report")},
        "secret": "signing.secret",
        "sources": "config.sources",
    }
    for old, new in moved.items():
        monkeypatch.setitem(sys.modules, f"hookgate.{old}", import_module(f"hookgate.{new}"))
    for name in ("history", "secret_store", "keyring", "key_cache"):
        module = types.ModuleType(f"hookgate.aws.{name}")
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec((folder / f"layers/verifier/hookgate/aws/{name}.py").read_text(), vars(module))
    return module.KeyCache
