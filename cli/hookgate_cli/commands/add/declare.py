"""Add a source to sources.toml."""

import json
import re
from pathlib import Path

import click

from hookgate import Scheme, Source, Sources
from hookgate_cli.terminal.console import say

_WHERE_TO_FIND = {
    "webhook_id": "Create a webhook with that URL in your PayPal app. PayPal then shows its ID.",
    "audience": "The push subscription's audience is its URL, unless you choose another.",
    "email": "This is the service account that the push subscription authenticates as.",
    "topic_arn": "Subscribe only after the deploy, so that the subscription can be confirmed.",
}


def refuse_another_scheme(source: Source, scheme: Scheme) -> None:
    if source.scheme.name != scheme.name:
        raise click.ClickException(
            f"'{source.name}' already uses the scheme {source.scheme.name}; choose another name"
        )


def declare(path: Path | None, scheme: Scheme, name: str, url: str, stack: str) -> None:
    """Append a table, so that the rest of the file stays exactly as it is."""
    if not path:
        raise click.ClickException(
            "no sources.toml here; run this in your project's folder, or pass --sources"
        )
    old = path.read_bytes()
    if name in (sources := Sources(old, stack=stack)):
        refuse_another_scheme(sources[name], scheme)
        say(f"'{name}' is in {path.name} already, but is not deployed.")
        return
    if not (name.isascii() and name.replace("-", "").replace("_", "").isalnum()):
        raise click.ClickException("a name may hold only letters, digits, - and _")
    constants = _ask_for_constants(scheme, url)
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
    say(f"Added [sources.{name}] to {path}.")


def _ask_for_constants(scheme: Scheme, url: str) -> dict[str, str]:
    constants: dict[str, str] = {}
    if scheme.needs_constants:  # a sender may want the URL before it issues one of these
        say(f"Once it is deployed, this source's URL will be:\n\n  {url}\n")
    for name in scheme.constants_needed(constants):
        if name in _WHERE_TO_FIND:
            say(_WHERE_TO_FIND[name])
        pattern = scheme.constant_patterns.get(name, ".+")
        while True:
            value = click.prompt(f"Your {name}", url if name == "audience" else None).strip()
            if re.fullmatch(pattern, value):
                break
            say(f"It must match {pattern}")
        constants[name] = value
    return constants
