"""The command tree, and the one place where an expected failure becomes a line of text."""

from typing import Any

import click

from hookgate_cli.commands import (
    deliveries,
    doctor,
    explain,
    forget,
    listen,
    redrive,
    replay,
    rotate,
    secret,
    send,
    senders,
    status,
    tail,
)
from hookgate_cli.failures import EXPECTED, one_line
from hookgate_cli.stack import stack_options


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly on this one
        except EXPECTED as error:
            raise click.ClickException(one_line(error)) from None


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@stack_options
def hookgate() -> None:
    """Run a hookgate stack, and find out why a signature fails."""


for command in (
    *(status.check, doctor.doctor, status.status, secret.secret, rotate.rotate),
    *(send.send, send.event, explain.explain, tail.tail),
    *(deliveries.deliveries, replay.replay, listen.listen),
    senders.senders,
    *(forget.forget, redrive.redrive),
):
    hookgate.add_command(command)
