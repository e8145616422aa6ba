"""The failures that a user can expect, each as one line of text."""

from collections.abc import Callable
from typing import TypeVar

from botocore import exceptions as aws

from hookgate import HookgateError
from hookgate_cli.console import plain, say

T = TypeVar("T")

EXPECTED = (HookgateError, aws.BotoCoreError, aws.ClientError, OSError)


def one_line(error: Exception) -> str:
    return plain(" ".join(_say(error).split()))


def is_denial(error: Exception) -> bool:
    code = error.response.get("Error", {}).get("Code") if isinstance(error, aws.ClientError) else ""
    return str(code).startswith(("AccessDenied", "AuthorizationError", "Unauthorized", "403"))


def if_readable(look: Callable[[], T]) -> T | None:
    """For one figure of several: a failure is said, and does not hide the others."""
    try:
        return look()
    except (aws.BotoCoreError, aws.ClientError) as error:
        say(one_line(error), err=True)
        return None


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
