"""The failures that a user can expect, each as one line of text."""

from collections.abc import Callable
from typing import TypeVar

from botocore import exceptions as aws

from hookgate import HookgateError
from hookgate_cli.console import plain

T = TypeVar("T")

EXPECTED = (HookgateError, aws.BotoCoreError, aws.ClientError, OSError)


def one_line(error: Exception) -> str:
    return plain(" ".join(_say(error).split()))


def is_denial(error: Exception) -> bool:
    code = error.response.get("Error", {}).get("Code") if isinstance(error, aws.ClientError) else ""
    return str(code).startswith(("AccessDenied", "AuthorizationError", "Unauthorized", "403"))


def if_allowed(look: Callable[[], T]) -> T | None:
    """For an extra that must not stop a command for someone who lacks the permission."""
    try:
        return look()
    except aws.ClientError as error:
        if is_denial(error):
            return None
        raise


def _say(error: Exception) -> str:
    if isinstance(error, aws.NoCredentialsError):
        return "no AWS credentials found; sign in, or pass --profile"
    if isinstance(error, aws.NoRegionError):
        return "no AWS Region is set; pass --region"
    if isinstance(error, aws.ParamValidationError):
        return "AWS would refuse that value"  # the SDK's own text quotes it
    if isinstance(error, aws.ClientError):
        reply = error.response.get("Error", {})
        return f"AWS refused {error.operation_name}: {reply.get('Code')}: {reply.get('Message')}"
    return str(error)
