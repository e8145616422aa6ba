"""Before a new version becomes current: keep open overlaps from ending as AWSPREVIOUS moves on."""

from hookgate.aws.runtime.report import Report
from hookgate.aws.secrets.fetch import NOTHING, Fetcher
from hookgate.aws.secrets.in_force import retirements
from hookgate.aws.secrets.store import RETIRED
from hookgate.errors import HookgateError

MAX_OPEN = 14  # a secret may have 20 stages in all


def keep_open_overlaps(fetcher: Fetcher, now: float) -> None:
    facts, _ = fetcher.fetch(NOTHING, now, Report())
    kept = {v: at for v, at in retirements(facts).items() if now < at + fetcher.overlap}
    if len(kept) >= MAX_OPEN:
        raise HookgateError(
            f"{len(kept)} earlier values are still valid; end them with `hookgate secret revoke`"
        )
    if kept and facts.stages.current:
        kept[facts.stages.current] = now  # else a rollback to an older one would end its overlap
    wanted = {f"{RETIRED}{at:.0f}-{version}": version for version, at in kept.items()}
    held = {k: v for k, v in facts.stages.holders.items() if k.startswith(RETIRED)}
    # Expired ones go first, to make room, and replaced ones last, so that there is no gap.
    for stage in (stage for stage, version in held.items() if version not in kept):
        fetcher.stored.unstage(stage, held[stage])
    for stage in wanted.keys() - held.keys():
        fetcher.stored.stage(stage, wanted[stage])
    for stage in (
        stage for stage, version in held.items() if version in kept and stage not in wanted
    ):
        fetcher.stored.unstage(stage, held[stage])
