"""`dev`: run the project's whole stack on this machine."""

import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import click

from hookgate import ConfigError
from hookgate_cli.project.dev_sources import dev_sources
from hookgate_cli.project.samconfig import saved_parameters
from hookgate_cli.project.sources_file import local_sources_path, sources_option
from hookgate_cli.terminal.console import plain, say
from hookgate_cli.terminal.flags import given_flags, stack_options

# Those in samconfig.toml that change what your code sees. The others are about a real account.
COPIED_PARAMETERS = ("Fifo", "Tenants", "ExampleConsumer", "ArchiveDays", "RouterConcurrency")


@click.command(context_settings={"allow_interspersed_args": False})
@click.option(
    "--port",
    type=click.IntRange(1, 65535),
    help="Default: 4566, or any free one if that is taken or there is a COMMAND.",
)
@click.option(
    "--parameter",
    "settings",
    metavar="NAME=VALUE",
    multiple=True,
    help="A stack parameter, such as Fifo=true.",
)
@click.argument("command", metavar="[-- COMMAND ...]", nargs=-1, type=click.UNPROCESSED)
@sources_option
@stack_options
def dev(
    port: int | None, settings: tuple[str, ...], command: tuple[str, ...], sources_file: Path | None
) -> None:
    """Run the whole stack on 127.0.0.1, with no AWS account and no Docker.

    With a COMMAND, it runs that against the stack, stops, and exits with the command's status.
    The stack is always named hookgate-dev, and its data ends with it.
    """
    _refuse_what_cannot_work(command)
    path = local_sources_path(sources_file)
    if not path and Path("../sources.toml").exists():
        raise click.ClickException("sources.toml is in the folder above; run this there")
    if not path:
        raise click.ClickException("no sources.toml here; `hookgate init FOLDER` writes one")
    try:
        dev_sources(path)
    except ConfigError as error:
        lines = [f"{path} has mistakes:", *map(plain, str(error).splitlines())]
        raise click.ClickException("\n".join(lines)) from None
    parameters = _parameters(settings)

    from hookgate_cli.local import dev_run  # only the dev extra has what this imports

    if command:
        raise SystemExit(dev_run.run_command(path, parameters, port, command))
    dev_run.run_until_stopped(path, parameters, port)


def _refuse_what_cannot_work(command: tuple[str, ...]) -> None:
    if os.name != "posix":
        raise click.ClickException("this needs Linux or macOS; on Windows, use WSL")
    for flag, value in given_flags().items():
        if value:
            raise click.UsageError(f"--{flag} chooses a stack in AWS, and dev runs its own")
    if command and not shutil.which(command[0]):
        raise click.ClickException(f"there is no command '{plain(command[0])}' to run")
    for module in ("ministack", "samtranslator", "aws_lambda_powertools"):
        if not find_spec(module):
            raise click.ClickException(
                f"{module} is missing. Install hookgate with the extras [cli,dev]: write them in "
                "requirements.txt, then run: pip install -r requirements.txt"
            )


def _parameters(settings: tuple[str, ...]) -> dict[str, str]:
    saved = saved_parameters("default")
    if saved is None:
        say(
            "samconfig.toml's parameters are in a file, which is not read; use --parameter.",
            err=True,
        )
        saved = {}
    found = {name: saved[name] for name in COPIED_PARAMETERS if name in saved}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals:
            raise click.UsageError(f"--parameter takes NAME=VALUE, such as {plain(name)}=true")
        found[name] = value
    return found
