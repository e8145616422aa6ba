"""Whether the deployed stack, and the last build, are what the project's files say."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from hookgate import ConfigError, Sources
from hookgate.config.sources import open_sources
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.project import building
from hookgate_cli.project.dev_sources import dev_sources
from hookgate_cli.project.sources_file import build_command, deploy_command

MOST_NAMED = 5


class Stale(NamedTuple):
    """Something that is behind the project's files, and how to bring it up to date."""

    detail: str
    remedy: str


def what_is_stale(stack: Stack, path: Path) -> Iterator[Stale]:
    """`path` is the sources.toml at hand."""
    try:
        if stack.is_dev:
            local = Sources(dev_sources(path).text.encode())
        else:
            local = open_sources(path, stack.own_name)
    except ConfigError as error:
        yield Stale(f"{path} has a mistake: {error}", "See: hookgate check")
        return
    differing = _differences(local.view, stack.sources.view)
    if differing:
        detail = f"The deployed sources.toml differs from {path}, in {differing}."
        yield Stale(detail, f"If yours is the newer: {deploy_command()}")
    if not stack.is_dev and (about := _about_the_build(stack, local, path)):
        yield Stale(about, f"`sam deploy` would deploy it as it is. First run: {build_command()}")


def _about_the_build(stack: Stack, local: Sources, path: Path) -> str | None:
    if not building.BUILT_SOURCES.exists():
        return None
    if building.is_by_another_copy():
        return f"The build in {building.TARGET} is stale: another version of hookgate made it."
    try:
        built = open_sources(building.BUILT_SOURCES, stack.own_name).view
    except ConfigError:
        built = {}
    differing = _differences(local.view, built)
    if differing:
        return f"The build in {building.TARGET} is stale: it differs from {path}, in {differing}."
    return None


def _differences(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> str:
    """Such as "routes.app, sources.shop". Empty if there is none."""
    found = []
    for section in sorted({*ours, *theirs}):
        one = ours.get(section, {})
        other = theirs.get(section, {})
        if isinstance(one, dict) and isinstance(other, dict):
            names = sorted(name for name in {*one, *other} if one.get(name) != other.get(name))
            found += [f"{section}.{name}" for name in names]
        elif one != other:
            found.append(section)
    if len(found) > MOST_NAMED:
        found[MOST_NAMED:] = ["and more"]
    return ", ".join(found)
