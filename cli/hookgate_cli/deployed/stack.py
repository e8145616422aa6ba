"""Find the deployed stack, and the sources that it really runs with."""

import base64
import json
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice
from typing import Any

import boto3
import click
from botocore.config import Config
from botocore.exceptions import ClientError

from hookgate import Scheme, Source, Sources
from hookgate.aws.routing.forward import signing_scheme
from hookgate.aws.runtime.clients import Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.table import Table
from hookgate.aws.secrets.store import Stages, StoredSecret, route_secret_name
from hookgate.aws.secrets.version_records import VersionRecords
from hookgate.aws.storage import parking
from hookgate.aws.storage.backlog import Backlog
from hookgate.aws.storage.journeys import Journeys
from hookgate.aws.storage.last_delivery import Search, read_last_delivery, search_log
from hookgate.aws.storage.replays import Replays
from hookgate.aws.storage.route_controls import RouteControls
from hookgate.config.routes import Route
from hookgate.errors import suggest
from hookgate_cli.deployed.release import Release, too_old
from hookgate_cli.project.overview import named_sources
from hookgate_cli.project.samconfig import Choice, choose
from hookgate_cli.project.sources_file import (
    DEV_STACK,
    deploy_command,
    find_source,
    sources_at_hand,
)
from hookgate_cli.terminal.console import plain
from hookgate_cli.terminal.failures import is_denial, note_service
from hookgate_cli.terminal.flags import given_flags

MAX_COUNTED = 100_000
THROWAWAY = "throwaway-"  # starts the version ID of each secret that `hookgate dev` makes up


