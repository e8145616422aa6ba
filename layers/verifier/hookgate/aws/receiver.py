"""The receiver's handler. It only wires things up: intake/inbox.py tells the story.

It lives in the layer, and `hookgate.aws.receiver.handler` must never move. A deploy changes a
function's layer and its code in two steps, and a request can arrive between them. With the whole
receiver in the layer, that request meets one release or the other, and never a mixture.
"""

# ruff: noqa: E402
import gc

gc.disable()  # imports make many objects and no garbage, so looking for some is wasted time

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING, Any

from hookgate.aws.intake.archiver import Archiver
from hookgate.aws.intake.inbox import Inbox
from hookgate.aws.intake.public_keys import PublicKeys
from hookgate.aws.intake.request_metrics import RequestMetrics
from hookgate.aws.intake.sender_hosts import fetch_over_https
from hookgate.aws.intake.set_up_steps import SetUpSteps
from hookgate.aws.intake.store_once import DedupedQueue
from hookgate.aws.runtime.budget import BudgetedClients
from hookgate.aws.runtime.clients import Clients, Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.runtime.table import Table
from hookgate.aws.runtime.telemetry import Telemetry, begin_invocation
from hookgate.aws.runtime.transport import tls_context
from hookgate.aws.secrets.cache import SecretCache
from hookgate.aws.storage.outbox import Outbox
from hookgate.aws.storage.sender_networks import SenderNetworks
from hookgate.aws.storage.spent_signatures import SpentSignature
from hookgate.config.sources import Sources, open_sources

if TYPE_CHECKING:
    from aws_lambda_powertools.utilities.typing import LambdaContext

# The schedule's whole event. The gateway wraps every request in its own, so none can equal this.
KEEP_WARM = {"hookgate": "keep-warm"}


def handler(event: dict[str, Any], context: "LambdaContext") -> dict[str, Any]:
    begin_invocation(context)
    settings = Settings.from_environment()
    inbox, telemetry, clients = _wire(settings)
    if event == KEEP_WARM:
        clients.s3  # noqa: B018 - made now, so that the first parked delivery need not wait for it
        return {"warm": True}
    report = Report()
    if _is_dry_run(settings):
        from hookgate.aws.intake import dry_run

        response = dry_run.receive(inbox.sources, event, report)
    else:
        response = inbox.receive(event, context.get_remaining_time_in_millis() / 1000, report)
    telemetry.publish("request", report, failed=response["statusCode"] >= 500)
    return response


def build_inbox(
    settings: Settings,
    clients: Services,
    clock: Clock,
    fetch: Callable[[str], bytes] = fetch_over_https,
) -> Inbox:
    budgeted = BudgetedClients(clients, clock)
    table = settings.table_name
    networks = SenderNetworks(budgeted.optional, table, clock)
    outbox = Outbox(settings.queue_url, settings.bucket_name, settings.routing_queue_url)
    archiver = Archiver(budgeted, settings.bucket_name, settings.archive_queue_url)
    tenant_secrets = None
    if settings.tenant_table_name:  # no other stack pays for the import
        from hookgate.aws.secrets.tenant_cache import TenantCache

        tenant_secrets = TenantCache(budgeted, settings.tenant_table_name, clock)
    return Inbox(
        sources=cache(partial(open_sources, settings.sources_file)),
        secrets=SecretCache(budgeted, settings.secret_prefix, table, clock),
        public_keys=PublicKeys(Table(budgeted.preferred, table), networks, clock, fetch),
        guard=partial(SpentSignature, budgeted, table, clock),
        queue=DedupedQueue(budgeted, table, outbox, archiver, clock),
        set_up=SetUpSteps(Table(budgeted.needed, table), clock, fetch),
        metrics=RequestMetrics(networks),
        clock=clock,
        tenant_secrets=tenant_secrets,
    )


@lru_cache(maxsize=1)
def _wire(settings: Settings) -> tuple[Inbox, Telemetry, Clients]:
    clients = Clients(with_deadlines=True)
    return build_inbox(settings, clients, Clock()), Telemetry(), clients


def _set_up(settings: Settings) -> None:
    """Lambda's init phase has more CPU than the handler, so the set-up is done now."""
    inbox, _telemetry, clients = _wire(settings)
    with suppress(Exception):  # the first request meets it again, and reports it
        _ = clients.secretsmanager, clients.dynamodb, clients.sqs, tls_context()
        sources = inbox.sources()
        if isinstance(sources, Sources) and sources.archives:
            _ = clients.s3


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


if "://" in Settings.from_environment().queue_url:
    _set_up(Settings.from_environment())
gc.freeze()
gc.enable()
