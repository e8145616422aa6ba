"""Find our endpoint at the sender, and the events that it was sent and that never arrived."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from urllib.parse import urlsplit

from hookgate import Source
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.table import MOST_READ_AT_ONCE, item_key, number_in, text_in
from hookgate.aws.storage.dedup import is_committed
from hookgate.aws.storage.keys import key_for_id
from hookgate.config.event_filter import keeps, matches
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.archive_reader import ArchiveReader, Selection
from hookgate_cli.reconciling.sender import Endpoint, Event, SendersRecords
from hookgate_cli.terminal.failures import if_allowed
from hookgate_cli.terminal.moments import stamp_at

DAY = 86400
SETTLING_SECONDS = 300  # a newer event may be on its way, or not yet listed
CLOCK_SECONDS = 300  # how far the gateway's clock may be behind the sender's


@dataclass
class Comparison:
    """What was checked, and what was found missing."""

    since: int
    until: int
    expected: int = 0
    missing: list[Event] = field(default_factory=list)  # oldest first
    unknowns: list[str] = field(default_factory=list)  # a sentence for each thing left unchecked


def our_endpoints(stack: Stack, source: Source, registered: list[Endpoint]) -> list[Endpoint]:
    """There can be several, told apart by a query, as while an API version is upgraded."""
    urls = [stack.url(source), source.public_url, stack.outputs["WebhookBaseUrl"] + source.path]
    if stack.parameters.get("DomainName"):  # the gateway's own address goes on working
        host = f"{stack.outputs['ApiId']}.execute-api.{stack.region}.amazonaws.com"
        urls.append(f"https://{host}/webhooks/{source.path}")
    places = {_place(url) for url in urls if url}
    return [each for each in registered if _place(each.url) in places]


def wrongly_disabled(source: Source, endpoints: list[Endpoint]) -> list[Endpoint]:
    """Not one that is only left over, because an enabled one takes all that it would bring us."""
    enabled = [each for each in endpoints if each.is_enabled]
    found = []
    for each in endpoints:
        alike = [other for other in enabled if other.cannot_check == each.cannot_check]
        if not (each.is_enabled or _take_all_of(each, alike, source)):
            found.append(each)
    return found


def _take_all_of(disabled: Endpoint, enabled: list[Endpoint], source: Source) -> bool:
    if any(each.types is None for each in enabled):
        return True
    if disabled.types is None or not enabled:
        return False
    taken = {name for each in enabled for name in each.types or ()}
    return not any(source.wants([name]) for name in disabled.types - taken)


def _place(url: str) -> tuple[str, str]:
    parts = urlsplit(url)
    return parts.netloc.lower().removesuffix(":443"), parts.path.rstrip("/")


def unsubscribed(source: Source, endpoints: list[Endpoint]) -> Iterator[str]:
    """A sentence for each pattern of the filter or a route that no subscribed type matches."""
    if any(each.types is None for each in endpoints):
        return
    types = sorted({name for each in endpoints for name in each.types or ()})
    for pattern in source.events:
        if not any(keeps((pattern,), [name]) for name in types):
            yield f"The endpoint subscribes to nothing that matches '{pattern}' in the filter."
    for route in source.routes:
        for pattern in route.events:
            if not any(matches((pattern,), [name]) for name in types):
                yield (
                    f"The endpoint subscribes to nothing that matches '{pattern}' in the route "
                    f"'{route.name}'."
                )


def compare(
    stack: Stack,
    source: Source,
    api: SendersRecords,
    endpoints: list[Endpoint],
    since: float,
    on_look: Callable[[], object],
) -> Comparison:
    listable = [each for each in endpoints if not each.cannot_check]
    created = min((each.created for each in listable), default=0)
    found = _span(stack, api, max(since, created))
    if created > since and _had_deliveries_before(stack, source, created, on_look):
        found.unknowns.append(
            f"Events before {stamp_at(created)} were not checked: the endpoint is no older, though "
            "deliveries arrived before it. Was an earlier one deleted?"
        )
    for each in endpoints:
        if each.cannot_check:
            found.unknowns.append(f"The endpoint {each.id} was not checked: {each.cannot_check}.")
    if not listable:
        return found
    if found.since >= found.until:
        found.unknowns.append(f"Nothing is {SETTLING_SECONDS // 60} minutes old yet.")
        return found

    arrived = _archived_ids(stack, source, found, on_look)
    types = None
    if all(each.types for each in listable):
        types = {name for each in listable for name in each.types or ()}
    absent = []
    for event in api.events(found.since, found.until, types):
        on_look()
        if any(each.was_sent(event) for each in listable) and source.wants([event.type]):
            found.expected += 1
            if event.id not in arrived:
                absent.append(event)
    missing = _not_remembered(stack, source, absent, on_look)
    found.missing = sorted(missing, key=lambda each: each.created)
    return found


def _span(stack: Stack, api: SendersRecords, since: float) -> Comparison:
    now = time.time()
    found = Comparison(int(since), int(now - SETTLING_SECONDS))
    days = min(api.days_listed, stack.archive_seconds // DAY)
    earliest = int(now - days * DAY)
    if found.since < earliest - SETTLING_SECONDS:  # so that --since 30d is not just too early
        keeper = f"{api.name} lists" if days == api.days_listed else "the archive keeps"
        found.unknowns.append(
            f"Events before {stamp_at(earliest)} were not checked: {keeper} only {days} days."
        )
    found.since = max(found.since, earliest)
    return found


def _had_deliveries_before(
    stack: Stack, source: Source, moment: float, on_look: Callable[[], object]
) -> bool:
    wanted = Selection(until=stamp_at(moment - CLOCK_SECONDS), tenant=source.tenant)
    earlier = ArchiveReader(stack).find([source.name], wanted, on_look)
    return any(not each.is_test for each in earlier)


def _archived_ids(
    stack: Stack, source: Source, found: Comparison, on_look: Callable[[], object]
) -> set[str | None]:
    """Up to now, since a retry can come days after its event. A test of ours does not count."""
    ids = set()
    has_thin_events = False
    wanted = Selection(since=stamp_at(found.since - CLOCK_SECONDS), tenant=source.tenant)
    for each in ArchiveReader(stack).find([source.name], wanted, on_look):
        if not each.is_test:
            ids.add(each.delivery_id)
            has_thin_events |= (each.event_type or "").startswith(("v1.", "v2."))
    if has_thin_events:
        found.unknowns.append("This source also gets thin events, which were not checked.")
    return ids


def _not_remembered(
    stack: Stack, source: Source, absent: list[Event], on_look: Callable[[], object]
) -> Iterator[Event]:
    """The table knows of one whose copy is late or erased, or came before the archive was on."""
    may_read = True
    for start in range(0, len(absent), MOST_READ_AT_ONCE):
        events = absent[start : start + MOST_READ_AT_ONCE]
        batch = {key_for_id(source.path, each.id): each for each in events}
        remembered = if_allowed(partial(_committed, stack, batch)) if may_read else None
        may_read = remembered is not None  # a viewer may not
        for key, event in batch.items():
            on_look()
            if key not in (remembered or ()):
                yield event


def _committed(stack: Stack, keys: Iterable[str]) -> set[str | None]:
    names = ["pk", "committed_at", "expires_at"]
    items = stack.table.get_many(map(item_key, keys), names, Clock())
    unexpired = (item for item in items if number_in(item, "expires_at") > time.time())
    return {text_in(item, "pk") for item in unexpired if is_committed(item)}
