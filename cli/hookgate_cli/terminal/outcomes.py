"""What each outcome means, and what to do about it."""

import re
import tomllib
from functools import cache
from importlib.resources import files


@cache
def meanings() -> dict[str, str]:
    """In Markdown."""
    return tomllib.loads(
        files("hookgate_cli.terminal").joinpath("outcomes.toml").read_text("utf-8")
    )


def remedy(outcome: str) -> str:
    """Without links, which lead somewhere only from the manual."""
    return re.sub(r"\[(.*?)\]\(.*?\)", r"\1", meanings().get(outcome, ""))
