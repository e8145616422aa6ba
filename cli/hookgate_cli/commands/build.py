"""`build`: build the stack for `sam deploy`, with no clone."""

import shutil
from pathlib import Path

import click

from hookgate.config.sources import open_sources
from hookgate_cli.project import building
from hookgate_cli.project.installation import STACK_FILES, requirement, version
from hookgate_cli.project.pin import REINSTALL, unmet_pin
from hookgate_cli.project.sources_file import CHECKOUT_SOURCES, local_sources_path, sources_option
from hookgate_cli.terminal.console import plain, say
from hookgate_cli.terminal.flags import flags_for_sam, stack_options

NO_BYTECODE = (
    "Python 3.13 was not found, so the layer has no bytecode. It works, but every cold start "
    "compiles it again, which takes about 1.5 times the CPU time. Install python3.13, and build "
    "again."
)


@click.command()
@sources_option
@stack_options
def build(sources_file: Path | None) -> None:
    """Build the stack into .aws-sam/build, for `sam deploy`. One build serves every environment."""
    sources = local_sources_path(sources_file)
    if not sources:
        raise click.ClickException("no sources.toml here; `hookgate init FOLDER` writes one")
    if not CHECKOUT_SOURCES.exists():
        building.refuse_another_apps_folder(Path())
    elif STACK_FILES.resolve() != Path.cwd():
        raise click.ClickException("this would ignore the clone's own code; here, use: sam build")
    pin = unmet_pin()
    if pin:
        raise click.ClickException(
            f"requirements.txt pins {plain(pin)}, but this is {plain(requirement())}, of "
            f"version {version()}. Install the pinned one first: {REINSTALL}"
        )
    mistakes = open_sources(sources, "").mistakes()
    if mistakes:
        raise click.ClickException("\n".join([f"{sources} has mistakes:", *map(plain, mistakes)]))
    python = building.python_of_lambda()
    if building.is_current(has_bytecode=bool(python)):
        shutil.copyfile(sources, building.BUILT_SOURCES)
    else:
        say("Fetching the layer's packages, and building it ...", err=True)
        building.build_all(sources, python)
    if not python:
        say(NO_BYTECODE, err=True)
    say(f"Built hookgate {version()} into {building.TARGET}, for `sam deploy{flags_for_sam()}`.")
