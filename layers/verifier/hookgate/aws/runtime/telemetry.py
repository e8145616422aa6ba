"""Publish a report: one log line and one EMF record, both through Powertools."""

import os
from collections.abc import Mapping

from aws_lambda_powertools import Logger
from aws_lambda_powertools.metrics import EphemeralMetrics, MetricUnit

from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.shortcuts import take_untold_fallbacks

NAMESPACE = "hookgate"

# What each log line says of its invocation. A process runs one at a time, on however many threads.
_invocation: dict[str, object] = {}


def begin_invocation(context: object) -> None:
    """Every handler calls this first."""
    is_first = not _invocation
    _invocation["request_id"] = getattr(context, "aws_request_id", None)
    _invocation["cold_start"] = is_first


class Telemetry:
    """A function's log and metrics."""

    def __init__(self) -> None:
        self._service = os.environ.get("POWERTOOLS_SERVICE_NAME") or "hookgate"
        self._logger = Logger(service=self._service)

    def publish(self, message: str, report: Report, *, failed: bool = False) -> None:
        for shortcut, error in take_untold_fallbacks():
            about = {**_invocation, "shortcut": shortcut, "error": error}
            self._logger.warning("an SDK shortcut fell back, so calls are slower", extra=about)
        fields: Mapping[str, object] = {
            **_invocation,
            "source": report.source,
            **report.fields,
            "faults": report.faults or None,
        }
        log = self._logger.warning if report.faults else self._logger.info
        (self._logger.error if failed else log)(message, extra=fields)
        if report.metrics:
            metrics = EphemeralMetrics(namespace=NAMESPACE, service=self._service)
            if report.source and report.by_source:
                metrics.add_dimensions(service=self._service, source=report.source)
            for name, value in report.metrics.items():
                unit = MetricUnit.Seconds if name.endswith("Seconds") else MetricUnit.Count
                metrics.add_metric(name, unit, value)
            metrics.flush_metrics()
