"""`secret`: store, make, read and revoke a source's secret."""

import os
import sys
import time
from dataclasses import replace

import click

from hookgate import Source
from hookgate.aws.secrets.store import PENDING, RETIRED, token_secret_name
from hookgate.aws.sender_apis.hook import app_token, is_an_apps_hook
from hookgate.aws.storage.offered_tokens import read_offered
from hookgate.config.sources import SENDER_APIS
from hookgate.signing.secret import Secret, generate_secret, parse_secret
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.sources import is_owed, secrets_in_force
from hookgate_cli.secrets.route_secrets import RouteSecrets
from hookgate_cli.secrets.secret_shape import unpinned
from hookgate_cli.secrets.stored_secrets import (
    IF_RIGHT,
    OLDER_STACK,
    give_sender_the_current_secret,
    put_value,
    read_stored,
    refuse_mistakes,
    replace_secret,
    sender_may_hold_pending,
    store,
    warn_if_not_given,
)
from hookgate_cli.terminal.console import print_data, read_secret, say
from hookgate_cli.terminal.flags import source_argument, stack_options

route_flag = click.option("--route", is_flag=True, help="The name is a route's, not a source's.")
header_option = click.option("--header", metavar="NAME", help="With --route: this header instead.")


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
@click.option("--app-id", help="With --api-token, for a GitHub App. The token is its private key.")
@click.option("--add", is_flag=True, help="Keep the stored secrets in force too, as a list.")
@click.option("--force", is_flag=True, help="Store it even if it does not look right.")
@route_flag
@header_option
@stack_options
def set_(
    name: str,
    field: str | None,
    api_token: bool,
    app_id: str | None,
    add: bool,
    force: bool,
    route: bool,
    header: str | None,
) -> None:
    """Store a secret, from a prompt, standard input or HOOKGATE_SECRET."""
    if bool(field) + api_token + (add or route) > 1 or (add and header):
        raise click.UsageError("pass only one of --field, --api-token, --add and --header")
    _needs_route(header, route)
    stack = Stack()
    if route:
        _set_for_route(RouteSecrets(stack, name), header, add=add, force=force)
        return
    source = stack.source(name)
    if app_id or (api_token and is_an_apps_hook(source.hook_url)):
        _set_app_key(stack, source, app_id if api_token else None)
        return
    if not source.scheme.needs_secret:
        raise click.ClickException(f"'{name}' needs no secret: its sender publishes its keys")
    warning = unpinned(source)
    if warning:
        say(f"Warning: {warning}", err=True)
    stored = stack.secret(source)
    scheme = None if field or api_token else source.scheme
    is_pem = bool(scheme and scheme.signatures[0].key_encoding == "pem")
    value = read_secret(field or ("API token" if api_token else "Secret"), is_pem=is_pem)
    new = Secret((value,)) if field else parse_secret(value)
    if not force:
        refuse_mistakes(new, scheme, IF_RIGHT)
    if api_token:
        stored = replace(stored, name=token_secret_name(stack.outputs["SecretPrefix"], name))
        put_value(stack, stored, new)
    elif field:
        old = read_stored(stack, source)
        store(stack, source, replace(old, others={**(old.others or {}), field: new.text}))
    else:
        replace_secret(stack, source, new, add=add, force=force)
    say(f"Stored in {stored.name}.", err=True)


def _set_app_key(stack: Stack, source: Source, app_id: str | None) -> None:
    if not (app_id and is_an_apps_hook(source.hook_url)):
        raise click.UsageError(
            "a GitHub App needs --api-token with --app-id, and a hook_url that ends in /app/hook"
        )
    if sys.stdin.isatty() and not os.environ.get("HOOKGATE_SECRET"):
        raise click.UsageError("give the App's private key as a file: add < KEY.pem")
    key = Secret((read_secret().strip(),), {"app_id": app_id.strip()})
    app_token(key, time.time())  # raises if it cannot sign
    name = token_secret_name(stack.outputs["SecretPrefix"], source.name)
    put_value(stack, replace(stack.secret(source), name=name), key)
    say(f"Stored in {name}.", err=True)


def _needs_route(header: str | None, route: bool) -> None:
    if header and not route:
        raise click.UsageError("--header is for a route; add --route")


