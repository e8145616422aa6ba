"""The command tree, and the one place where an expected failure becomes a line of text."""

from typing import Any

import click

from hookgate_cli.commands import (
    build,
    check,
    deliveries,
    dev,
    docs,
    forget,
    init,
    listen,
    outputs,
    reconcile,
    redrive,
    replay,
    rotate,
    route,
    secret,
    send,
    senders,
    status,
    tail,
    tenant,
    ui,
)
from hookgate_cli.commands.add.command import add
from hookgate_cli.commands.doctor.command import doctor
from hookgate_cli.commands.explain.command import explain
from hookgate_cli.project.installation import version
from hookgate_cli.terminal.failures import EXPECTED, one_line
from hookgate_cli.terminal.flags import stack_options, with_flags


class Commands(click.Group):
    """The group of all commands. It turns an expected failure into one line of text."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly on this one
        except click.UsageError:
            raise
        except click.ClickException as error:
            raise click.ClickException(with_flags(error.message)) from None
        except EXPECTED as error:
            raise click.ClickException(with_flags(one_line(error))) from None


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(version(), prog_name="hookgate")
@stack_options
def hookgate() -> None:
    """Run a hookgate stack, and find out why a signature fails."""


for command in (
    *(init.init, build.build, check.check, dev.dev, docs.docs, outputs.outputs),
    *(doctor, status.status, secret.secret, rotate.rotate, tenant.tenant),
    *(send.send, send.event, explain, tail.tail),
    *(deliveries.deliveries, replay.replay, listen.listen, route.route),
    *(senders.senders, add, ui.ui),
    *(forget.forget, redrive.redrive, reconcile.reconcile),
):
    hookgate.add_command(command)
