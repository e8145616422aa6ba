"""`init`: start a project of one's own."""

from contextlib import chdir
from pathlib import Path

import click

from hookgate_cli.project import installation
from hookgate_cli.project.building import refuse_another_apps_folder
from hookgate_cli.project.samconfig import environments
from hookgate_cli.project.starting import LANGUAGES, consumer_files, project_files
from hookgate_cli.terminal.console import say
from hookgate_cli.terminal.flags import flags_for_sam, given_flags, stack_options


@click.command()
@click.argument("folder", default=".", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--consumer",
    type=click.Choice(list(LANGUAGES)),
    help="Also write FOLDER/consumer, a SAM app of your own that reads the queue.",
)
@stack_options
def init(folder: Path, consumer: str | None) -> None:
    """Write the few files that a project needs. It overwrites nothing."""
    refuse_another_apps_folder(folder)
    if consumer:
        _refuse_another_consumer(folder / "consumer", consumer)
    is_new = not (folder / "samconfig.toml").exists()
    if is_new or not consumer:
        _start_project(folder)
    missing = _missing_environment(folder)
    if missing and consumer:
        raise click.ClickException(
            f"samconfig.toml has no environment '{missing}', so no consumer was written. "
            "Add it there, then run this again"
        )
    if missing:
        say(f"Before you deploy, add the environment '{missing}' to samconfig.toml.")
    if consumer:
        _start_consumer(folder, consumer)


def _missing_environment(folder: Path) -> str | None:
    """The one that --config-env names, if the folder's samconfig.toml lacks it."""
    wanted = given_flags()["config-env"]
    if not wanted:
        return None
    with chdir(folder):
        return None if wanted in environments(is_needed=False) else wanted


def _start_project(folder: Path) -> None:
    requirement = installation.requirement()
    needed_lines = {"requirements.txt": requirement, ".gitignore": ".aws-sam/"}
    _write(folder, project_files(requirement), needed_lines)
    _warn_about(requirement)
    go_there = f'cd "{folder}" && ' if folder != Path() else ""
    say(
        f"\nTo try it on this machine: {go_there}hookgate dev\n"
        f"To deploy it: {go_there}hookgate build && sam deploy{flags_for_sam()}\n"
        "That updates any stack that has the stack_name in samconfig.toml. If this account already "
        "has a hookgate stack that you want to keep, change the name first.\n"
    )


def _start_consumer(folder: Path, name: str) -> None:
    with chdir(folder):
        files = consumer_files(name, environments(is_needed=False))
    _write(folder / "consumer", files, {})
    missing = _missing_environment(folder / "consumer")
    if missing:
        say(
            f"The consumer's samconfig.toml has no environment '{missing}'. "
            "Add it there, or delete that file and run this again."
        )
    language = LANGUAGES[name]
    deploy = language.deploy(flags_for_sam(stack_suffix="-consumer"))
    say(
        f"\nIn the folder {folder / 'consumer'}, test the consumer with:\n  {language.test}\n"
        f"Once the stack is deployed, deploy it from there with:\n  {deploy}"
    )


def _refuse_another_consumer(folder: Path, language: str) -> None:
    """Half of one app beside half of another would be of no use."""
    ours = folder / "src" / LANGUAGES[language].source_file
    if folder.exists() and any(folder.iterdir()) and not ours.exists():
        raise click.ClickException(f"the folder '{folder}' holds another app; move it away first")


def _write(folder: Path, files: dict[str, str], needed_lines: dict[str, str]) -> None:
    for name, text in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with path.open("x", encoding="utf-8", newline="\n") as file:
                file.write(text)
            say(f"Wrote {path}")
        except FileExistsError:
            line = needed_lines.get(name)
            is_missing = line and line.encode() not in path.read_bytes()
            say(f"Kept {path}; it needs the line: {line}" if is_missing else f"Kept {path}")


def _warn_about(requirement: str) -> None:
    if "file://" in requirement:
        problem = (
            "is a path on this machine. Before you share it, pin a URL that your team can reach"
        )
    elif " @ " not in requirement:
        problem = "needs the index that you installed from. hookgate is not on PyPI"
    else:
        return
    say(f"\nThe pin, {requirement}, {problem}.", err=True)
