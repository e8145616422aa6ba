"""`docs`: read the manual of this very version, offline."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

import click
from rich.console import Console
from rich.markdown import Markdown

from hookgate.errors import suggest
from hookgate_cli.project.installation import STACK_FILES
from hookgate_cli.terminal.console import print_data, print_table, say
from hookgate_cli.terminal.flags import stack_options

MANUAL = STACK_FILES / "docs"


@click.command()
@click.argument("page", required=False)
@stack_options
def docs(page: str | None) -> None:
    """List the manual's pages, or show one."""
    pages = {path.stem: path for path in sorted(MANUAL.glob("*.md"))}
    pages["contributing"] = STACK_FILES / "CONTRIBUTING.md"  # other pages link to it
    if not page:
        print_table(["TO", "READ", "PAGE"], _contents())
        say(f"\nStart with: hookgate docs getting-started\nThe files are in {MANUAL}")
        return
    name = Path(page.partition("#")[0]).stem.lower()  # as a link names it: docs/routes.md#pausing
    if name not in pages:
        raise click.ClickException(f"the manual has no page '{name}'{suggest(name, pages)}")
    text = pages[name].read_text("utf-8")
    if not sys.stdout.isatty():
        print_data(text, nl=False)
        return
    console = Console()
    with console.pager():
        console.print(Markdown(text, hyperlinks=False))


def _contents() -> Iterator[tuple[str, str, str]]:
    """From the table in the README."""
    table = (STACK_FILES / "README.md").read_text("utf-8").partition("## Manual")[2]
    for purpose, links in re.findall(r"^\| (.+?) \| (.+) \|$", table, re.MULTILINE):
        for title, page in re.findall(r"\[(.+?)\]\(\w+/([\w-]+)\.md\)", links):
            yield purpose, title, page
