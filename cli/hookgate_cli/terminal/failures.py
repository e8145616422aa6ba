"""The failures that a user can expect, each as one line of text."""

import os
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from botocore import exceptions as aws

from hookgate import HookgateError
from hookgate_cli.terminal.console import plain, say

T = TypeVar("T")

EXPECTED = (HookgateError, aws.BotoCoreError, aws.ClientError, OSError)


# The calls whose permission has another name.
_PERMISSIONS = {
    "Invoke": "InvokeFunction",
    "ListObjectsV2": "ListBucket",
    "HeadObject": "GetObject",
    "DeleteObjects": "DeleteObject",
    "SendMessageBatch": "SendMessage",
    "DeleteMessageBatch": "DeleteMessage",
    "ChangeMessageVisibilityBatch": "ChangeMessageVisibility",
}


def note_service(service: str, parsed: dict[str, Any], **_: object) -> None:
    """A hook for botocore, whose errors do not say which service they came from."""
    if "Error" in parsed:
        parsed["Error"]["Service"] = service


def one_line(error: Exception) -> str:
    return plain(" ".join(_say(error).split()))


def is_denial(error: Exception) -> bool:
    code = (
        str(error.response.get("Error", {}).get("Code"))
        if isinstance(error, aws.ClientError)
        else ""
    )
    return "AccessDenied" in code or code.startswith(("AuthorizationError", "Unauthorized", "403"))


def if_allowed(look: Callable[[], T]) -> T | None:
    """For what only adds detail, and which a viewer may not see. Any other failure is raised."""
    try:
        return look()
    except aws.ClientError as error:
        if not is_denial(error):
            raise
        return None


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
    if isinstance(error, aws.EndpointConnectionError) and os.environ.get("HOOKGATE_URL"):
        return "`hookgate dev` is not running; start it, or open a new shell to work with AWS"
    if isinstance(error, aws.NoRegionError):
        return "no AWS Region is set; pass --region"
    if isinstance(error, aws.ParamValidationError):
        return "AWS would refuse that value"  # the SDK's own text quotes it
    if isinstance(error, aws.ClientError):
        reply = error.response.get("Error", {})
        said = f"AWS refused {error.operation_name}: {reply.get('Code')}: {reply.get('Message')}"
        permission = _missing_permission(error)
        if permission:
            return f"you lack the permission {permission} (see: hookgate docs security). {said}"
        return said
    return str(error)


def _missing_permission(error: aws.ClientError) -> str | None:
    """Some services' messages name it, and some say only that access is denied."""
    reply: Mapping[str, Any] = error.response.get("Error", {})
    message = str(reply.get("Message"))
    named = re.search(r"not authorized to perform: ([\w-]+:\w+)", message)
    if named:
        return named[1]
    if not (is_denial(error) and "Service" in reply):
        return None
    if "kms" in f"{reply.get('Code')} {message}".lower():
        return "kms:Decrypt or kms:GenerateDataKey, on the stack's key"
    return f"{reply['Service']}:{_PERMISSIONS.get(error.operation_name, error.operation_name)}"
