"""Whether the command, the stack and the files at hand agree, and which overrides apply."""

import re
from collections.abc import Iterator
from pathlib import Path

from hookgate_cli.commands.doctor.findings import Finding
from hookgate_cli.deployed.freshness import what_is_stale
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.project import installation
from hookgate_cli.project.pin import REINSTALL, unmet_pin
from hookgate_cli.project.sources_file import (
    CHECKOUT_SOURCES,
    DEV_STACK,
    deploy_command,
    local_sources_path,
)


def version(stack: Stack) -> Iterator[Finding]:
    own = installation.version()
    deployed = stack.release.version
    warnings = list(_command_against_folder(own))
    if deployed != own:
        detail = f"The stack is version {deployed}, and this command is {own}."
        remedy = f"To upgrade it: {deploy_command()}"
        if _numbers(deployed) > _numbers(own):
            remedy = "Install the newer one before you build, or the deploy is a downgrade."
        warnings.append(Finding("version", "warn", detail, remedy))
    elif not stack.release.has_describe_function:
        detail = f"The stack is an earlier build of {own} than this command."
        warnings.append(Finding("version", "warn", detail, f"To upgrade it: {deploy_command()}"))
    yield from warnings or [Finding("version", "pass", f"The stack and this command are {own}.")]


def _numbers(text: str) -> list[int]:
    return [int(each) for each in re.findall(r"\d+", text)]


def _command_against_folder(own: str) -> Iterator[Finding]:
    if CHECKOUT_SOURCES.exists() and Path("pyproject.toml").exists():
        cloned = installation.version_of_clone(Path())
        if cloned != own:
            detail = f"This clone is version {cloned}, and this command is {own}."
            yield Finding("version", "warn", detail, 'pip install ".[cli]"')
        return
    if unmet_pin():
        detail = "This command was not installed from the pin in requirements.txt."
        yield Finding("version", "warn", detail, REINSTALL)


def sources_at_hand(stack: Stack, given: Path | None) -> Iterator[Finding]:
    path = local_sources_path(given)
    if not path:
        return
    stale = list(what_is_stale(stack, path))
    for each in stale:
        yield Finding("sources", "fail", each.detail, each.remedy)
    if not stale:
        yield Finding("sources", "pass", f"The stack runs with {path} as it is here.")


def overrides(stack: Stack) -> Iterator[Finding]:
    name = stack.own_name
    named = [each for each in stack.sources.stacks if each != DEV_STACK or each == name]
    if name in named:
        applying = ", ".join(stack.sources.overridden) or "nothing"
        yield Finding("overrides", "pass", f"[stacks.{name}] overrides {applying}.")
    elif named:
        detail = f"sources.toml has overrides for {', '.join(named)}, but none for '{name}'."
        remedy = (
            f"Check the spelling. If this stack needs none, add an empty table [stacks.{name}]."
        )
        yield Finding("overrides", "warn", detail, remedy)
