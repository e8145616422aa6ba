"""Which stack is meant: the flags, the environment, and what `sam deploy --guided` saved."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import click

from hookgate.config.strict_toml import Table, parse_toml
from hookgate.errors import suggest

F = TypeVar("F", bound=Callable[..., Any])

FLAGS = {
    "stack": "Default: HOOKGATE_STACK, then samconfig.toml, then hookgate.",
    "config-env": "The environment in samconfig.toml, as for SAM.",
    "profile": "AWS profile.",
    "region": "AWS Region.",
}


class Choice(NamedTuple):
    stack: str
    profile: str | None
    region: str | None


def stack_options(command: F) -> F:
    """Each of FLAGS may stand before or after the subcommand."""

    def remember(ctx: click.Context, option: click.Parameter, value: str | None) -> None:
        if value:
            ctx.meta[f"hookgate.{option.opts[0].removeprefix('--')}"] = value

    for flag, text in reversed(FLAGS.items()):
        add = click.option(f"--{flag}", help=text, expose_value=False, callback=remember)
        command = add(command)
    return command


def given_flags() -> dict[str, str | None]:
    context = click.get_current_context(silent=True)
    return {flag: context.meta.get(f"hookgate.{flag}") if context else None for flag in FLAGS}


def choose() -> Choice:
    flags = given_flags()
    # An environment that is named in a flag outranks the shell's variables, as it does for SAM.
    is_named = bool(flags["config-env"])
    saved = _saved(flags["config-env"], flags["stack"] or os.environ.get("HOOKGATE_STACK"))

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
    )


def _saved(wanted: str | None, stack: str | None) -> dict[str, str]:
    found = _environments()
    if wanted and wanted not in found:
        hint = suggest(wanted, found) if found else ""
        raise click.UsageError(f"samconfig.toml here has no environment '{wanted}'{hint}")
    if wanted:
        return found[wanted]
    default = found.pop("default", {})
    if stack:
        if default.get("stack_name") == stack:
            return default
        its_own = [each for each in found.values() if each.get("stack_name") == stack]
        found = {name: each for name, each in found.items() if each in its_own}
    elif "stack_name" in default:
        return default
    if len(found) > 1:
        raise click.UsageError(
            f"samconfig.toml has several environments; pass --config-env {' or '.join(found)}"
        )
    return next(iter(found.values()), default)


def _environments() -> dict[str, dict[str, str]]:
    path, found = Path("samconfig.toml"), {}
    file = parse_toml(path.read_bytes(), path.name) if path.exists() else {}
    for name, commands in file.items():
        if isinstance(commands, dict):
            settings: dict[str, str] = {}
            for command in ("global", "deploy"):
                table = Table(f"samconfig.toml: [{name}.{command}]", commands.get(command, {}))
                settings |= table.get("parameters", {})
            found[name] = settings
    return found