class Stack(Services):
    """A deployed stack: its outputs, its sources, and clients for what it stores."""

    def __init__(self, choice: Choice | None = None) -> None:
        self.name, profile, region, _ = choice or choose()
        self._session = boto3.Session(profile_name=profile, region_name=region)
        self._clients: dict[str, Any] = {}
        self._making_clients = threading.Lock()
        self.flags = given_flags()

    def _client(self, service: str) -> Any:
        return self.client(service)

    def client(self, service: Any) -> Any:
        with self._making_clients:  # a session is not thread-safe, though its clients are
            return self._clients.get(service) or self._new_client(service)

    def _new_client(self, service: Any) -> Any:
        config = Config(
            connect_timeout=5,
            read_timeout=250 if service == "lambda" else 60,  # outlasts the rotation function
            retries={"mode": "standard", "total_max_attempts": 3},
            max_pool_connections=20,
        )
        client = self._session.client(service, config=config)
        client.meta.events.register("after-call", partial(note_service, service))
        self._clients[service] = client
        return client

    @cached_property
    def _description(self) -> Any:
        try:
            (found,) = self.client("cloudformation").describe_stacks(StackName=self.name)["Stacks"]
        except ClientError as error:
            if "does not exist" not in str(error):
                raise
            raise click.ClickException(
                f"no stack '{self.name}' in {self._session.region_name}; "
                "deploy it, or pass --stack, --region or --profile"
            ) from None
        return found

    @property
    def parameters(self) -> dict[str, str]:
        found = self._description.get("Parameters", [])
        return {each["ParameterKey"]: each["ParameterValue"] for each in found}

    @cached_property
    def outputs(self) -> dict[str, str]:
        found = self._description
        outputs = {each["OutputKey"]: each["OutputValue"] for each in found.get("Outputs", [])}
        if "WebhookBaseUrl" not in outputs:
            raise click.ClickException(
                f"'{self.name}' ({found['StackStatus']}) is not a deployed hookgate stack"
            )
        return outputs

    def resources(self, kind: str) -> dict[str, str]:
        """The template's name for each resource of this type, and AWS's."""
        pages = self.client("cloudformation").get_paginator("list_stack_resources")
        return {
            each["LogicalResourceId"]: each["PhysicalResourceId"]
            for each in pages.paginate(StackName=self.name).search("StackResourceSummaries[]")
            if each["ResourceType"] == kind and each.get("PhysicalResourceId")
        }

    def ask(self, **event: str) -> dict[str, Any]:
        """Invoke the rotation function."""
        reply = self.client("lambda").invoke(
            FunctionName=self.outputs["RotationFunctionArn"], Payload=json.dumps(event)
        )
        if reply.get("FunctionError"):
            raise click.ClickException("the stack's rotation function failed; see its log")
        if not isinstance(answer := json.load(reply["Payload"]), dict):
            raise too_old()
        return answer

    @cached_property
    def sources(self) -> Sources:
        return Sources(base64.b64decode(self._describe()["sources"]), stack=self.own_name)

    def _describe(self) -> dict[str, Any]:
        if not self.release.has_describe_function:
            return self.ask(Action="describe")
        try:
            reply = self.client("lambda").invoke(FunctionName=self.outputs["DescribeFunctionArn"])
        except ClientError as error:
            if is_denial(error):  # a policy from before that function allows only the other one
                with suppress(ClientError):
                    return self.ask(Action="describe")
            raise
        answer: dict[str, Any] = json.load(reply["Payload"])
        if reply.get("FunctionError"):
            reason = plain(answer.get("errorMessage"))
            raise click.ClickException(f"the stack could not say what its sources are: {reason}")
        return answer

    @property
    def region(self) -> str:
        return self._session.region_name

    @property
    def kms_key(self) -> str:
        """The ARN of the team's own key, or nothing."""
        return self.parameters.get("KmsKeyArn", "")

    @property
    def own_name(self) -> str:
        """What its functions know it as. `name` may be an ARN."""
        return self.outputs["SecretPrefix"].split("/")[1]

    @property
    def is_dev(self) -> bool:
        """Whether `hookgate dev` runs it. A stack in AWS may have the same name."""
        return self.own_name == DEV_STACK and self.outputs["WebhookBaseUrl"].startswith("http:")

    def look_again(self, unless_within: float = 0) -> None:
        """For a command that outlives a deploy."""
        now = time.monotonic()
        if now - vars(self).setdefault("_looked_at", now) < unless_within:
            return
        self._looked_at = now
        for name in (
            "_description",
            "outputs",
            "sources",
            "_all_stages",
            "stages_in_use",
            "_sources_in_log",
        ):
            vars(self).pop(name, None)

    def source(self, name: str) -> Source:
        if name not in self.sources and name in sources_at_hand():
            raise self._not_deployed(name)
        return find_source(self.sources, name, f"the deployed stack '{self.name}'")

    def route(self, name: str) -> Route:
        routes = self.sources.routes
        if name not in routes and name in sources_at_hand().routes:
            raise self._not_deployed(name)
        if name not in routes:
            hint = suggest(name, routes) if routes else ""
            raise click.ClickException(
                f"the deployed stack '{self.name}' has no route '{name}'{hint}"
            )
        return routes[name]

    def _not_deployed(self, name: str) -> click.ClickException:
        remedy = f"deploy first: {deploy_command()}"
        if self.is_dev:
            remedy = "`hookgate dev` applies an edit in a few seconds, unless it has a mistake"
        return click.ClickException(
            f"'{name}' is in your sources.toml, but not in the deployed stack '{self.name}'; "
            + remedy
        )

    def route_secret(self, route: Route) -> StoredSecret:
        name = route_secret_name(self.outputs["SecretPrefix"], route.name)
        return StoredSecret(self.client("secretsmanager"), name)

    def signing_schemes(self, route: Route) -> list[Scheme]:
        if not route.signs_as_sender:
            return [signing_scheme(None)]
        return [source.scheme for name, source in self.sources.items() if route.takes(name)]

    @property
    def release(self) -> Release:
        return Release(self.outputs, self.parameters)

    @property
    def has_tenants(self) -> bool:
        return "TenantFunctionArn" in self.outputs

    @property
    def journeys(self) -> Journeys:
        return Journeys(self, self.release.output("RouteTableName"), Clock())

    @property
    def controls(self) -> RouteControls:
        return RouteControls(self, self.release.output("RouteTableName"))

    @property
    def replays(self) -> Replays:
        return Replays(Table(self, self.release.output("RouteTableName")))

    @property
    def archive_seconds(self) -> int:
        return int(self.parameters.get("ArchiveDays", 30)) * 86400

    @property
    def backlog(self) -> Backlog:
        return Backlog(self, self.outputs["BucketName"])

    def secret(self, source: Source) -> StoredSecret:
        if source.tenants:
            raise click.ClickException(
                f"each tenant of '{source.name}' has a secret of its own; "
                f"use: hookgate tenant set {source.name} TENANT"
            )
        name = self.outputs["SecretPrefix"] + source.name
        return StoredSecret(self.client("secretsmanager"), name)

    @cached_property
    def stages_in_use(self) -> dict[str, Stages]:
        """For each source that has a secret, or had one until lately, its versions."""
        return {
            name: stages
            for name, stages in self._all_stages.items()
            if (stages.current or stages.is_deleted) and not self.is_spare(name, stages)
        }

    def is_spare(self, name: str, stages: Stages) -> bool:
        """Whether it is an unused source that only has a secret because dev gives all one."""
        if not (stages.current or "").startswith(THROWAWAY):
            return False
        return name not in self.named_sources and name not in self._sources_in_log

    @cached_property
    def _sources_in_log(self) -> set[str]:
        """It reads the whole log, so it is only for the stack that dev runs."""
        pages = self.client("logs").get_paginator("filter_log_events")
        found = pages.paginate(
            logGroupName=self.outputs["ReceiverLogGroup"], filterPattern="outcome"
        )
        lines = "\n".join(found.search("events[].message"))
        return set(re.findall(r'"source":"([\w-]+)"', lines))

    @property
    def named_sources(self) -> list[str]:
        return named_sources(self.sources)

    def stages(self, source: Source) -> Stages:
        return self._all_stages[source.name]

    @cached_property
    def _all_stages(self) -> dict[str, Stages]:
        """Each is asked for by name, since a listing may miss the last five minutes."""
        secrets = {
            name: self.secret(source) for name, source in self.sources.items() if not source.tenants
        }
        with ThreadPoolExecutor(8) as pool:
            return dict(zip(secrets, pool.map(StoredSecret.stages, secrets.values()), strict=True))

    def last_delivery(self, source: Source, since: float = 0) -> Search:
        """Not counting test deliveries."""
        known = read_last_delivery(self.table, source.name)
        group = self.outputs["ReceiverLogGroup"]
        since = max(since, known.read_until if known.at else 0)
        found = search_log(self, group, source.name, since, Clock())
        return Search(max(known.at, found.at), found.is_complete)

    @property
    def table(self) -> Table:
        return Table(self, self.outputs["TableName"])

    def records(self, source: Source) -> VersionRecords:
        return VersionRecords(self.table, source.name)

    def signed_url(self, source: Source) -> str:
        """The URL as the receiver works it out, which is always HTTPS."""
        _, _, address = self.outputs["WebhookBaseUrl"].partition("://")
        return source.public_url or f"https://{address}{source.path}"

    def url(self, source: Source) -> str:
        """Where to post. A stack without TLS is a local copy, to which public_url does not lead."""
        own = self.outputs["WebhookBaseUrl"] + source.path
        return (own.startswith("https:") and source.public_url) or own

    def parked(self) -> tuple[int, float | None]:
        """How many deliveries are parked, up to MAX_COUNTED, and when the oldest arrived."""
        found = parking.parked(self.client("s3"), self.outputs["BucketName"])
        names = [name for name, _ in islice(found, MAX_COUNTED)]
        return len(names), parking.arrived_at(names[0]) if names else None

    def is_anything_parked(self) -> bool:
        return any(parking.parked(self.client("s3"), self.outputs["BucketName"]))

    def depth(self, output: str) -> int:
        return self._count(output, "ApproximateNumberOfMessages")

    def in_flight(self, output: str) -> int:
        """Taken by a reader, and not yet deleted."""
        return self._count(output, "ApproximateNumberOfMessagesNotVisible")

    def _count(self, output: str, attribute: str) -> int:
        found = self.client("sqs").get_queue_attributes(
            QueueUrl=self.outputs[output], AttributeNames=[attribute]
        )
        return int(found["Attributes"][attribute])
