"""What should have arrived and has not: a sender gone quiet, or a pattern that matches nothing."""

import time
from collections.abc import Iterator

from hookgate_cli.commands.doctor.findings import Check, Finding
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.archive_reader import ArchiveReader
from hookgate_cli.queries.event_types import Pattern, TypesSeen, survey
from hookgate_cli.terminal.moments import duration

MOST_LISTED = 20_000
MOST_READ = 500


def quiet(stack: Stack) -> Iterator[Finding]:
    for name, source in stack.sources.items():
        period = source.expect_every_seconds
        if not period:
            continue
        now = time.time()
        last = stack.last_delivery(source, since=now - period)
        if now - last.at <= period:
            yield Finding(
                "quiet", "pass", f"'{name}' had a delivery {duration(now - last.at)} ago."
            )
        elif not last.is_complete:
            detail = f"The log is too long to search for the last delivery of '{name}'."
            yield Finding("quiet", "skip", detail, "SourceQuietAlarm still watches it.")
        else:
            detail = f"'{name}' has had no delivery in the last {duration(period)}."
            remedy = (
                f"See that the sender has the hook turned on, and look at: hookgate tail {name}"
            )
            yield Finding("quiet", "fail", detail, remedy)


def filters(stack: Stack) -> Iterator[Finding]:
    choosy = [
        source
        for source in stack.sources.values()
        if source.archive and (source.events or any(route.events for route in source.routes))
    ]
    if not choosy:
        return
    archive = ArchiveReader(stack)
    archived = archive.sources()
    surveys = [
        survey(archive, source, most_listed=MOST_LISTED, most_read=MOST_READ)
        for source in choosy
        if source.name in archived
    ]
    warnings = [
        _warning(seen, pattern)
        for seen in surveys
        for pattern in seen.unmatched
        if seen.has_missed_something(pattern) and not _matches_elsewhere(pattern, surveys)
    ]
    yield from warnings or [Finding("filters", "pass", "No pattern is missing what it asks for.")]


def _matches_elsewhere(pattern: Pattern, surveys: list[TypesSeen]) -> bool:
    """A route for several sources may have patterns for each."""
    return any(
        route.name == pattern.route and pattern not in seen.unmatched
        for seen in surveys
        for route in seen.source.routes
    )


def _warning(seen: TypesSeen, pattern: Pattern) -> Finding:
    name = seen.source.name
    among = "archived" if seen.is_whole else "recent"
    detail = f"'{pattern.text}' has matched no {among} delivery of '{name}'"
    if pattern.route:
        detail = f"The route '{pattern.route}': {detail}."
    else:
        detail = f"{detail}, whose filter has dropped {seen.dropped.total()}."
    remedy = (
        f"Compare it with `hookgate deliveries types {name}`. If it is a mistake, mend it, deploy, "
        f"and run: {seen.recovery(pattern.route)}"
    )
    return Finding("filters", "warn", detail + seen.closest(pattern), remedy)


CHECKS: dict[str, Check] = {"quiet": quiet, "filters": filters}
