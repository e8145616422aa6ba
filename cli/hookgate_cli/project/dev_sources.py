"""sources.toml as `hookgate dev` deploys it: changed so that it reaches nothing in production."""

from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from hookgate import ConfigError, Sources
from hookgate.config.routes import FOR_URLS, is_loopback
from hookgate.config.sources import open_sources
from hookgate_cli.project.sources_file import DEV_STACK


class DevSources(NamedTuple):
    """The sources.toml that the local stack runs with."""

    text: str  # the file to deploy
    notes: list[str]  # a sentence for each way in which it differs from the user's


def dev_sources(path: Path) -> DevSources:
    """Raises ConfigError, with a line for each mistake that would also stop a build."""
    mistakes = open_sources(path, "").mistakes()
    if mistakes:
        raise ConfigError("\n".join(mistakes))
    sources = open_sources(path, DEV_STACK)
    view = deepcopy(sources.view)
    notes = _keep_routes_local(sources, view)
    notes += _leave_github_alone(sources, view)
    notes += _allow_this_machine(view)
    return DevSources(tomli_w.dumps(view), notes)


def _keep_routes_local(sources: Sources, view: dict[str, Any]) -> list[str]:
    notes = []
    for name, route in sources.routes.items():
        if route.kind in ("bus", "queue") or is_loopback(route.to):
            continue
        own_table = f"[stacks.{DEV_STACK}.routes.{name}]"
        if f"routes.{name}.to" in sources.overridden:
            if route.kind == "http":
                notes.append(f"Route '{name}' leaves this machine, because {own_table} says so.")
            continue
        table = view["routes"][name]
        table["to"] = "queue"
        for option in FOR_URLS:
            table.pop(option, None)
        notes.append(
            f"Route '{name}' does not lead to this machine, so its deliveries go to the queue. "
            f'To forward them, add {own_table} with to = "http://127.0.0.1:3000/hook".'
        )
    return notes


def _leave_github_alone(sources: Sources, view: dict[str, Any]) -> list[str]:
    """A rotation here would give the real hook a secret that production does not have."""
    notes = []
    for name in sources.declared:
        source = sources[name]
        is_meant = f"sources.{name}.hook_url" in sources.overridden
        if not source.hook_url or is_loopback(source.hook_url) or is_meant:
            continue
        table = view["sources"][name]
        table["redeliver"] = False
        if source.rotation:
            table["rotation"] = "manual"
        notes.append(f"Source '{name}' does not call GitHub's API here.")
    return notes


def _allow_this_machine(view: dict[str, Any]) -> list[str]:
    tables = [view.get("defaults", {}), *view.get("sources", {}).values()]
    limited = [table for table in tables if "allowed_ips" in table]
    for table in limited:
        table["allowed_ips"] = ["127.0.0.1"]
    return ["allowed_ips is 127.0.0.1 here, so that you can send deliveries."] if limited else []
