"""The router's handler. Each message is one delivery for one route, and succeeds or fails alone."""

from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any

from hookgate.aws.runtime.clients import Clients
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.runtime.telemetry import Telemetry
from hookgate.config.sources import open_sources
from router_attempts import Attempts
from router_targets import Targets

AT_ONCE = 10  # a whole batch, so that no message waits for another


def handler(event: dict[str, Any], context: object) -> dict[str, Any]:
    attempts, telemetry = _wire(Settings.from_environment())
    records = event["Records"]
    reports = [Report() for _ in records]
    with ThreadPoolExecutor(AT_ONCE) as pool:
        done = list(pool.map(attempts.handle, records, reports))
    for report in reports:
        telemetry.publish("route", report, failed="RouteDeadLettered" in report.metrics)
    again = (each for each, is_done in zip(records, done, strict=True) if not is_done)
    return {"batchItemFailures": [{"itemIdentifier": each["messageId"]} for each in again]}


@lru_cache(maxsize=1)
def _wire(settings: Settings) -> tuple[Attempts, Telemetry]:
    clients, clock = Clients(), Clock()
    targets = Targets(open_sources(settings.sources_file), settings, clients, clock)
    return Attempts(targets, settings, clients, clock), Telemetry()
