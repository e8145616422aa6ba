"""Whether the command, the stack and the files at hand agree, and which overrides apply."""

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from hookgate import ConfigError
from hookgate.config.sources import open_sources
from hookgate_cli import installation
from hookgate_cli.commands.doctor.findings import Finding
from hookgate_cli.stack import CHECKOUT_SOURCES, Stack, deploy_command, local_sources_path


def version(stack: Stack) -> Iterator[Finding]:
    own, deployed = installation.version(), stack.outputs.get("Version", "0.1.0")
    warnings = list(_command_against_folder(own))
    if deployed != own:
        detail = f"The stack is version {deployed}, and this command is {own}."
        remedy = f"To upgrade it: {deploy_command()}"
        if _numbers(deployed) > _numbers(own):
            remedy = "Install the newer one before you build, or the deploy is a downgrade."
        warnings.append(Finding("version", "warn", detail, remedy))
    yield from warnings or [Finding("version", "pass", f"The stack and this command are {own}.")]


def _numbers(text: str) -> list[int]:
    return [int(each) for each in re.findall(r"\d+", text)]


def _command_against_folder(own: str) -> Iterator[Finding]:
    if CHECKOUT_SOURCES.exists() and Path("pyproject.toml").exists():
        if (cloned := installation.version_of_clone(Path())) != own:
            detail = f"This clone is version {cloned}, and this command is {own}."
            yield Finding("version", "warn", detail, 'pip install ".[cli]"')
        return
    path = Path("requirements.txt")
    text = path.read_text("utf-8-sig", "replace") if path.exists() else ""
    pin = re.search(r"^hookgate\b(?!-).*", text, re.MULTILINE)
    ours = [*installation.requirements(), f"hookgate=={own}"]
    if pin and _bare(pin[0]) not in map(_bare, ours):
        detail = "This command was not installed from the pin in requirements.txt."
        yield Finding(
            "version", "warn", detail, "pip install --force-reinstall -r requirements.txt"
        )


def _bare(requirement: str) -> str:
    """Without extras, a user name, a comment, a fragment or spaces."""
    return re.sub(r"\[.*?\]|(?<=://)[^/]*@|#.*|\s", "", unquote(requirement))


def sources_at_hand(stack: Stack, given: Path | None) -> Iterator[Finding]:
    if not (path := local_sources_path(given)):
        return
    try:
        local = open_sources(path, stack.own_name).view
    except ConfigError as error:
        yield Finding("sources", "warn", str(error), "hookgate check")
        return
    deployed = stack.sources.view
    if local == deployed:
        yield Finding("sources", "pass", f"The stack runs with {path} as it is here.")
        return
    differing = []
    for section in sorted({*local, *deployed}):
        ours, theirs = local.get(section, {}), deployed.get(section, {})
        if isinstance(ours, dict) and isinstance(theirs, dict):
            names = sorted(n for n in {*ours, *theirs} if ours.get(n) != theirs.get(n))
            differing += [f"{section}.{name}" for name in names]
        elif ours != theirs:
            differing.append(section)
    shown = ", ".join(differing[:5]) + (", and more" if differing[5:] else "")
    detail = f"The deployed sources.toml differs from {path}, in {shown or 'an empty table'}."
    yield Finding("sources", "warn", detail, f"If yours is the newer: {deploy_command()}")


def overrides(stack: Stack) -> Iterator[Finding]:
    named, name = stack.sources.stacks, stack.own_name
    if name in named:
        applying = ", ".join(stack.sources.overridden) or "nothing"
        yield Finding("overrides", "pass", f"[stacks.{name}] overrides {applying}.")
    elif named:
        detail = f"sources.toml has overrides for {', '.join(named)}, but none for '{name}'."
        remedy = (
            f"Check the spelling. If this stack needs none, add an empty table [stacks.{name}]."
        )
        yield Finding("overrides", "warn", detail, remedy)
