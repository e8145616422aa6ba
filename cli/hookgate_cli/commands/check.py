"""`check`: validate sources.toml, for every stack that it names."""

from difflib import get_close_matches
from pathlib import Path

import click
import tomli_w

from hookgate import ConfigError, Sources
from hookgate.aws.storage.echoes import MIN_BARE_ECHO, can_be_cleaned
from hookgate.config.routes import is_loopback
from hookgate.config.sources import open_sources
from hookgate.errors import suggest
from hookgate_cli.project import overview
from hookgate_cli.project.samconfig import choose, saved_parameters, stacks_by_environment
from hookgate_cli.project.sources_file import DEV_STACK, local_sources_path, sources_option
from hookgate_cli.secrets.secret_shape import unpinned
from hookgate_cli.terminal.console import (
    json_option,
    plain,
    print_data,
    print_json,
    print_table,
    say,
)
from hookgate_cli.terminal.flags import stack_options


@click.command()
@click.argument("file", required=False, type=click.Path(dir_okay=False, path_type=Path))
@click.option("--print", "prints", is_flag=True, help="Print the file as the chosen stack sees it.")
@sources_option
@json_option
@stack_options
def check(file: Path | None, prints: bool, sources_file: Path | None, as_json: bool) -> None:
    """Validate sources.toml, offline, for every stack that it names."""
    path = local_sources_path(file or sources_file)
    if not path:
        raise click.ClickException("no sources.toml here; name the file")
    sources = open_sources(path, "")
    mistakes = sources.mistakes()
    warnings = [] if mistakes else _warnings_for_all(path, sources)
    if as_json and (mistakes or not prints):
        schemes = {} if mistakes else {name: each.scheme.name for name, each in sources.items()}
        print_json({"sources": schemes, "mistakes": mistakes, "warnings": warnings})
    else:
        for line in [*mistakes, *(f"Warning: {each}" for each in warnings)]:
            say(plain(line), err=True)
    if mistakes:
        raise SystemExit(1)
    if prints:
        _print_view(path, sources, as_json)
    elif not as_json:
        _print_overview(path, sources)


def _print_overview(path: Path, sources: Sources) -> None:
    also = f" So are its overrides for {', '.join(sources.stacks)}." if sources.stacks else ""
    say(f"{path.name} is valid.{also}\n")
    common = overview.rows(sources)
    print_table(overview.COLUMNS, common)
    for stack in sources.stacks:
        rows = overview.rows(open_sources(path, stack))
        changed = {source for source, *_ in set(rows) ^ set(common)}
        if changed:
            say(f"\nIn the stack {stack}:")
            print_table(overview.COLUMNS, [row for row in rows if row[0] in changed])


def _print_view(path: Path, sources: Sources, as_json: bool) -> None:
    stack = choose().stack
    if set(sources.stacks) - {DEV_STACK} and stack not in sources.stacks:
        hint = suggest(stack, sources.stacks)
        say(plain(f"No overrides apply to the stack '{stack}'{hint}"), err=True)
    view = open_sources(path, stack).view
    if as_json:
        print_json(view)
    else:
        print_data(tomli_w.dumps(view), nl=False)


def _warnings_for_all(path: Path, sources: Sources) -> list[str]:
    common = _warnings(sources)
    return (
        common
        + _misspelt(path, sources)
        + _unfit_for_aws(path)
        + [
            f"In [stacks.{stack}]: {each}"
            for stack in sources.stacks
            for each in _warnings(open_sources(path, stack))
            if each not in common
        ]
    )


def _unfit_for_aws(path: Path) -> list[str]:
    """What cannot work in a stack that samconfig.toml deploys."""
    found = []
    try:
        stacks = stacks_by_environment() or {"": "hookgate"}
    except ConfigError as error:
        return [str(error)]
    for environment, stack in stacks.items():
        sources = open_sources(path, stack)
        for name, route in sources.routes.items():
            if route.kind == "http" and is_loopback(route.to):
                found.append(
                    f"[routes.{name}] leads to this machine, which the stack '{stack}' cannot reach"
                    f" from AWS; `hookgate dev` reads [stacks.{DEV_STACK}.routes.{name}]"
                )
        parameters = saved_parameters(environment) if environment else None
        if parameters is not None and parameters.get("Tenants") != "true":
            found += [
                f"[sources.{name}] has tenants, so add Tenants=true to parameter_overrides in "
                f"[{environment}.deploy.parameters] of samconfig.toml"
                for name in sources.declared
                if sources[name].tenants
            ]
    return found


def _misspelt(path: Path, sources: Sources) -> list[str]:
    """Overrides that are valid, but probably do not apply to what was meant."""
    found = []
    stack_of = stacks_by_environment() if sources.stacks else {}
    for stack in sources.stacks:
        if stack in stack_of and stack not in stack_of.values():
            found.append(
                f"[stacks.{stack}] names an environment, whose stack is '{stack_of[stack]}'; "
                "use the stack's name"
            )
        view = open_sources(path, stack).view
        for section in ("sources", "routes"):
            common = sources.view.get(section, {})
            for name in view.get(section, {}).keys() - common.keys():
                for close in get_close_matches(name, common, n=1, cutoff=0.75):
                    found.append(
                        f"[stacks.{stack}.{section}.{name}] adds a new one, and leaves '{close}' "
                        "as it is"
                    )
    return found


def _warnings(sources: Sources) -> list[str]:
    found = []
    for name, source in sources.items():
        if source.rotation and source.scheme.secret_from == "sender":
            found.append(
                f"[sources.{name}]: rotation will be refused, because the sender issues this secret"
            )
        if name in sources.declared and (warning := unpinned(source)):
            found.append(warning)
        for place in source.scheme.token_places:
            if not can_be_cleaned(place):
                found.append(
                    f"[sources.{name}]: a secret in {place.text} may be stored and forwarded; it "
                    f"is removed only if it is plain text of {MIN_BARE_ECHO} or more characters"
                )
        if source.events and not source.archive:
            found.append(
                f"[sources.{name}]: what its filter drops is gone for good, and a pattern that "
                "matches nothing cannot be noticed; set archive = true"
            )
    return found
