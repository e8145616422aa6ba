"""List the archive newest first, though S3 lists only oldest first."""

import heapq
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import chain, islice

from hookgate.aws.runtime.objects import list_folders
from hookgate.aws.storage.archive import PREFIX, Archived, position, read_name
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.archive_reader import cursor, in_parallel
from hookgate_cli.terminal.moments import stamp


def newest_first(
    stack: Stack, sources: Iterable[str], since: str, until: str, names_per_call: int = 100
) -> Iterator[Archived]:
    """From `since`, up to but not including `until`."""

    def started(source: str) -> Iterator[Archived]:
        found = _Listing(stack, source, names_per_call).between(since, until)
        return chain(list(islice(found, 1)), found)  # finding the first takes the most calls

    return heapq.merge(*in_parallel(started, sources), key=cursor, reverse=True)


class _Listing:
    """One source's archive, listed by stretches of time."""

    def __init__(self, stack: Stack, source: str, names_per_call: int) -> None:
        self._s3 = stack.s3
        self._bucket = stack.outputs["BucketName"]
        self._source = source
        self._names_per_call = names_per_call

    def between(self, since: str, until: str) -> Iterator[Archived]:
        days = list_folders(self._s3, self._bucket, f"{PREFIX}{self._source}/")
        for day in sorted(days, reverse=True):
            try:
                midnight = datetime.fromisoformat(day).replace(tzinfo=UTC)
            except ValueError:  # not ours
                continue
            start = max(since, stamp(midnight))
            end = min(until, stamp(midnight + timedelta(days=1)))
            if start < end:
                yield from self._backwards(day, position(self._source, start), end)

    def _backwards(self, day: str, after: str, end: str) -> Iterator[Archived]:
        """If one call does not list them all, the later half of the remaining time goes first."""
        page = self._s3.list_objects_v2(
            Bucket=self._bucket,
            Prefix=f"{PREFIX}{self._source}/{day}/",
            StartAfter=after,
            MaxKeys=self._names_per_call,
        )
        names = [each["Key"] for each in page.get("Contents", ())]
        found = [each for each in map(read_name, names) if each and each.received_at < end]
        if page.get("IsTruncated") and names[-1] < position(self._source, end):
            reached = found[-1].received_at if found else end
            middle = _halfway(reached, end)
            if reached < middle:
                yield from self._backwards(day, position(self._source, middle), end)
                end = middle
            yield from self._backwards(day, names[-1], end)
        yield from reversed(found)


def _halfway(first: str, last: str) -> str:
    start = datetime.fromisoformat(first)
    return stamp(start + (datetime.fromisoformat(last) - start) / 2)
