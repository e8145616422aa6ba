"""SDK clients, made on first use, with timeouts that fit inside the receiver's own."""

import threading
from typing import TYPE_CHECKING, Any

import botocore.session
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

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


class Clients:
    """botocore rather than boto3, whose extra imports only lengthen the cold start."""

    def __init__(self) -> None:
        self._session = botocore.session.get_session()
        self._clients: dict[str, Any] = {}
        self._lock = threading.Lock()

    def _client(self, service: str) -> Any:
        with self._lock:
            if service not in self._clients:
                config = Config(
                    connect_timeout=CONNECT_SECONDS,
                    read_timeout=READ_SECONDS[service],
                    retries={"mode": "standard", "total_max_attempts": ATTEMPTS},
                    tcp_keepalive=True,
                    parameter_validation=False,  # the tests validate every call instead
                )
                self._clients[service] = self._session.create_client(service, config=config)
            return self._clients[service]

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


def error_code(error: BaseException) -> str:
    if isinstance(error, ClientError):
        return str(error.response.get("Error", {}).get("Code", "ClientError"))
    return type(error).__name__


def describe_error(error: BaseException) -> str:
    """The call and the code. Never the message, which can quote what was sent."""
    return f"{getattr(error, 'operation_name', '')} {error_code(error)}".strip()
