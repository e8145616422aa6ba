"""`secret`: store, make, read and revoke a source's secret."""

from contextlib import suppress
from dataclasses import replace

import click

from hookgate import SecretError, Source
from hookgate.aws.secrets.store import StoredSecret, token_secret_name
from hookgate.signing.secret import Secret, check_secret, generate_secret, parse_secret
from hookgate_cli.console import read_secret
from hookgate_cli.stack import Stack, stack_options

source_argument = click.argument("name", metavar="SOURCE")


@click.group()
@stack_options
def secret() -> None:
    """Set, generate, show or revoke a source's secret."""


@secret.command("set")
@source_argument
@click.option(
    "--field",
    type=click.Choice(["verify_token", "secret_header"]),
    help="Set this second token instead, keeping the secret.",
)
@click.option("--api-token", is_flag=True, help="Store the token for the sender's API instead.")
@stack_options
def set_(name: str, field: str | None, api_token: bool) -> None:
    """Store a secret, from a prompt, standard input or HOOKGATE_SECRET."""
    if field and api_token:
        raise click.UsageError("pass --field or --api-token, not both")
    stack = Stack()
    source = stack.source(name)
    stored = stack.secret(source)
    if api_token:
        stored = replace(stored, name=token_secret_name(stack.outputs["SecretPrefix"], name))
        _store(stored, parse_secret(read_secret("API token")))
    elif field:
        old = read_stored(stack, source)
        _store(
            stored, replace(old, others={**(old.others or {}), field: read_secret(field).strip()})
        )
    else:
        _replace(stored, source, parse_secret(read_secret()))
    click.echo(f"Stored in {stored.name}.", err=True)


@secret.command()
@source_argument
@click.option("--force", is_flag=True, help="Replace a secret at once, as after a leak.")
@stack_options
def generate(name: str, force: bool) -> None:
    """Make a secret, store it and print it, to paste in at the sender."""
    stack = Stack()
    source = stack.source(name)
    stored = stack.secret(source)
    if source.scheme.secret_from == "sender":
        raise click.ClickException(
            f"the sender issues this secret; use: hookgate secret set {name}"
        )
    if stored.stages().current and not force:
        raise click.ClickException(
            f"'{name}' has a secret; `hookgate rotate start {name}` changes it with no outage, "
            "and --force replaces it now"
        )
    text = generate_secret(source.scheme)
    _replace(stored, source, Secret(text))
    click.echo(text)


@secret.command()
@source_argument
@click.option("--pending", is_flag=True, help="The one that a rotation has staged.")
@stack_options
def show(name: str, pending: bool) -> None:
    """Print a secret."""
    stack = Stack()
    click.echo(read_stored(stack, stack.source(name), pending=pending).text)


@secret.command()
@source_argument
@stack_options
def revoke(name: str) -> None:
    """End the previous and any pending secret within 60 s. The current one stays."""
    stack = Stack()
    removed = stack.secret(stack.source(name)).revoke()
    done = (
        f"Revoked {' and '.join(removed)}, with effect within 60 s"
        if removed
        else "Nothing to revoke"
    )
    click.echo(f"{done}. If the current secret leaked, replace it and then revoke again.")


def read_stored(stack: Stack, source: Source, *, pending: bool = False) -> Secret:
    stored = stack.secret(source)
    stages = stored.stages()
    version_id = stages.pending if pending else stages.current
    if not (version := version_id and stored.version(version_id)):
        advice = "pending secret" if pending else f"secret; use: hookgate secret set {source.name}"
        raise click.ClickException(f"'{source.name}' has no {advice}")
    return parse_secret(version.stored)


def _replace(stored: StoredSecret, source: Source, new: Secret) -> None:
    """Change the secret and keep the tokens beside it."""
    check_secret(source.scheme, new)
    stages = stored.stages()
    with suppress(SecretError):  # an unusable value has nothing to keep
        if old := stages.current and stored.version(stages.current):
            others = {**(parse_secret(old.stored).others or {}), **(new.others or {})}
            new = replace(new, others=others or new.others)
    _store(stored, new)
    if stages.current and source.overlap_seconds:
        click.echo(f"The old secret stays valid for {source.overlap_seconds} s.", err=True)
    if stages.pending:
        click.echo(
            f"A rotation is open; end it with: hookgate rotate cancel {source.name}", err=True
        )


def _store(stored: StoredSecret, value: Secret) -> None:
    client = stored.client
    current = stored.stages().current
    with suppress(SecretError):
        # Storing the same value again would push the real previous secret out of its overlap.
        if (old := current and stored.version(current)) and old.stored == value.stored():
            return
    try:
        client.put_secret_value(SecretId=stored.name, SecretString=value.stored())
    except client.exceptions.ResourceNotFoundException:
        client.create_secret(Name=stored.name, SecretString=value.stored())
