"""The receiver's handler. It only wires things up: hookgate/aws/intake/inbox.py tells the story."""

# ruff: noqa: E402
import gc

gc.disable()  # imports make many objects and no garbage, so looking for some is wasted time

import os
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING, Any

from hookgate.aws.intake.inbox import DedupedQueue, Inbox
from hookgate.aws.intake.outbox import Outbox
from hookgate.aws.intake.sender_networks import SenderNetworks
from hookgate.aws.intake.tally import Tally
from hookgate.aws.runtime.clients import Clients
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.runtime.telemetry import Telemetry
from hookgate.aws.secrets.cache import SecretCache
from hookgate.config.sources import open_sources

if TYPE_CHECKING:
    from aws_lambda_powertools.utilities.typing import LambdaContext

gc.freeze()
gc.enable()


def handler(event: dict[str, Any], context: "LambdaContext") -> dict[str, Any]:
    settings = Settings.from_environment()
    inbox, telemetry = _wire(settings)
    report = Report()
    report.fields["request_id"] = context.aws_request_id
    if _is_dry_run(settings):
        import dry_run

        response = dry_run.receive(inbox.sources, event, report)
    else:
        response = inbox.receive(event, context.get_remaining_time_in_millis() / 1000, report)
    telemetry.publish("request", report, failed=response["statusCode"] >= 500)
    return response


def build_inbox(settings: Settings, clients: Clients, clock: Clock) -> Inbox:
    outbox = Outbox(clients, settings.queue_url, settings.bucket_name)
    return Inbox(
        sources=cache(partial(open_sources, settings.sources_file)),
        secrets=SecretCache(clients, settings.secret_prefix, settings.table_name, clock),
        queue=DedupedQueue(clients, settings.table_name, outbox, clock),
        tally=Tally(SenderNetworks(clients, settings.table_name, clock)),
        clock=clock,
    )


@lru_cache(maxsize=1)
def _wire(settings: Settings) -> tuple[Inbox, Telemetry]:
    return build_inbox(settings, Clients(), Clock()), Telemetry()


def _is_dry_run(settings: Settings) -> bool:
    """True only under `sam local`, with no queue to send to.

    The first two could be arranged on a deployed function. The third cannot: Lambda always
    names the log stream itself, and refuses a function that tries to set the variable.
    """
    return (
        os.environ.get("AWS_SAM_LOCAL") == "true"
        and "://" not in settings.queue_url
        and os.environ.get("AWS_LAMBDA_LOG_STREAM_NAME", "$LATEST") == "$LATEST"
    )
