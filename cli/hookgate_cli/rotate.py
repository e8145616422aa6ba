"""`rotate`: ask Secrets Manager to start, schedule or cancel a rotation."""

import json
import uuid

import click

from hookgate import Source
from hookgate.aws.secret_store import PENDING, StoredSecret
from hookgate_cli.secret import read_stored, source_argument
from hookgate_cli.stack import Stack, stack_options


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
    stored, function = _rotatable(stack, source), stack.outputs["RotationFunctionArn"]
    if stack.is_emulated:
        _start_on_emulator(stack, stored, function)
    else:
        stored.client.rotate_secret(SecretId=stored.name, RotationLambdaARN=function)
    click.echo(f"Started. Follow it with: hookgate status {name}")
    if source.rotation == "manual":
        click.echo(f"Enter the new secret at the sender: hookgate secret show {name} --pending")


@rotate.command()
@source_argument
@click.option("--days", type=click.IntRange(1, 365), required=True, help="Days between rotations.")
@stack_options
def schedule(name: str, days: int) -> None:
    """Rotate regularly. Nothing is rotated now."""
    stack = Stack()
    stored = _rotatable(stack, stack.source(name))
    stored.client.rotate_secret(
        SecretId=stored.name,
        RotationLambdaARN=stack.outputs["RotationFunctionArn"],
        RotationRules={"AutomaticallyAfterDays": days},
        RotateImmediately=False,
    )
    click.echo(f"'{name}' will rotate every {days} days.")


@rotate.command()
@source_argument
@click.option("--force", is_flag=True, help="Even if the sender already uses the new secret.")
@stack_options
def cancel(name: str, force: bool) -> None:
    """Drop the pending secret, and turn any schedule off."""
    stack = Stack()
    source = stack.source(name)
    stored = stack.secret(source)
    stages = stored.stages()
    if stages.pending and not force and stack.history(source).get(stages.pending).proven_at:
        raise click.ClickException(
            "the sender has used the pending secret, so dropping it may refuse its deliveries; "
            "wait for the promotion, or pass --force"
        )
    if stages.pending:
        stored.unstage(PENDING, stages.pending)
    click.echo("Dropped the pending secret." if stages.pending else "No secret was pending.")
    if stages.rotation_enabled and not stack.is_emulated:
        stored.client.cancel_rotate_secret(SecretId=stored.name)
        click.echo(f"Any schedule is now off; see: hookgate rotate schedule {name} --help")


def _rotatable(stack: Stack, source: Source) -> StoredSecret:
    name = source.name
    if source.scheme.secret_from == "sender":
        raise click.ClickException(
            f"the sender issues this secret; make a new one there, then: hookgate secret set {name}"
        )
    if not source.rotation:
        raise click.ClickException(f'set rotation = "manual" on [sources.{name}] and deploy first')
    read_stored(stack, source)
    stored = stack.secret(source)
    stages = stored.stages()
    if stages.pending:
        raise click.ClickException(
            f"a rotation is open; finish it, or: hookgate rotate cancel {name}"
        )
    if leftover := stages.holders.get(PENDING):
        stored.unstage(PENDING, leftover)
    return stored


def _start_on_emulator(stack: Stack, stored: StoredSecret, function: str) -> None:
    """MiniStack's RotateSecret calls no function, so do its part. The sweep does the rest."""
    token = str(uuid.uuid4())
    staged = stored.client.put_secret_value(
        SecretId=stored.name, ClientRequestToken=token, VersionStages=[PENDING]
    )
    for step in ("createSecret", "setSecret"):
        event = {"Step": step, "SecretId": staged["ARN"], "ClientRequestToken": token}
        reply = stack.client("lambda").invoke(FunctionName=function, Payload=json.dumps(event))
        if reply.get("FunctionError"):
            raise click.ClickException(
                f"{step} failed: {json.load(reply['Payload']).get('errorMessage')}"
            )
