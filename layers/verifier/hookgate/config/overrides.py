"""`[stacks.NAME]`: options that differ in the stack of that name."""

import re
from collections.abc import Mapping
from typing import Any

from hookgate.config.routes import FOR_URLS
from hookgate.config.schemes import builtin_names
from hookgate.config.strict_toml import TomlTable
from hookgate.errors import ConfigError

_STACK_NAME = re.compile(r"[A-Za-z][A-Za-z0-9-]{0,127}")


def view_of(stack: str, file: Mapping[str, Any]) -> dict[str, Any]:
    """The file as this stack sees it. Other stacks' tables are not looked at."""
    view = {name: value for name, value in file.items() if name != "stacks"}
    stacks = TomlTable("[stacks]", file.get("stacks", {})).values
    if stack not in stacks:
        return view
    if not _STACK_NAME.fullmatch(stack):
        raise ConfigError(f"[stacks.{stack!r}]: a stack's name has only letters, digits and -")
    own = TomlTable(f"[stacks.{stack}]", stacks[stack], ("defaults", "sources", "routes")).values
    for section, values in own.items():
        changes = TomlTable(f"[stacks.{stack}.{section}]", values).values
        merged = view[section] = dict(TomlTable(f"[{section}]", file.get(section, {})).values)
        if section == "defaults":
            merged.update(changes)
            continue
        for name, options in changes.items():
            is_builtin = file.get("builtin_sources") and name in builtin_names()
            new = {"scheme": name} if section == "sources" and is_builtin else {}
            base = TomlTable(f"[{section}.{name}]", merged.get(name, new)).values
            changed = TomlTable(f"[stacks.{stack}.{section}.{name}]", options).values
            # A route that now goes to the bus or a queue drops the options that only a URL takes.
            if section == "routes" and "to" in changed and "://" not in str(changed["to"]):
                base = {option: base[option] for option in base if option not in FOR_URLS}
            merged[name] = {**base, **changed}
    for name, options in TomlTable(stack, own.get("sources", {})).values.items():
        _drop_unused_hook_url(view, name, TomlTable(stack, options).values)
    return view


def _drop_unused_hook_url(view: dict[str, Any], name: str, changed: Mapping[str, object]) -> None:
    """A source that no longer rotates through GitHub does not inherit the address for that."""
    source = view["sources"][name]
    defaults = TomlTable("[defaults]", view.get("defaults", {})).values
    is_manual = str(changed.get("rotation")).strip().lower() == "manual"
    if is_manual and "hook_url" not in changed and "redeliver" not in {*source, *defaults}:
        source.pop("hook_url", None)


def overridden(stack: str, file: Mapping[str, Any]) -> list[str]:
    """Such as routes.app.to. Call it only once `view_of` has accepted the table."""
    found = []
    for section, values in file.get("stacks", {}).get(stack, {}).items():
        for name, options in values.items():
            if section == "defaults":
                found.append(f"defaults.{name}")
            else:
                found += [f"{section}.{name}.{option}" for option in options]
    return found
