"""What an invocation has to tell, gathered as it runs and published once at its end."""

from hookgate.aws.runtime.clients import describe_error


class Report:
    """The fields, metrics and faults of one log line."""

    def __init__(self, source: str | None = None) -> None:
        self.source = source  # a configured name, never one that only a caller gave
        self.is_authentic = False
        self.by_source = True  # whether the metrics are repeated with the source as a dimension
        self.fields: dict[str, object] = {}
        self.metrics: dict[str, float] = {}
        self.faults: list[str] = []

    def count(self, metric: str, value: float = 1) -> None:
        self.metrics[metric] = value

    def fault(self, metric: str, error: BaseException) -> None:
        self.count(metric)
        self.note(metric, error)

    def note(self, what: str, error: BaseException) -> None:
        """A failure that belongs in the log, but is not worth a metric."""
        self.faults.append(f"{what}: {describe_error(error)}")