def _set_for_route(secrets: RouteSecrets, header: str | None, *, add: bool, force: bool) -> None:
    if header:
        if ":" in header:
            raise click.UsageError("give --header only the name; the value is asked for")
        value = read_secret(f"Value of {header}").strip()
        if value.lower().startswith(f"{header.lower()}:"):  # the whole line was pasted
            value = value.partition(":")[2].strip()
        secrets.set_header(header, value)
    else:
        new = parse_secret(read_secret())
        if not force:
            refuse_mistakes(
                new, secrets.schemes[0] if len(secrets.schemes) == 1 else None, IF_RIGHT
            )
        secrets.set_secret(new, add=add)
    say(f"Stored in {secrets.stored.name}. The router uses it within 30 s.", err=True)


@secret.command()
@source_argument
@click.option("--force", is_flag=True, help="Replace a secret at once, as after a leak.")
@route_flag
@stack_options
def generate(name: str, force: bool, route: bool) -> None:
    """Make a secret, store it and print it, to paste in at the sender or into a route's app."""
    stack = Stack()
    if route:
        secrets = RouteSecrets(stack, name)
        if secrets.read().listed and not force:
            raise click.ClickException(f"the route '{name}' has a secret; --force replaces it")
        made = Secret((generate_secret(secrets.schemes[0]),))
        secrets.set_secret(made)
        print_data(made.text)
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
    replace_secret(stack, source, Secret((text,)), force=True)
    print_data(text)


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
        print_data("\n".join(read_stored(stack, stack.source(name), pending=pending).listed))
    elif listed := RouteSecrets(stack, name).read().listed:
        print_data("\n".join(each.strip() for each in listed))
    else:
        raise click.ClickException(f"it has no secret; use: hookgate secret set {name} --route")


@secret.command()
@source_argument
@click.option("--force", is_flag=True, help="At once, without giving GitHub the current secret.")
@route_flag
@header_option
@stack_options
def revoke(name: str, force: bool, route: bool, header: str | None) -> None:
    """End every earlier and any pending secret within 60 s. The current one stays."""
    _needs_route(header, route)
    stack = Stack()
    if route:
        secrets = RouteSecrets(stack, name)
        is_done = secrets.remove_header(header) if header else secrets.end_overlap()
        if header and not is_done:
            stored = ", ".join(secrets.read().headers) or "none"
            raise click.ClickException(f"its secret has no such header; it has {stored}")
        say("Revoked, with effect within 30 s." if is_done else "Nothing to revoke.")
        return
    removed = _revoke(stack, stack.source(name), force)
    removed = list(
        dict.fromkeys("older values" if s.startswith(RETIRED) else s for s in removed[::-1])
    )
    done = (
        f"Revoked {' and '.join(removed)}, with effect within 60 s"
        if removed
        else "Nothing to revoke"
    )
    say(f"{done}. If the current secret leaked, replace it and then revoke again.")


def _revoke(stack: Stack, source: Source, force: bool) -> list[str]:
    """Returns the stages that it removed."""
    stored = stack.secret(source)
    problem = None
    before = stored.stages()
    is_held = sender_may_hold_pending(stack, source, before.pending)
    if source.rotation in SENDER_APIS and not force and secrets_in_force(stack, source, before):
        problem = give_sender_the_current_secret(stack, source)
    if problem and (is_held or problem != OLDER_STACK):
        raise click.ClickException(
            f"not revoked, since GitHub may be using a secret that this would end: {problem}. "
            "To revoke at once, enter the current secret at GitHub yourself, and pass --force"
        )
    if force and is_owed(stack, source, before.current):  # the user has seen to it
        stack.records(source).note(str(before.current), overwrite=True, owed_at=0)
    removed = stored.revoke()
    if before.pending and PENDING not in removed and before.pending != stored.stages().current:
        removed.insert(0, PENDING)
    warn_if_not_given(source, problem)
    if is_held and (force or source.rotation not in SENDER_APIS):
        say("Warning: the sender has the pending secret; give it the current one.", err=True)
    return removed


def _show_offered(stack: Stack, source: Source) -> None:
    offered = read_offered(stack.table, source.name, time.time())
    if not offered:
        raise click.ClickException("nothing was offered in the last day; have the sender resend it")
    print_data(offered)
    if any(each.held_is_the_secret for each in source.scheme.handshakes):
        advice = (
            "Anyone could have sent this. Once the sender's own screen has accepted it, store it "
            f"with: hookgate secret set {source.name}"
        )
    else:
        advice = "Give this back to the sender. Store it only if the sender calls it a secret."
    say(advice, err=True)
