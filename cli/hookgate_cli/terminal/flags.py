"""Arguments that commands share. Those that choose a stack are repeated in every hint."""

import re
import shlex
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])
FLAGS = {
    "stack": "Default: HOOKGATE_STACK, then samconfig.toml, then hookgate.",
    "config-env": "The environment in samconfig.toml, as for SAM.",
    "profile": "AWS profile.",
    "region": "AWS Region.",
}
# A command that reaches a stack, unless it has a flag already.
_SUGGESTION = re.compile(
    r"\bhookgate (?=(add|deliveries|doctor|forget|listen|outputs|reconcile|redrive|replay|rotate"
    r"|route|secret|send|status|tail|tenant|ui)\b)"
)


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


def with_flags(text: str) -> str:
    """Each command that the text suggests must reach the same stack as this one did."""
    command = command_with(given_flags())
    return _SUGGESTION.sub(lambda _: command + " ", text)


def command_with(flags: Mapping[str, str | None]) -> str:
    """Such as: hookgate --config-env staging"""
    words = ["hookgate"]
    for flag, value in flags.items():
        if value:
            words += [f"--{flag}", value]
    return shlex.join(words)


def flags_for_sam(stack_suffix: str = "") -> str:
    """The flags that this command was given, as `sam deploy` takes them, each after a space."""
    flags = given_flags()
    stack = flags.pop("stack")
    flags["stack-name"] = stack and stack + stack_suffix
    return command_with(flags).removeprefix("hookgate")


source_argument = click.argument("name", metavar="SOURCE")
