"""Publish a report: one log line and one EMF record, both through Powertools."""

import os
from collections.abc import Mapping

from aws_lambda_powertools import Logger
from aws_lambda_powertools.metrics import EphemeralMetrics, MetricUnit

from hookgate.aws.runtime.report import Report

NAMESPACE = "hookgate"


class Telemetry:
    def __init__(self) -> None:
        self._service = os.environ.get("POWERTOOLS_SERVICE_NAME") or "hookgate"
        self._logger = Logger(service=self._service)

    def publish(self, message: str, report: Report, *, failed: bool = False) -> None:
        fields: Mapping[str, object] = {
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
