"""SDK clients, made on first use, with short timeouts."""

import gzip
import json
import threading
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import botocore.session
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError
from botocore.loaders import JSONFileLoader, Loader
from botocore.utils import get_environ_proxies, parse_timestamp

from hookgate.aws.runtime.http import HttpReply
from hookgate.aws.runtime.shortcuts import note_fallback
from hookgate.aws.runtime.transport import Transport, call_deadline

if TYPE_CHECKING:
    from mypy_boto3_dynamodb import DynamoDBClient
    from mypy_boto3_s3 import S3Client
    from mypy_boto3_secretsmanager import SecretsManagerClient
    from mypy_boto3_sns import SNSClient
    from mypy_boto3_sqs import SQSClient

AWS_ERRORS = (BotoCoreError, ClientError)

# The SDK's own defaults are 60 s to connect, 60 s to read and up to 10 attempts.
ATTEMPTS = 2
CONNECT_SECONDS = 0.5
READ_SECONDS = {"dynamodb": 1.0, "secretsmanager": 1.0, "sqs": 2.0, "s3": 2.5, "sns": 5.0}
READ_SECONDS |= {"events": 2.0, "logs": 15.0, "lambda": 2.0}
BACKOFF_SECONDS = 1.1  # the longest that the SDK waits before its second attempt
MAX_THREADS = 100  # that share one client


class Services:
    """The clients, by name."""

    def _client(self, service: str) -> Any:
        raise NotImplementedError

    @property
    def dynamodb(self) -> "DynamoDBClient":
        return self._client("dynamodb")  # type: ignore[no-any-return]

    @property
    def secretsmanager(self) -> "SecretsManagerClient":
        return self._client("secretsmanager")  # type: ignore[no-any-return]

    @property
    def sqs(self) -> "SQSClient":
        return self._client("sqs")  # type: ignore[no-any-return]

    @property
    def s3(self) -> "S3Client":
        return self._client("s3")  # type: ignore[no-any-return]

    @property
    def sns(self) -> "SNSClient":
        return self._client("sns")  # type: ignore[no-any-return]

    @property
    def events(self) -> Any:
        return self._client("events")

    @property
    def logs(self) -> Any:
        return self._client("logs")

    @property
    def functions(self) -> Any:
        return self._client("lambda")

    def sqs_in(self, region: str) -> "SQSClient":
        return self._client(f"sqs {region}")  # type: ignore[no-any-return]

    def read_object(self, bucket: str, name: str) -> bytes:
        return self.s3.get_object(Bucket=bucket, Key=name)["Body"].read()


class _QuickLoader(Loader):
    """Only to spell-check a service's name, botocore would look inside some 400 folders, twice."""

    def list_available_services(self, type_name: str) -> list[str]:
        return list(READ_SECONDS)


class _PlainJson(JSONFileLoader):
    """botocore reads its models into OrderedDicts, which takes twice as long as plain ones."""

    def load_file(self, file_path: str) -> Any:
        plain = Path(f"{file_path}.json")
        zipped = Path(f"{file_path}.json.gz")
        if plain.is_file():
            return json.loads(plain.read_bytes())
        if zipped.is_file():
            return json.loads(gzip.decompress(zipped.read_bytes()))
        return super().load_file(file_path)


