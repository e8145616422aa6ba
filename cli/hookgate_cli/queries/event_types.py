"""Which types a source has sent, by its archive, and which patterns have matched none of them."""

import math
import shlex
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import NamedTuple

from hookgate import Source
from hookgate.aws.storage.archive import Archived
from hookgate.config.event_filter import keeps, matches, names_of, with_synonyms
from hookgate_cli.queries.archive_reader import ArchiveReader
from hookgate_cli.sending.probe import TEST_TYPE
from hookgate_cli.terminal.flags import with_flags

MAX_TYPES = 1000  # a sender may put anything there
NO_TYPE = "(no type)"
OTHER_TYPES = "(others)"


class Pattern(NamedTuple):
    """One entry of an `events` list."""

    text: str
    route: str | None  # None for the source's own filter

    def matches(self, names: list[str]) -> bool:
        """Unlike a filter, it does not count a delivery whose type cannot be read."""
        return bool(names) and (matches if self.route else keeps)((self.text,), names)


@dataclass
class TypesSeen:
    """How many deliveries of each type a source has kept and dropped."""

    source: Source
    unmatched: list[Pattern]
    kept: Counter[str] = field(default_factory=Counter)
    dropped: Counter[str] = field(default_factory=Counter)
    earliest: str = ""
    looked_at: int = 0
    is_whole: bool = True  # False if a limit was reached

    @property
    def types(self) -> list[str]:
        return sorted(self.kept.keys() | self.dropped.keys())

    def count(self, each: Archived, types: list[str]) -> None:
        self.looked_at += 1
        self.earliest = min(self.earliest or each.received_at, each.received_at)
        counts = self.dropped if each.outcome == "filtered" else self.kept
        for kind in types or [NO_TYPE]:
            counts[kind if kind in counts or len(counts) < MAX_TYPES else OTHER_TYPES] += 1

    def has_missed_something(self, pattern: Pattern) -> bool:
        """Whether a real delivery went by that the pattern may have been meant for."""
        passed_by = self.kept + self.dropped if pattern.route else self.dropped
        return bool(passed_by.keys() - {TEST_TYPE, NO_TYPE})

    @property
    def wanted_now(self) -> list[str]:
        """Types that were dropped, and that today's filter would keep."""
        scheme = self.source.scheme
        kinds = sorted(self.dropped.keys() - {NO_TYPE, OTHER_TYPES})
        return [kind for kind in kinds if keeps(self.source.events, with_synonyms(scheme, [kind]))]

    def closest(self, pattern: Pattern) -> str:
        """A question, if the pattern looks like a misspelling of a type that has arrived."""
        close = get_close_matches(pattern.text, self.types, n=1, cutoff=0.8)
        return f" Did you mean '{close[0]}'?" if close else ""

    def recovery(self, route: str | None = None) -> str:
        """The command that sends what a pattern missed, once it is mended."""
        words = ["hookgate", "replay", self.source.name, "--since", self.earliest, "--missed"]
        return with_flags(shlex.join([*words, "--route", route] if route else words))


def survey(
    archive: ArchiveReader,
    source: Source,
    since: str = "",
    on_look: Callable[[], object] = int,
    most_listed: float = math.inf,
    most_read: float = math.inf,
) -> TypesSeen:
    patterns = [Pattern(text, None) for text in source.events]
    patterns += [Pattern(text, route.name) for route in source.routes for text in route.events]
    seen = TypesSeen(source, patterns)

    def cross_off(names: list[str]) -> None:
        seen.unmatched = [each for each in seen.unmatched if not each.matches(names)]

    # The listing gives each type, which is enough for most patterns.
    for each in archive.latest_days_first(source.name, since):
        if seen.looked_at >= most_listed:
            seen.is_whole = False
            seen.earliest = since or archive.days(source.name)[0]  # a replay must miss none
            break
        on_look()
        named = (archive.read(each) if each.is_cut else None) or each
        types = list(filter(None, (named.event_type or "").split(",")))
        is_new = any(kind not in seen.kept and kind not in seen.dropped for kind in types)
        seen.count(each, types)
        if is_new:
            cross_off(types + with_synonyms(source.scheme, types))
    if not (seen.unmatched and source.scheme.event_names):
        return seen

    # A name such as pull_request.opened is only in the body.
    bodies = archive.read_all(archive.latest_days_first(source.name, since))
    for count, (_, message) in enumerate(bodies):
        if count >= most_read:
            seen.is_whole = False
        if count >= most_read or not seen.unmatched:
            break
        on_look()
        if message:
            cross_off(names_of(source.scheme, message.request()))
    return seen
