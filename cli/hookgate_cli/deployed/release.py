"""What a deployed stack can do. This is the one place that knows how earlier releases differ."""

from collections.abc import Mapping
from dataclasses import dataclass

import click

TOO_OLD = "the stack is older than this command"


def too_old() -> click.ClickException:
    return click.ClickException(f"{TOO_OLD}; deploy it again")


@dataclass(frozen=True)
class Release:
    """The release that a stack runs, as its outputs and parameters show it."""

    outputs: Mapping[str, str]
    parameters: Mapping[str, str]

    @property
    def version(self) -> str:
        return self.outputs.get("Version", "0.1.0")

    def output(self, name: str) -> str:
        """One that an earlier release did not have."""
        if name not in self.outputs:
            raise too_old()
        return self.outputs[name]

    @property
    def values(self) -> dict[str, str]:
        """Its parameters and outputs. An earlier release acts as if it had these two defaults."""
        return {"KmsKeyArn": "", "Tracing": "false", **self.parameters, **self.outputs}

    @property
    def has_routes(self) -> bool:
        return "RoutingQueueUrl" in self.outputs

    @property
    def has_archive_queue(self) -> bool:
        return "ArchiveQueueUrl" in self.outputs

    @property
    def names_its_router(self) -> bool:
        return "RouterFunctionArn" in self.outputs

    @property
    def logs_attempts(self) -> bool:
        return "RouterLogGroup" in self.outputs

    @property
    def records_attempts(self) -> bool:
        return "RouteTableName" in self.outputs

    @property
    def tests_routes(self) -> bool:
        return "RouterMemory" in self.parameters

    @property
    def has_describe_function(self) -> bool:
        """Before that, the rotation function said which sources are deployed."""
        return "DescribeFunctionArn" in self.outputs


def gives_github_secrets(description: Mapping[str, object]) -> bool:
    """No output shows this, so it goes by the rotation function's answer to `describe`."""
    actions = description.get("actions")
    return isinstance(actions, list) and "restore" in actions