class Clients(Services):
    """botocore rather than boto3, whose extra imports only lengthen the cold start."""

    def __init__(self, *, with_deadlines: bool = False) -> None:
        self._session: botocore.session.Session | None = None
        self._with_deadlines = with_deadlines
        self._clients: dict[str, Any] = {}
        self._transports: dict[str, Transport] = {}
        self._bucket_urls: dict[str, str] = {}
        self._latest_object_url = ""
        self._lock = threading.Lock()

    def read_object(self, bucket: str, name: str) -> bytes:
        """A signed GET, for half the CPU of the SDK's call. That is what limits a backlog.

        Anything but a 200 is left to the SDK, which knows S3's errors and when to try again.
        """
        if bucket in self._bucket_urls and "s3" in self._transports:
            try:
                reply = self._signed_get(self._bucket_urls[bucket] + quote(name))
                if reply.status == 200 and reply.is_whole:
                    return reply.body
            except OSError:
                pass  # the network's doing, and not the shortcut's
            except Exception as error:
                note_fallback("signed GET", error)
        body = super().read_object(bucket, name)
        url = self._latest_object_url  # the SDK knows how to spell it for a Region and endpoint
        if url.endswith(quote(name)):
            self._bucket_urls[bucket] = url.removesuffix(quote(name))
        return body

    def _signed_get(self, url: str) -> HttpReply:
        session: Any = self._session
        credentials = session.get_credentials().get_frozen_credentials()
        request = AWSRequest("GET", url)
        S3SigV4Auth(credentials, "s3", self.s3.meta.region_name).add_auth(request)
        return self._transports["s3"].get(url, dict(request.headers.items()))

    def _note_object_url(self, request: Any, **_: object) -> None:
        self._latest_object_url = request.url

    def _client(self, service: str) -> Any:
        with self._lock:
            if service not in self._clients:
                self._clients[service] = self._create(*service.split())
            return self._clients[service]

    def _create(self, service: str, region: str | None = None) -> Any:
        config = Config(
            connect_timeout=CONNECT_SECONDS,
            read_timeout=READ_SECONDS[service],
            retries={"mode": "standard", "total_max_attempts": ATTEMPTS},
            tcp_keepalive=True,
            max_pool_connections=MAX_THREADS,  # any beyond the pool would be made for one call
            user_agent="hookgate",  # the SDK would otherwise work out its own, twice for each call
            parameter_validation=False,  # the tests validate every call instead
        )
        client: Any
        try:
            if self._session is None:
                self._session = _quick_session()
            client = self._session.create_client(service, region, config=config)
        except Exception as error:  # a shortcut must never be fatal
            note_fallback("quick session", error)
            self._session = botocore.session.get_session()
            client = self._session.create_client(service, region, config=config)
        if self._with_deadlines:
            client.meta.events.register_first("needs-retry.*.*", _retry_in_time)
            client.meta.events.register("before-send.s3.GetObject", self._note_object_url)
            url = client.meta.endpoint_url
            is_proxied = bool(get_environ_proxies(url).get(url.partition(":")[0]))
            if not is_proxied:
                self._plug_in_transport(service, client)
        return client

    def _plug_in_transport(self, service: str, client: Any) -> None:
        try:
            own = client._endpoint.http_session  # the one private name that we use
        except AttributeError as error:
            note_fallback("transport", error)
            return
        self._transports[service] = Transport(own, READ_SECONDS[service])
        client._endpoint.http_session = self._transports[service]


def _quick_session() -> botocore.session.Session:
    session = botocore.session.get_session()
    session.register_component("data_loader", _QuickLoader(file_loader=_PlainJson()))
    # An upload then goes in one piece, with its SHA-256 under the signature, which S3 checks.
    session.set_config_variable("request_checksum_calculation", "when_required")
    parsers = session.get_component("response_parser_factory")
    parsers.set_parser_defaults(timestamp_parser=_quick_timestamp)
    return session


def _quick_timestamp(value: Any) -> Any:
    """botocore's own parser takes most of the CPU of a listing, which has a time for each name."""
    if isinstance(value, str) and value.endswith("Z"):
        with suppress(ValueError):
            return datetime.fromisoformat(value)
    return parse_timestamp(value)


def _retry_in_time(**event: Any) -> int | None:
    """Near the call's deadline, the SDK's wait before a retry could outlast it."""
    error = event.get("caught_exception")
    response = event.get("response")
    status = response[0].status_code if response else 0
    left = call_deadline.get() - time.time()
    if left > BACKOFF_SECONDS or not (error or status >= 400):
        return None
    if left > 0.05 and event.get("attempts") == 1 and (error or status >= 500):
        return 0  # at once
    raise error or ClientError(event["response"][1], event["operation"].name)


def error_code(error: BaseException) -> str:
    if isinstance(error, ClientError):
        return str(error.response.get("Error", {}).get("Code", "ClientError"))
    return type(error).__name__


def describe_error(error: BaseException) -> str:
    """The call and the code. Never the message, which can quote what was sent."""
    return f"{getattr(error, 'operation_name', '')} {error_code(error)}".strip()
