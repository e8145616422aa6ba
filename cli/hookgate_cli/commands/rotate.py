"""`rotate`: start, schedule or cancel a rotation."""

import uuid
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from hookgate import Source
from hookgate.aws.secrets.store import PENDING, StoredSecret
from hookgate.config.sources import SENDER_APIS
from hookgate_cli.deployed.schedule import next_rotation, when
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.secrets.stored_secrets import (
    give_sender_the_current_secret,
    read_stored,
    sender_may_hold_pending,
    warn_if_not_given,
)
from hookgate_cli.terminal.console import plain, say
from hookgate_cli.terminal.flags import source_argument, stack_options

if TYPE_CHECKING:
    from mypy_boto3_secretsmanager.type_defs import RotationRulesTypeTypeDef

_IN_USE = (
    "the sender has been given the pending secret, so dropping it may refuse its deliveries; "
    "give the sender the current secret again, and then pass --force"
)


@click.group()
@stack_options
def rotate() -> None:
    """Change a secret with no outage."""


@rotate.command()
@source_argument
@stack_options
def start(name: str) -> None:
    """Stage a new secret. It is promoted once the sender has used it."""
    stack = Stack()
    source = stack.source(name)
    stages = _rotatable(stack, source).stages()
    answer = stack.ask(Action="start", Source=name, Version=str(uuid.uuid4()))
    if answer["failed"]:
        raise click.ClickException(plain(f"{answer['result']} (see: hookgate status {name})"))
    if answer["result"].endswith("promoted"):
        say("Rotated: the sender has used the new secret, and it is now the current one.")
    else:
        say(f"Started. Follow it with: hookgate status {name}")
    if source.rotation == "manual":
        say(f"Enter the new secret at the sender: hookgate secret show {name} --pending")
    if stages.schedule and not stages.rotation_enabled:
        say(f"The cancelled schedule stays off. See: hookgate rotate schedule {name} --help")


@rotate.command()
@source_argument
@click.option("--days", type=click.IntRange(1, 365), required=True, help="Days between rotations.")
@stack_options
def schedule(name: str, days: int) -> None:
    """Rotate regularly. The days count from the secret's last change, so one may be due now."""
    stack = Stack()
    stored = _rotatable(stack, stack.source(name))
    before = stored.stages()
    rules: RotationRulesTypeTypeDef = {"AutomaticallyAfterDays": days}
    stored.client.rotate_secret(
        SecretId=stored.name,
        RotationLambdaARN=stack.outputs["RotationFunctionArn"],
        RotationRules=rules,
        RotateImmediately=False,
    )
    say(f"'{name}' will rotate every {days} day{'s' * (days != 1)}.")
    after = replace(stored.stages(), rotation_enabled=True, schedule=rules)
    if after.next_rotation_at == before.next_rotation_at:
        after = replace(after, next_rotation_at=None)  # it may still be the old schedule's
    say(f"The next rotation is {when(next_rotation(stored, after))}.")
    if before.rotation_enabled and before.schedule and before.schedule != rules:
        old = when(next_rotation(stored, before))
        say(f"Secrets Manager may still run the old schedule's next one, which is {old}.")


@rotate.command()
@source_argument
@click.option("--force", is_flag=True, help="Even if the sender already uses the new secret.")
@stack_options
def cancel(name: str, force: bool) -> None:
    """Drop the pending secret, and turn any schedule off.

    With rotation = "github", it first gives GitHub the current secret again.
    """
    stack = Stack()
    source = stack.source(name)
    stored = stack.secret(source)
    stages = stored.stages()
    if stages.pending:
        problem = give_sender_the_current_secret(stack, source)
        if problem or source.rotation not in SENDER_APIS:
            _drop_pending(stack, source, problem, force)
    if not stages.pending:
        say("No secret was pending.")
    elif stored.stages().current == stages.pending:
        say("Too late: the pending secret has just become the current one.")
    else:
        say("Dropped the pending secret.")
    if stages.rotation_enabled:
        stored.client.cancel_rotate_secret(SecretId=stored.name)
        say(f"The schedule is now off; see: hookgate rotate schedule {name} --help")


def _drop_pending(stack: Stack, source: Source, problem: str | None, force: bool) -> None:
    stored = stack.secret(source)
    refusal = click.ClickException(_IN_USE)
    if problem:
        refusal = click.ClickException(
            f"the pending secret stays in force for now, because {problem}. To drop it at once, "
            "enter the current secret at GitHub yourself, and pass --force"
        )
    pending = stored.stages().pending
    if pending:
        if not force and sender_may_hold_pending(stack, source, pending):
            raise refusal
        stored.unstage(PENDING, pending)
        if not force and sender_may_hold_pending(stack, source, pending):  # used just now
            stored.stage(PENDING, pending)
            raise refusal
    warn_if_not_given(source, problem)


def _rotatable(stack: Stack, source: Source) -> StoredSecret:
    name = source.name
    if source.scheme.secret_from == "sender":
        raise click.ClickException(
            f"the sender issues this secret; make a new one there, then: hookgate secret set {name}"
        )
    if not source.rotation:
        raise click.ClickException(f'set rotation = "manual" on [sources.{name}] and deploy first')
    if len(read_stored(stack, source).listed) > 1:
        raise click.ClickException(
            f"this secret is a list; change it with: hookgate secret set {name}"
        )
    stored = stack.secret(source)
    stages = stored.stages()
    if stages.pending:
        raise click.ClickException(
            f"a rotation is open; finish it, or: hookgate rotate cancel {name}"
        )
    leftover = stages.holders.get(PENDING)
    if leftover:
        stored.unstage(PENDING, leftover)
    return stored
