"""Find the deployed stack, and the sources that it really runs with."""

import base64
import json
import os
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import boto3
import click
from botocore.config import Config
from botocore.exceptions import ClientError

from hookgate import Source, Sources
from hookgate.aws.history import History
from hookgate.aws.secret_store import StoredSecret
from hookgate.sources import open_sources
from hookgate.tables import parse_toml, suggest

F = TypeVar("F", bound=Callable[..., Any])

CHECKOUT_SOURCES = Path("layers/verifier/sources.toml")
sources_option = click.option(
    "--sources",
    "sources_file",
    envvar="SOURCES_FILE",
    type=click.Path(dir_okay=False, path_type=Path),
    help=f"Default: {CHECKOUT_SOURCES} or sources.toml, if there is one.",
)


def stack_options(command: F) -> F:
    """--stack, --profile and --region, which may stand before or after the subcommand."""

    def remember(ctx: click.Context, option: click.Parameter, value: str | None) -> None:
        if value:
            ctx.meta[f"hookgate.{option.name}"] = value

    for flag, text in (
        ("--region", "AWS Region."),
        ("--profile", "AWS profile."),
        ("--stack", "Default: HOOKGATE_STACK, then samconfig.toml, then hookgate."),
    ):
        command = click.option(flag, help=text, expose_value=False, callback=remember)(command)
    return command


def local_sources_path(given: Path | None) -> Path | None:
    return given or next((p for p in (CHECKOUT_SOURCES, Path("sources.toml")) if p.exists()), None)


def local_sources(given: Path | None) -> Sources:
    path = local_sources_path(given)
    return open_sources(path) if path else Sources(b"")


def find_source(sources: Sources, name: str, where: str) -> Source:
    if name not in sources:
        hint = suggest(name, sources) if sources else ""
        raise click.ClickException(f"{where} has no source '{name}'{hint}")
    return sources[name]


def _sam_settings() -> dict[str, str]:
    """What `sam deploy --guided` saved, so that the same stack is found with no flags."""
    path = Path("samconfig.toml")
    saved = parse_toml(path.read_bytes(), path.name).get("default", {}) if path.exists() else {}
    return {
        k: v
        for c in ("global", "deploy")
        for k, v in saved.get(c, {}).get("parameters", {}).items()
    }


class Stack:
    def __init__(self) -> None:
        flags, saved = click.get_current_context().meta, _sam_settings()

        def setting(flag: str, saved_as: str, *variables: str) -> str | None:
            found = [flags.get(f"hookgate.{flag}"), *map(os.environ.get, variables)]
            return next(filter(None, found), saved.get(saved_as))

        self.name = setting("stack", "stack_name", "HOOKGATE_STACK") or "hookgate"
        profile = flags.get("hookgate.profile")
        if not profile and not {"AWS_PROFILE", "AWS_ACCESS_KEY_ID"} & os.environ.keys():
            profile = saved.get("profile")
        region = setting("region", "region", "AWS_REGION", "AWS_DEFAULT_REGION")
        self._session = boto3.Session(profile_name=profile, region_name=region)
        self._clients: dict[str, Any] = {}

    def client(self, service: Any) -> Any:
        if service not in self._clients:
            config = Config(
                connect_timeout=5, retries={"mode": "standard", "total_max_attempts": 3}
            )
            self._clients[service] = self._session.client(service, config=config)
        return self._clients[service]

    @cached_property
    def outputs(self) -> dict[str, str]:
        try:
            (found,) = self.client("cloudformation").describe_stacks(StackName=self.name)["Stacks"]
        except ClientError as error:
            if "does not exist" not in str(error):
                raise
            raise click.ClickException(
                f"no stack '{self.name}' in {self._session.region_name}; "
                "deploy it, or pass --stack, --region or --profile"
            ) from None
        outputs = {each["OutputKey"]: each["OutputValue"] for each in found.get("Outputs", [])}
        if "WebhookBaseUrl" not in outputs:
            raise click.ClickException(
                f"'{self.name}' ({found['StackStatus']}) is not a deployed hookgate stack"
            )
        return outputs

    @cached_property
    def sources(self) -> Sources:
        reply = self.client("lambda").invoke(
            FunctionName=self.outputs["RotationFunctionArn"], Payload=b'{"Action": "describe"}'
        )
        if reply.get("FunctionError"):
            raise click.ClickException("the stack's rotation function failed; see its log")
        return Sources(base64.b64decode(json.load(reply["Payload"])["sources"]))

    def source(self, name: str) -> Source:
        return find_source(self.sources, name, f"the deployed stack '{self.name}'")

    def secret(self, source: Source) -> StoredSecret:
        name = self.outputs["SecretPrefix"] + source.name
        return StoredSecret(self.client("secretsmanager"), name)

    def history(self, source: Source) -> History:
        return History(self.client("dynamodb"), self.outputs["TableName"], source.name)

    def signed_url(self, source: Source) -> str:
        """The URL as the receiver works it out: always HTTPS, and with no port."""
        base = urlsplit(self.outputs["WebhookBaseUrl"])
        return source.public_url or f"https://{base.hostname}{base.path}{source.name}"

    @property
    def _endpoint(self) -> str:
        return str(self.client("cloudformation").meta.endpoint_url).rstrip("/")

    @property
    def is_emulated(self) -> bool:
        return urlsplit(self._endpoint).hostname in ("127.0.0.1", "localhost", "::1")

    def url(self, source: Source) -> str:
        """Where to post. An emulator serves the API under its own endpoint."""
        if self.is_emulated:
            api = self.outputs["ApiId"]
            return f"{self._endpoint}/_aws/execute-api/{api}/$default/webhooks/{source.name}"
        return source.public_url or self.outputs["WebhookBaseUrl"] + source.name

    def depth(self, output: str) -> int:
        name = "ApproximateNumberOfMessages"
        found = self.client("sqs").get_queue_attributes(
            QueueUrl=self.outputs[output], AttributeNames=[name]
        )
        return int(found["Attributes"][name])
