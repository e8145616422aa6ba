"""The real SAM CLI, for the tests and benchmarks that are about what it builds and deploys."""

import os
import subprocess
import tempfile
from pathlib import Path

from hookgate_cli.local.deploy import ARCHITECTURE, ARTIFACTS, CAPABILITIES, outputs_of
from hookgate_cli.local.emulator import Emulator
from hookgate_cli.local.environment import NOWHERE, sealed_environment
from scripts.local_stack import ROOT, TOOLS, LocalStack


def tools_environment(endpoint: str = NOWHERE) -> dict[str, str]:
    """Sealed, with SAM's Python 3.13 on the path and none of this checkout's code."""
    found = sealed_environment(endpoint)
    found = {k: v for k, v in found.items() if not k.startswith(("POWERTOOLS_", "PYTHONPATH"))}
    return found | {"PATH": f"{TOOLS / 'sam/bin'}{os.pathsep}{os.environ['PATH']}"}


def sam(*arguments: str | Path, env: dict[str, str], cwd: Path = ROOT) -> str:
    """Run SAM. An empty config file keeps out the profile and region of a real deploy."""
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as config:
        config.write("version = 0.1\n")
        config.flush()
        command = [TOOLS / "sam/bin/sam", *arguments, "--config-file", config.name]
        done = subprocess.run(command, env=env, cwd=cwd, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"sam {arguments[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def build(folder: Path, template: Path = ROOT / "template.yaml") -> Path:
    """`sam build` into a folder of our own, leaving .aws-sam to the user's real deploys."""
    sam("build", "--template", template, "--build-dir", folder, env=tools_environment())
    return folder


def sam_deploy(
    emulator: Emulator, built: Path, name: str = "hookgate", **parameters: str
) -> LocalStack:
    emulator.client("s3").create_bucket(Bucket=ARTIFACTS)
    overrides = [f"{k}={v}" for k, v in {"Architecture": ARCHITECTURE, **parameters}.items()]
    sam(
        *("deploy", "--template", built / "template.yaml", "--stack-name", name),
        *("--s3-bucket", ARTIFACTS, "--capabilities", *CAPABILITIES),
        *("--no-confirm-changeset", "--no-fail-on-empty-changeset", "--no-progressbar"),
        *("--parameter-overrides", *overrides),
        env=tools_environment(emulator.endpoint) | {"SAM_CLI_POLL_DELAY": "0.5"},
    )
    return LocalStack(emulator, name, outputs_of(emulator, name), built)
