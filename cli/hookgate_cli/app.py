"""The command tree, and the one place where an expected failure becomes a line of text."""

from typing import Any

import click
from botocore import exceptions as aws

from hookgate import HookgateError
from hookgate_cli import deliveries, explain, queues, rotate, secret, status, tail
from hookgate_cli.console import plain
from hookgate_cli.stack import stack_options


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly on this one
        except (HookgateError, aws.BotoCoreError, aws.ClientError, OSError) as error:
            raise click.ClickException(plain(" ".join(_say(error).split()))) from None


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


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@stack_options
def hookgate() -> None:
    """Run a hookgate stack, and find out why a signature fails."""


for command in (
    *(status.check, status.status, secret.secret, rotate.rotate),
    *(deliveries.send, deliveries.event, explain.explain, tail.tail),
    *(queues.forget, queues.redrive),
):
    hookgate.add_command(command)
