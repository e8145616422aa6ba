"""`add`: from a sender's name to its first delivery."""

import time
from difflib import get_close_matches
from pathlib import Path

import click

from hookgate import Sources, builtin_names, get_scheme
from hookgate.aws.storage.last_delivery import AUTHENTIC
from hookgate_cli.commands.add.declare import declare, refuse_another_scheme
from hookgate_cli.commands.add.guide import guide
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.project.sources_file import (
    deploy_command,
    local_sources,
    local_sources_path,
    sources_option,
)
from hookgate_cli.queries import log
from hookgate_cli.terminal.console import plain, say
from hookgate_cli.terminal.flags import stack_options
from hookgate_cli.terminal.log_lines import describe
from hookgate_cli.terminal.outcomes import remedy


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
    sources = local_sources(sources_file)
    scheme = sources.scheme(_scheme_for(scheme_name, sources))
    # Each sender that uses `token` needs a source, and a secret, of its own.
    own_name = (
        scheme_name.strip().lower().replace(" ", "-") if scheme.name == "token" else scheme.name
    )
    name = name or own_name
    stack = Stack()
    if name not in stack.sources:
        declare(
            local_sources_path(sources_file),
            scheme,
            name,
            stack.outputs["WebhookBaseUrl"] + name,
            stack.own_name,
        )
        words = scheme.name if name == scheme.name else f"{scheme.name} {name}"
        say(f"Now run: {deploy_command()} && hookgate add {words}")
        return
    source = stack.source(name)
    started = time.time()
    refuse_another_scheme(source, scheme)
    if source.tenants:
        raise click.ClickException(f"'{name}' has tenants; use: hookgate tenant set {name} TENANT")
    guide(stack, source, wait)
    if wait:
        _await_delivery(stack, name, started, wait)


def _scheme_for(word: str, sources: Sources) -> str:
    """People know a product's name, such as WhatsApp, sooner than its scheme's."""
    if word.strip().lower() in sources.scheme_names:
        return word
    for name in builtin_names():
        if word.lower().replace("-", " ") in get_scheme(name).products:
            say(f"{word} uses the scheme '{name}'.")
            return name
    name = plain(word.strip().lower())
    close = get_close_matches(name, sources.scheme_names, n=1, cutoff=0.8)
    guess = f" Did you mean '{close[0]}'?" if close else ""
    raise click.ClickException(
        f"no scheme is named '{name}'.{guess} `hookgate senders` lists them. If this sender signs "
        f"nothing, use: hookgate add token {name.replace(' ', '-')}"
    )


def _await_delivery(stack: Stack, name: str, started: float, wait: int) -> None:
    say("\nWaiting for a delivery. Cause an event, or use the sender's test button.")
    for at, line in log.follow(stack, name, started, time.time() + wait):
        say(describe(at, line))
        if line.get("test"):  # ours says nothing of the sender
            continue
        if line["outcome"] in AUTHENTIC:
            say("It arrived, and it verified.")
            return
        if line["outcome"] != "handshake":
            say(f"  It was refused. {remedy(line['outcome'])}\n  Still waiting.")
    raise click.ClickException(
        f"nothing verified in {wait} s; `hookgate tail {name}` goes on watching"
    )
