"""RedeliveryFunction's handler. Every 10 minutes, it looks for what has not arrived.

It reports sources that have gone quiet. With `redeliver = true`, it asks GitHub to send again.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING

from hookgate.aws.runtime.clients import AWS_ERRORS, Clients, Services, describe_error
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.runtime.table import Table
from hookgate.aws.runtime.telemetry import Telemetry, begin_invocation
from hookgate.aws.sender_apis.hook import open_hook
from hookgate.config.sources import open_sources
from hookgate.errors import HookgateError
from watching.failed_deliveries import Sweep
from watching.ledger import Ledger
from watching.quiet_sources import watch

if TYPE_CHECKING:
    from aws_lambda_powertools.utilities.typing import LambdaContext

MARGIN_SECONDS = 30  # for one call to GitHub with its retries


def handler(event: object, context: "LambdaContext") -> None:
    begin_invocation(context)
    settings = Settings.from_environment()
    clients, clock, telemetry = _wire(settings)
    for report in watch(open_sources(settings.sources_file).values(), settings, clients, clock):
        telemetry.publish("quiet check", report, failed=bool(report.metrics))
    for report in sweep(settings, clients, clock, context.get_remaining_time_in_millis() / 1000):
        telemetry.publish("redelivery", report, failed="RedeliveryFailed" in report.metrics)


def sweep(settings: Settings, clients: Services, clock: Clock, seconds: float) -> Iterator[Report]:
    stop_at = clock.now() + seconds - MARGIN_SECONDS
    sources = [each for each in open_sources(settings.sources_file).values() if each.redeliver]
    for position, source in enumerate(sources):
        # An equal share of what is left, so that a busy hook cannot starve the others.
        share = max(1, (stop_at - clock.now()) / (len(sources) - position))
        report = Report(source.name)
        try:
            hook = open_hook(source, settings, clients, clock)
            ledger = Ledger(Table(clients, settings.table_name), source.name)
            Sweep(source, settings, hook, ledger, report).run(share)
        except (HookgateError, *AWS_ERRORS) as error:
            is_ours = isinstance(error, HookgateError)
            report.fields["result"] = str(error) if is_ours else describe_error(error)
            report.count("RedeliveryFailed")
        yield report


@lru_cache(maxsize=1)
def _wire(settings: Settings) -> tuple[Clients, Clock, Telemetry]:
    return Clients(), Clock(), Telemetry()
