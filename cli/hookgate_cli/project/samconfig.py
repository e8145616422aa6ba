"""Which stack is meant: the flags, the environment, and what `sam deploy --guided` saved."""

import json
import os
import re
from pathlib import Path
from typing import NamedTuple

import click

from hookgate.config.strict_toml import TomlTable, parse_toml
from hookgate.errors import suggest
from hookgate_cli.terminal.flags import given_flags


class Choice(NamedTuple):
    """The stack that a command is to use, and how to reach it."""

    stack: str
    profile: str | None
    region: str | None
    environment: str | None  # in samconfig.toml, if one applies


def choose() -> Choice:
    flags = given_flags()
    # An environment that is named in a flag outranks the shell's variables, as it does for SAM.
    is_named = bool(flags["config-env"])
    stack = flags["stack"] or os.environ.get("HOOKGATE_STACK")
    found = environments(is_needed=is_named or not stack)
    environment = _environment(found, flags["config-env"], stack)
    saved = found.get(environment or "", {})
    if environment not in (None, "default") and not (flags["stack"] or "stack_name" in saved):
        raise click.UsageError(f"[{environment}] in samconfig.toml has no stack_name; pass --stack")

    def setting(flag: str, saved_as: str, *variables: str) -> str | None:
        from_shell = next(filter(None, map(os.environ.get, variables)), None)
        if is_named:
            return flags[flag] or saved.get(saved_as) or from_shell
        return flags[flag] or from_shell or saved.get(saved_as)

    has_credentials = {"AWS_PROFILE", "AWS_ACCESS_KEY_ID"} & os.environ.keys()
    return Choice(
        setting("stack", "stack_name", "HOOKGATE_STACK") or "hookgate",
        flags["profile"] or (saved.get("profile") if is_named or not has_credentials else None),
        setting("region", "region", "AWS_REGION", "AWS_DEFAULT_REGION"),
        environment,
    )


def _environment(
    found: dict[str, dict[str, str]], wanted: str | None, stack: str | None
) -> str | None:
    if wanted and wanted not in found:
        hint = suggest(wanted, found) if found else ""
        raise click.UsageError(f"samconfig.toml here has no environment '{wanted}'{hint}")
    if wanted:
        return wanted
    names = [name for name in found if not stack or found[name].get("stack_name") == stack]
    if "default" in names and "stack_name" in found["default"]:
        return "default"
    if len(names) > 1:
        choices = " or ".join(name for name in names if name != "default")
        raise click.UsageError(
            f"samconfig.toml has several environments; pass --config-env {choices}"
        )
    return next(iter(names), "default" if "default" in found else None)


def stacks_by_environment() -> dict[str, str]:
    found = environments(is_needed=False).items()
    return {name: each["stack_name"] for name, each in found if "stack_name" in each}


def saved_parameters(environment: str) -> dict[str, str] | None:
    """Its parameter_overrides. None if some are in another file, which SAM reads and we do not."""
    settings = environments(is_needed=False).get(environment, {})
    text = _as_text(settings.get("parameter_overrides", ""))
    if re.search(r"(^|\s)file://", text):
        return None
    text = re.sub(r"ParameterKey=(\w+),ParameterValue=", r"\1=", text)
    pairs = re.findall(r"""(\w+)=("[^"]*"|'[^']*'|\S*)""", text)
    return {parameter: value.strip("\"'") for parameter, value in pairs}


def _as_text(overrides: object) -> str:
    """SAM takes one text, a list or a table."""
    if isinstance(overrides, list):
        return " ".join(map(_as_text, overrides))
    if isinstance(overrides, dict):
        return " ".join(f"{name}={json.dumps(value)}" for name, value in overrides.items())
    return str(overrides)


def environments(*, is_needed: bool) -> dict[str, dict[str, str]]:
    """Each one's settings for `sam deploy`."""
    path = Path("samconfig.toml")
    found = {}
    if is_needed and not path.exists() and any(Path().glob("samconfig.y*ml")):
        raise click.UsageError("hookgate reads samconfig.toml, and not its YAML form; pass --stack")
    file = parse_toml(path.read_bytes(), path.name) if path.exists() else {}
    for name, commands in file.items():
        if isinstance(commands, dict):
            settings: dict[str, str] = {}
            for command in ("global", "deploy"):
                table = TomlTable(f"samconfig.toml: [{name}.{command}]", commands.get(command, {}))
                settings |= table.get("parameters", {})
            found[name] = settings
    return found
