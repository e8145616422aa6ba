"""The router's and the dispatcher's Lambda handlers. They only wire things up."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

from hookgate.aws.routing import forward
from hookgate.aws.routing.attempts import Attempts
from hookgate.aws.routing.dispatcher import Dispatcher
from hookgate.aws.routing.router import AT_ONCE, Router
from hookgate.aws.routing.targets import Targets
from hookgate.aws.routing.trial import answer_route_test
from hookgate.aws.runtime import http
from hookgate.aws.runtime.clients import Clients
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.runtime.telemetry import Telemetry, begin_invocation
from hookgate.aws.runtime.transport import tls_context
from hookgate.aws.storage.route_controls import RouteControls
from hookgate.config.sources import open_sources

if TYPE_CHECKING:
    from aws_lambda_powertools.utilities.typing import LambdaContext


def route(event: dict[str, Any], context: object) -> dict[str, Any]:
    begin_invocation(context)
    if "RouteTest" in event:
        return answer_route_test(
            Attempts(_targets(Settings.from_environment())), event["RouteTest"]
        )
    unfinished = _router(Settings.from_environment()).handle(event["Records"])
    return {"batchItemFailures": [{"itemIdentifier": each["messageId"]} for each in unfinished]}


def dispatch(event: dict[str, Any], context: "LambdaContext") -> None:
    if "route" in event and "lease" not in event:
        return  # from an earlier release's router, in the middle of a deploy: it cannot read a hint
    settings = Settings.from_environment()
    targets = _targets(settings)
    dispatcher = Dispatcher(targets.sources.routes, settings, targets.clients, targets.clock)
    dispatcher.run(context.get_remaining_time_in_millis() / 1000, event.get("lease", ""))


@lru_cache(maxsize=1)
def _targets(settings: Settings) -> Targets:
    sources = open_sources(settings.sources_file)
    return Targets(sources, settings, Clients(with_deadlines=True), Clock())


@lru_cache(maxsize=1)
def _router(settings: Settings) -> Router:
    threads = ThreadPoolExecutor(AT_ONCE)
    return Router(Attempts(_targets(settings)), threads.map, partial(_publish, Telemetry()))


def _publish(telemetry: Telemetry, report: Report) -> None:
    telemetry.publish("route", report, failed="RouteDeadLettered" in report.metrics)


def _set_up(settings: Settings) -> None:
    """Make the clients at init, when Lambda gives a function more CPU than it does later."""
    targets = _targets(settings)
    clients = targets.clients
    routes = list(targets.sources.routes.values())
    _ = _router(settings), clients.dynamodb, clients.s3, clients.sqs, clients.functions
    tls_context()
    for each in routes:
        if each.kind == "http":
            _ = clients.secretsmanager, http.system_tls_context(), forward.signing_scheme(None)
        if each.kind == "bus":
            _ = clients.events
        if each.signs_as_sender:
            _ = [targets.sources[name] for name in each.sources]
    # The SDK finishes setting a client up on its first call, which a batch's ten threads would
    # otherwise each do.
    if routes:
        RouteControls(clients, settings.route_table_name).read(routes[0].name)
    to_apps = [each for each in routes if each.kind == "http"]
    if to_apps:
        targets.secret_of(to_apps[0])


if "://" in Settings.from_environment().queue_url:  # only the router has one
    with suppress(Exception):  # the first message meets it again, and reports it
        _set_up(Settings.from_environment())
