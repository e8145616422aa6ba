"""The project's sources.toml: where it is, what it holds, and how an edit to it is deployed."""

import os
import shlex
from contextlib import suppress
from pathlib import Path

import click

from hookgate import ConfigError, Source, Sources, builtin_names
from hookgate.config.sources import open_sources
from hookgate.errors import suggest
from hookgate_cli.project.samconfig import choose, stacks_by_environment
from hookgate_cli.terminal.flags import given_flags

DEV_STACK = "hookgate-dev"  # the one that `hookgate dev` runs
CHECKOUT_SOURCES = Path("layers/verifier/sources.toml")
sources_option = click.option(
    "--sources",
    "sources_file",
    envvar="SOURCES_FILE",
    type=click.Path(dir_okay=False, path_type=Path),
    help=f"Default: {CHECKOUT_SOURCES} or sources.toml, if there is one.",
)


def local_sources_path(given: Path | None) -> Path | None:
    return given or next((p for p in (CHECKOUT_SOURCES, Path("sources.toml")) if p.exists()), None)


def local_sources(given: Path | None) -> Sources:
    """As the chosen stack would see it."""
    path = local_sources_path(given)
    if not path:
        return Sources(b"")
    sources = open_sources(path, "")
    return open_sources(path, choose().stack) if sources.stacks else sources


def deploy_command() -> str:
    own = os.environ.get("HOOKGATE_DEPLOY_COMMAND")
    if own:
        return own
    choice = choose()
    deploy = ["sam", "deploy"]
    if choice.environment not in (None, "default"):
        deploy += ["--config-env", str(choice.environment)]
    if choice.stack != stacks_by_environment().get(choice.environment or "", "hookgate"):
        deploy += ["--stack-name", choice.stack]
    for flag in ("profile", "region"):
        value = given_flags()[flag]
        if value:
            deploy += [f"--{flag}", value]
    return f"{build_command()} && {shlex.join(deploy)}"


def build_command() -> str:
    return "sam build" if CHECKOUT_SOURCES.exists() else "hookgate build"


def sources_at_hand() -> Sources:
    with suppress(ConfigError):
        return local_sources(None)
    return Sources(b"")


def find_source(sources: Sources, name: str, where: str) -> Source:
    if name not in sources:
        hint = suggest(name, sources) if sources else ""
        if name in builtin_names():
            hint = f"; declare it with: hookgate add {name}"
        raise click.ClickException(f"{where} has no source '{name}'{hint}")
    return sources[name]


def for_tenant(source: Source, tenant: str | None) -> Source:
    if source.tenants and not tenant:
        raise click.UsageError(f"'{source.name}' has tenants; name one with --tenant")
    if tenant and not source.tenants:
        raise click.UsageError(f"'{source.name}' has no tenants")
    return source.for_tenant(tenant) if tenant else source
