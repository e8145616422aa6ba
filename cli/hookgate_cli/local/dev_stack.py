"""A project's stack on the emulator, kept up to date with its sources.toml."""

import py_compile
import shlex
import shutil
from collections.abc import Mapping
from pathlib import Path

from hookgate_cli.deployed.stack import Stack
from hookgate_cli.local.deploy import deploy
from hookgate_cli.local.emulator import Emulator
from hookgate_cli.local.environment import REGION, aws_environment
from hookgate_cli.local.throwaway import give_throwaway_secrets
from hookgate_cli.project.building import LIBRARY, add_functions
from hookgate_cli.project.samconfig import Choice
from hookgate_cli.project.sources_file import DEV_STACK

# Any other variable that names a service's endpoint, a profile or a role would outrank ours.
_UNSET_THE_REST = (
    "for name in $(env | sed -n 's/^\\(AWS_[A-Z0-9_]*\\)=.*/\\1/p'); do unset \"$name\"; done\n"
    "unset HOOKGATE_SECRET\n"
)


def build_for_emulator(folder: Path) -> Path:
    """A build whose layer holds only the library.

    The emulator runs functions on its own Python, which has the layer's other packages. So
    nothing is downloaded, and it works where Lambda's Linux packages would not.
    """
    add_functions(folder)
    library = folder / "VerifierLayer/python/hookgate"
    shutil.copytree(LIBRARY, library, ignore=shutil.ignore_patterns("__pycache__"))
    for path in library.rglob("*.py"):  # once, and not in each function that starts
        mode = py_compile.PycInvalidationMode.UNCHECKED_HASH
        py_compile.compile(str(path), invalidation_mode=mode)
    return folder


class DevStack:
    """Make one only where the environment is sealed, since `Stack` reads that."""

    def __init__(self, emulator: Emulator, parameters: Mapping[str, str]) -> None:
        self.emulator = emulator
        self.stack = Stack(Choice(DEV_STACK, None, REGION, None))
        self._parameters = parameters
        self._built = build_for_emulator(emulator.folder / "build")
        self._deployed: str | None = None

    def apply(self, sources: str) -> None:
        """Deploy with this text as sources.toml. Queues, tables and secrets keep their data."""
        if sources != self._deployed:
            deploy(self.emulator, self._built, DEV_STACK, sources, self._parameters)
            self._deployed = sources
            self.stack.look_again()
            give_throwaway_secrets(self.stack)
            self.stack.look_again()

    @property
    def variables(self) -> dict[str, str]:
        """What another program needs to reach this stack."""
        return aws_environment(self.emulator.endpoint) | {
            "HOOKGATE_STACK": DEV_STACK,
            "HOOKGATE_URL": self.stack.outputs["WebhookBaseUrl"],
            "QUEUE_URL": self.stack.outputs["QueueUrl"],
            # An edit is deployed by itself, unless it has a mistake. So that is all to look for.
            "HOOKGATE_DEPLOY_COMMAND": "hookgate check",
        }

    def write_shell_file(self, path: Path) -> None:
        """It is left behind afterwards. A shell that reads it then reaches nothing, and not AWS."""
        exports = [
            f"export {name}={shlex.quote(value)}\n" for name, value in self.variables.items()
        ]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join([_UNSET_THE_REST, *exports]), "utf-8")
