"""This copy of hookgate: its version, the stack's files, and where it was installed from."""

import json
import re
import tomllib
from importlib import metadata
from pathlib import Path
from typing import Any

_IN_WHEEL = Path(__file__).parents[1] / "stack_files"
# The template, the functions and the layer's build, laid out as they are in a clone.
STACK_FILES = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[3]


def version() -> str:
    if _IN_WHEEL.is_dir():
        return metadata.version("hookgate")
    return version_of_clone(STACK_FILES)


def version_of_clone(folder: Path) -> str:
    return str(tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]["version"])


def origins() -> list[str]:
    """URLs that install this very copy, the most exact first. Empty if an index supplied it."""
    if not _IN_WHEEL.is_dir():
        return [STACK_FILES.as_uri()]
    record = metadata.distribution("hookgate").read_text("direct_url.json")
    return origins_in(json.loads(record)) if record else []


def origins_in(record: dict[str, Any]) -> list[str]:
    """`record` is the installer's direct_url.json."""
    url = re.sub(r"^(https?://)[^/]*@", r"\1", record["url"])  # a token stays out of the project
    folder = f"#subdirectory={record['subdirectory']}" if record.get("subdirectory") else ""
    repository = record.get("vcs_info")
    if not repository:
        return [url + folder]
    address = f"{repository['vcs']}+{url}"
    asked_for = repository.get("requested_revision")
    as_asked = f"{address}@{asked_for}" if asked_for else address
    return [f"{address}@{repository['commit_id']}{folder}", as_asked + folder]


def requirement() -> str:
    """The line for requirements.txt that pins this copy."""
    found = origins()
    if found:
        return f"hookgate[cli,dev] @ {found[0]}"
    return f"hookgate[cli,dev]=={version()}"
