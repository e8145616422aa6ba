"""`add`: from a sender's name to its first delivery."""

import json
import time
from pathlib import Path

import click

from hookgate import Scheme, Source, Sources
from hookgate_cli.commands import secret, tail
from hookgate_cli.stack import (
    Stack,
    deploy_command,
    local_sources,
    local_sources_path,
    sources_option,
    stack_options,
)

_SETTINGS_PAGES = {
    "github": "your repository's Settings > Webhooks > Add webhook",
    "gitlab": "your project's Settings > Webhooks",
    "shopify": "your store's Settings > Notifications > Webhooks",
    "slack": "your app's Event Subscriptions > Request URL",
    "sns": "the topic's page, as an HTTPS subscription",
    "stripe": "Workbench > Webhooks > Add destination",
}


@click.command()
@click.argument("scheme_name", metavar="SCHEME")
@click.argument("name", required=False)
@click.option(
    "--wait",
    default=600,
    type=click.IntRange(0),
    help="Seconds to wait for a delivery. Default: 600.",
)
@sources_option
@stack_options
def add(scheme_name: str, name: str | None, wait: int, sources_file: Path | None) -> None:
    """Set up a sender, and wait for its first delivery."""
    scheme = local_sources(sources_file).scheme(scheme_name)
    name, stack = name or scheme.name, Stack()
    if name not in stack.sources:
        _declare(local_sources_path(sources_file), scheme, name)
        click.echo(f"Now run: {deploy_command()} && hookgate add {scheme.name} {name}")
        return
    source, started = stack.source(name), time.time()
    _refuse_another_scheme(source, scheme)
    _guide(stack, source)
    if wait:
        _await_delivery(stack, name, started, wait)


def _refuse_another_scheme(source: Source, scheme: Scheme) -> None:
    if source.scheme.name != scheme.name:
        raise click.ClickException(
            f"'{source.name}' already uses the scheme {source.scheme.name}; choose another name"
        )


def _declare(path: Path | None, scheme: Scheme, name: str) -> None:
    """Append a table, so that the rest of the file stays exactly as it is."""
    if not path:
        raise click.ClickException(
            "no sources.toml here; run this in your clone, or pass --sources"
        )
    old = path.read_bytes()
    if name in (sources := Sources(old)):
        _refuse_another_scheme(sources[name], scheme)
        click.echo(f"'{name}' is in {path.name} already, but is not deployed.")
        return
    if not (name.isascii() and name.replace("-", "").replace("_", "").isalnum()):
        raise click.ClickException("a name may hold only letters, digits, - and _")
    constants: dict[str, str] = {}
    for needed in scheme.constants_needed(constants):
        constants[needed] = click.prompt(f"Your {needed}").strip()
    lines = ["", f"[sources.{name}]", f'scheme = "{scheme.name}"']
    lines += [f"constants.{key} = {json.dumps(value)}" for key, value in constants.items()]
    if 0 in old[:4]:
        raise click.ClickException(
            f"{path.name} is not UTF-8; add this yourself:" + "\n".join(lines)
        )
    newline = "\r\n" if b"\r\n" in old else "\n"
    added = (newline * (not old.endswith(b"\n")) + newline.join([*lines, ""])).encode()
    Sources(old + added)[name]  # raises before anything is written
    with path.open("ab") as file:
        file.write(added)
    click.echo(f"Added [sources.{name}] to {path}.")


def _guide(stack: Stack, source: Source) -> None:
    scheme, context = source.scheme, click.get_current_context()
    page = _SETTINGS_PAGES.get(scheme.name, "the sender's webhook settings")
    click.echo(f"Enter this URL in {page}:\n\n  {stack.url(source)}\n")
    if scheme.note:
        click.echo(f"{scheme.note}\n")
    if not scheme.needs_secret:
        click.echo("It needs no secret.")
    elif stack.secret(source).stages().current:
        click.echo(f"Its secret is stored already. To see it: hookgate secret show {source.name}")
    elif scheme.secret_from == "receiver":
        click.echo("Enter this as its secret. It is stored already:\n")
        context.invoke(secret.generate, name=source.name)
    else:
        if any(each.auth == "signature" for each in scheme.handshakes):
            click.echo(
                "The sender may test the URL, so store the secret before you save the URL there."
            )
        click.echo("Paste the secret that the sender shows, or the one that you gave it.")
        context.invoke(secret.set_, name=source.name)


def _await_delivery(stack: Stack, name: str, started: float, wait: int) -> None:
    click.echo("\nWaiting for a delivery. Cause an event, or use the sender's test button.")
    for at, line in tail.requests(stack, name, started, time.time() + wait):
        click.echo(tail.describe(at, line))
        if line["outcome"] in ("queued", "parked", "duplicate", "filtered"):
            click.echo("It arrived, and it verified.")
            return
        if line["outcome"] != "handshake":
            click.echo("  It was refused; docs/troubleshooting.md says why. Still waiting.")
    raise click.ClickException(
        f"nothing verified in {wait} s; `hookgate tail {name}` goes on watching"
    )
