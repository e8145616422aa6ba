"""What an invocation has to tell, gathered as it runs and published once at its end."""

from hookgate.aws.clients import describe_error


class Report:
    def __init__(self, source: str | None = None) -> None:
        self.source = source  # a configured name, never one that only a caller gave
        self.fields: dict[str, object] = {}
        self.metrics: dict[str, float] = {}
        self.faults: list[str] = []

    def count(self, metric: str, value: float = 1) -> None:
        self.metrics[metric] = value

    def fault(self, metric: str, error: BaseException) -> None:
        self.count(metric)
        self.faults.append(f"{metric}: {describe_error(error)}")
