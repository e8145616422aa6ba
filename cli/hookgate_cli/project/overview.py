"""What a sources.toml says, as a short table: which source goes where."""

from hookgate import Source, Sources
from hookgate.config.routes import Route

COLUMNS = ("SOURCE", "SCHEME", "EVENTS", "GO TO")
Row = tuple[str, str, str, str]


def named_sources(sources: Sources) -> list[str]:
    """Those that the file names, in a table of their own or in a route. The rest are built in."""
    in_routes = [name for route in sources.routes.values() for name in route.sources]
    return list(dict.fromkeys([*sources.declared, *in_routes]))


def rows(sources: Sources) -> list[Row]:
    """One for each place to which a source's deliveries can go."""
    named = named_sources(sources)
    found = []
    for name in named:
        source = sources[name]
        found += [(name, source.scheme.name, *way) for way in _ways(source)]
    others = [name for name in sources if name not in named]
    if others:  # no route names any of them, so they all go the same way
        label = f"{len(others)} built-in senders"
        found += [(label, "their own", *way) for way in _ways(sources[others[0]])]
    return found


def _ways(source: Source) -> list[tuple[str, str]]:
    everything = f"only {', '.join(source.events)}" if source.events else "all"
    ways = [(", ".join(route.events) or everything, _target(route)) for route in source.routes]
    if not source.routes:
        ways.append((everything, "the queue"))
    elif all(route.events for route in source.routes):
        rest = f"the rest of {', '.join(source.events)}" if source.events else "the rest"
        ways.append((rest, "the queue"))
    return ways


def _target(route: Route) -> str:
    to = {"queue": "the queue", "bus": "the event bus"}.get(route.kind, route.to)
    return f"{to.partition('?')[0]} (route {route.name})"  # a query may hold a token
