"""The last release, taken from the git history."""

import io
import subprocess
import tarfile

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
