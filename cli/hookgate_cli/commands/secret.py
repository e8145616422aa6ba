"""`secret`: store, make, read and revoke a source's secret."""

import time
from contextlib import suppress
from dataclasses import replace

import click

from hookgate import Scheme, SecretError, Source
from hookgate.aws.secrets.fetch import Fetcher
from hookgate.aws.secrets.overlap import keep_open_overlaps
from hookgate.aws.secrets.store import RETIRED, StoredSecret, token_secret_name
from hookgate.aws.storage.offered_tokens import read_offered
from hookgate.signing.secret import Secret, check_secret, generate_secret, parse_secret
from hookgate_cli.console import read_secret
from hookgate_cli.secret_shape import mistake_in_secret, unpinned
from hookgate_cli.stack import Stack, stack_options

source_argument = click.argument("name", metavar="SOURCE")
route_flag = click.option("--route", is_flag=True, help="The name is a route's, not a source's.")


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
@click.option("--add", is_flag=True, help="Keep the stored secrets in force too, as a list.")
@click.option("--force", is_flag=True, help="Store it even if it does not look right.")
@route_flag
@stack_options
def set_(
    name: str, field: str | None, api_token: bool, add: bool, force: bool, route: bool
) -> None:
    """Store a secret, from a prompt, standard input or HOOKGATE_SECRET."""
    if bool(field) + api_token + add + route > 1:
        raise click.UsageError("pass only one of --field, --api-token, --add and --route")
    stack = Stack()
    if route:
        stored, schemes = _route_secret(stack, name)
    else:
        source = stack.source(name)
        if not source.scheme.needs_secret:
            raise click.ClickException(f"'{name}' needs no secret: its sender publishes its keys")
        if warning := unpinned(source):
            click.echo(f"Warning: {warning}", err=True)
        stored, schemes = stack.secret(source), [] if field or api_token else [source.scheme]
    value = read_secret(field or ("API token" if api_token else "Secret"))
    new = Secret((value,)) if field else parse_secret(value)
    for text in () if force else new.listed:
        if mistake := mistake_in_secret(text, schemes[0] if len(schemes) == 1 else None):
            raise click.ClickException(
                f"not stored: the value {mistake}. If it is right, pass --force"
            )
    if route:
        for scheme in schemes:
            check_secret(scheme, new)
        _put(stored, new)
    elif api_token:
        stored = replace(stored, name=token_secret_name(stack.outputs["SecretPrefix"], name))
        _put(stored, new)
    elif field:
        old = read_stored(stack, source)
        _store(stack, source, replace(old, others={**(old.others or {}), field: new.text}))
    else:
        _replace(stack, source, new, add=add, force=force)
    click.echo(f"Stored in {stored.name}.", err=True)


@secret.command()
@source_argument
@click.option("--force", is_flag=True, help="Replace a secret at once, as after a leak.")
@route_flag
@stack_options
def generate(name: str, force: bool, route: bool) -> None:
    """Make a secret, store it and print it, to paste in at the sender or into a route's app."""
    stack = Stack()
    if route:
        stored, schemes = _route_secret(stack, name)
        if stored.stages().current and not force:
            raise click.ClickException(f"the route '{name}' has a secret; --force replaces it")
        made = Secret((generate_secret(schemes[0]),))
        for scheme in schemes:
            check_secret(scheme, made)
        _put(stored, made)
        click.echo(made.text)
        return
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
    _replace(stack, source, Secret((text,)), force=True)
    click.echo(text)


@secret.command()
@source_argument
@click.option("--pending", is_flag=True, help="The one that a rotation has staged.")
@click.option(
    "--offered", is_flag=True, help="The one that a set-up request brought, as Notion's does."
)
@route_flag
@stack_options
def show(name: str, pending: bool, offered: bool, route: bool) -> None:
    """Print a secret, or each of a list on a line of its own."""
    stack = Stack()
    if offered:
        _show_offered(stack, stack.source(name))
    elif not route:
        click.echo("\n".join(read_stored(stack, stack.source(name), pending=pending).listed))
    elif found := current_secret(_route_secret(stack, name)[0]):
        click.echo(found.text)
    else:
        raise click.ClickException(f"it has no secret; use: hookgate secret set {name} --route")


@secret.command()
@source_argument
@stack_options
def revoke(name: str) -> None:
    """End every earlier and any pending secret within 60 s. The current one stays."""
    stack = Stack()
    removed = stack.secret(stack.source(name)).revoke()
    removed = list(
        dict.fromkeys("older values" if s.startswith(RETIRED) else s for s in removed[::-1])
    )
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


def _show_offered(stack: Stack, source: Source) -> None:
    if not (offered := read_offered(stack.table, source.name, time.time())):
        raise click.ClickException("nothing was offered in the last day; have the sender resend it")
    click.echo(offered)
    click.echo(
        "Anyone could have sent this. Once the sender's own screen has accepted it, store it "
        f"with: hookgate secret set {source.name}",
        err=True,
    )


def _route_secret(stack: Stack, name: str) -> tuple[StoredSecret, list[Scheme]]:
    route = stack.route(name)
    if route.kind != "http":
        raise click.ClickException(f"'{name}' does not lead to a URL, so it signs nothing")
    return stack.route_secret(route), stack.signing_schemes(route)


def current_secret(stored: StoredSecret) -> Secret | None:
    current = stored.stages().current
    with suppress(SecretError):  # an unusable value has nothing to keep
        if version := current and stored.version(current):
            return parse_secret(version.stored)
    return None


def _replace(stack: Stack, source: Source, new: Secret, *, add: bool = False, force: bool) -> None:
    """Change the secret and keep the tokens beside it."""
    for text in new.listed:
        check_secret(source.scheme, Secret((text,)))
    if old := current_secret(stack.secret(source)):
        if len(old.listed) > 1 and new.others is None and not (add or force):
            raise click.ClickException(
                f"'{source.name}' has {len(old.listed)} secrets, and this would replace them; pass "
                '--add to keep them, give the whole list as {"secret": [...]}, or pass --force'
            )
        listed = tuple(dict.fromkeys(old.listed + new.listed)) if add else new.listed
        new = Secret(listed, {**(old.others or {}), **(new.others or {})} or new.others)
    _store(stack, source, new)
    if old and set(old.listed) - set(new.listed) and source.overlap_seconds:
        click.echo(
            f"The old secret stays valid for {source.overlap_seconds} s; `hookgate secret "
            "revoke` ends it sooner. To keep two in force for good, use --add.",
            err=True,
        )


def _store(stack: Stack, source: Source, value: Secret) -> None:
    stored = stack.secret(source)
    if (old := current_secret(stored)) and old.stored() == value.stored():
        return
    keep_open_overlaps(Fetcher(stored, stack.records(source), source.overlap_seconds), time.time())
    _put(stored, value)
    if stored.stages().pending:
        click.echo(
            f"A rotation is open; end it with: hookgate rotate cancel {source.name}", err=True
        )


def _put(stored: StoredSecret, value: Secret) -> None:
    client = stored.client
    try:
        client.put_secret_value(SecretId=stored.name, SecretString=value.stored())
    except client.exceptions.ResourceNotFoundException:
        client.create_secret(Name=stored.name, SecretString=value.stored())
