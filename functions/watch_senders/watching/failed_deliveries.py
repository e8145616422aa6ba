"""Find one hook's deliveries that never succeeded, and have GitHub send them again.

Asking for one that did get in is harmless, because the receiver drops repeats.
"""

from dataclasses import dataclass, replace

from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.sender_apis import github
from hookgate.aws.sender_apis.github import HookDelivery
from hookgate.aws.sender_apis.hook import Hook, RateLimited, Refused, require_our_hook
from hookgate.config.sources import Source
from watching.ledger import Asked, Ledger, Progress

# The wait after each request. The last is for its result, before the delivery is given up.
GAPS = (540, 3600, 4 * 3600, 12 * 3600, 3600)
LISTED_SECONDS = 3 * 86400
LATE_SECONDS = 3600  # an entry can be listed well after its time, so passes overlap
PAUSE_SECONDS = 1  # GitHub asks for this between writes


@dataclass
class Sweep:
    """One look through a hook's deliveries, which asks again for those that failed."""

    source: Source
    settings: Settings
    hook: Hook
    ledger: Ledger
    report: Report
    _is_ours: bool = False

    def run(self, seconds: float) -> None:
        began = self._now
        progress = self.ledger.progress()
        if progress.hook_url != self.hook.url:
            progress = Progress(self.hook.url)
        if began < progress.not_before:
            return
        if not progress.resume:
            progress.next_floor = began - LATE_SECONDS
        failed: dict[str, HookDelivery] = {}
        mended: set[str] = set()
        is_read = False
        try:
            is_read = self._read(progress, failed, mended, began + seconds / 2)
            for attempt in sorted(failed.values(), key=lambda each: (each.at, each.id)):
                if self._now > began + seconds:
                    break
                if self._settle(attempt):
                    del failed[attempt.guid]
        except RateLimited as limit:
            progress.not_before = limit.until
            self.report.fields["result"] = str(limit)
        finally:
            if progress.resume and not is_read:
                # The next run meets their first, failed attempts, but not these successes.
                for guid in mended:
                    self.ledger.save(Asked(is_closed=True), self._now, guid)
            # Whatever is still open, for whatever reason, the next pass meets again.
            progress.next_floor = min([progress.next_floor, *(each.at for each in failed.values())])
            if is_read:
                progress.floor = progress.next_floor
            progress.not_before = max(progress.not_before, self.hook.renewed_at)
            self.ledger.save(progress, self._now)

    def _read(
        self, progress: Progress, failed: dict[str, HookDelivery], mended: set[str], until: float
    ) -> bool:
        """Gather the latest attempt of each delivery with no success. True at the pass's end."""
        floor = max(progress.floor, self._now - LISTED_SECONDS)
        settled = set()
        while True:
            # Cleared first, so that a cursor that GitHub no longer takes is not tried for ever.
            query = progress.resume
            progress.resume = None
            try:
                page = github.deliveries(self.hook, query)
            except RateLimited:
                progress.resume = query
                raise
            for each in page.attempts:
                if each.succeeded or each.status_code == 413:  # too large will stay too large
                    settled.add(each.guid)
                    failed.pop(each.guid, None)
                    if each.is_a_redelivery:
                        mended.add(each.guid)
                elif each.guid not in settled and each.at >= floor:
                    failed.setdefault(each.guid, each)
            if not page.next_query or (page.attempts and page.attempts[-1].at < floor):
                return True
            progress.resume = page.next_query
            if self._now > until:
                return False

    def _settle(self, attempt: HookDelivery) -> bool:
        """Ask again if it is time. True once there is nothing more to do for this delivery."""
        asked = self.ledger.asked(attempt.guid)
        if asked.is_closed:
            return True
        if asked.times and self._now < asked.last_at + GAPS[asked.times - 1]:
            return False
        if asked.times == len(GAPS):
            self.ledger.save(replace(asked, is_closed=True), self._now, attempt.guid)
            self._count("RedeliveryFailed")
            self.report.fields["result"] = f"gave up on delivery {attempt.guid[:64]}"
            return True
        if not self._is_ours:
            require_our_hook(github.target(self.hook), self.source, self.settings)
            self._is_ours = True
        # Written first: a crash may cost an attempt, but cannot cause endless ones.
        self.ledger.save(Asked(asked.times + 1, self._now), self._now, attempt.guid)
        try:
            is_accepted = github.redeliver(self.hook, attempt.id)
        except (RateLimited, Refused):
            self.ledger.save(asked, self._now, attempt.guid)  # that was no attempt
            raise
        if is_accepted:
            self._count("Redelivered")
        else:
            self._count("RedeliveryFailed")
            self.report.fields["result"] = f"GitHub refused to resend delivery {attempt.guid[:64]}"
        self.hook.clock.sleep(PAUSE_SECONDS)
        return False

    def _count(self, metric: str) -> None:
        self.report.count(metric, self.report.metrics.get(metric, 0) + 1)

    @property
    def _now(self) -> float:
        return self.hook.clock.now()
