"""Store all that a deployed source needs, and say what to enter at its sender."""

import secrets
import sys
import time
from dataclasses import replace
from urllib.parse import quote

import click

from hookgate import Source
from hookgate.aws.storage.offered_tokens import read_offered
from hookgate.signing.secret import Secret, generate_secret, parse_secret
from hookgate_cli.deployed.stack import THROWAWAY, Stack
from hookgate_cli.secrets import stored_secrets
from hookgate_cli.secrets.secret_shape import missing_tokens, unpinned
from hookgate_cli.terminal.console import plain, read_secret, say, secret_at_hand

POLL_SECONDS = 2
_SETTINGS_PAGES = {
    "github": "your repository's Settings > Webhooks > Add webhook",
    "gitlab": "your project's Settings > Webhooks",
    "shopify": "your store's Settings > Notifications > Webhooks",
    "slack": "your app's Event Subscriptions > Request URL",
    "sns": "the topic's page, as an HTTPS subscription",
    "stripe": "Workbench > Webhooks > Add destination",
}


def guide(stack: Stack, source: Source, wait: int) -> None:
    scheme = source.scheme
    stored = stored_secrets.current_secret(stack.secret(source)) if scheme.needs_secret else None
    if stored and (stack.secret(source).stages().current or "").startswith(THROWAWAY):
        stored = None
    made = None
    if scheme.needs_secret and not stored and scheme.secret_from == "receiver":
        made = generate_secret(scheme)
        stored_secrets.replace_secret(stack, source, Secret((made,)), force=True)
    _show_url(stack, source, made)
    warning = unpinned(source)
    if warning:
        say(f"Warning: {warning}\n")
    if not scheme.needs_secret:
        say("It needs no secret.")
        return
    if stored:
        say(f"Its secret is stored already. To see it: hookgate secret show {source.name}")
    elif made:
        _show_secret(source, made)
    elif any(each.held_is_the_secret for each in scheme.handshakes):
        _take_offered_secret(stack, source, wait)
    else:
        _ask_for_secret(stack, source)
    _make_tokens(stack, source)
    if not stored and any(each.hold and not each.held_is_the_secret for each in scheme.handshakes):
        _show_challenge(stack, source, wait)
    if source.hook_url:
        say(f"For GitHub's API, it needs: hookgate secret set {source.name} --api-token")


def _show_url(stack: Stack, source: Source, made: str | None) -> None:
    scheme = source.scheme
    url = stack.url(source)
    field = scheme.secret_in_query
    if field:
        url += f"?{field}={quote(made, safe='') if made else 'YOUR_SECRET'}"
    page = _SETTINGS_PAGES.get(scheme.name, "the sender's webhook settings")
    say(f"Enter this URL in {page}:\n\n  {url}\n")
    if scheme.note:
        say(f"{scheme.note}\n")


def _show_secret(source: Source, made: str) -> None:
    if source.scheme.secret_in_query:
        say(f"The URL above already holds this secret, and hookgate has stored it:\n\n{made}")
    elif source.scheme.signatures[0].key_encoding == "basic":
        say(f"Give the sender this user:password. hookgate has stored it:\n\n{made}")
    else:
        say(f"Give the sender this secret. hookgate has stored it:\n\n{made}")


def _ask_for_secret(stack: Stack, source: Source) -> None:
    handshakes = source.scheme.handshakes
    if any(each.auth != "none" or each.uses_secret for each in handshakes):
        say("The sender may test the URL, so store the secret before you save the URL there.")
    is_pem = source.scheme.signatures[0].key_encoding == "pem"
    if is_pem:
        say("Paste the sender's public key, from its settings or its documentation.")
    else:
        say("Paste the secret that the sender shows, or the one that you gave it.")
    _store(stack, source, read_secret(is_pem=is_pem))


def _store(stack: Stack, source: Source, text: str) -> None:
    advice = f"If it is right, run: hookgate secret set {source.name} --force"
    new = parse_secret(text)
    stored_secrets.refuse_mistakes(new, source.scheme, advice)
    stored_secrets.replace_secret(stack, source, new, force=False)
    say(f"Stored in {stack.secret(source).name}.", err=True)


def _take_offered_secret(stack: Stack, source: Source, wait: int) -> None:
    """The sender posts its secret to the URL. So could anyone, so the user must confirm it."""
    given = secret_at_hand()
    if given.lower() not in ("", "y", "yes", "n", "no"):
        _store(stack, source, given)
        return
    offered = _await_offered(stack, source, wait)
    if not offered:
        raise click.ClickException("no token has arrived; have it sent, and run this again")
    say(f"This token arrived. Paste it into the sender's page:\n\n  {offered}\n")
    if given or not sys.stdin.isatty():
        is_accepted = (given or sys.stdin.readline()).lower().startswith("y")
    else:
        is_accepted = click.confirm("Has the sender accepted it?")
    if not is_accepted:
        raise click.ClickException(
            f"not stored; once the sender has accepted it, run: hookgate secret set {source.name}"
        )
    _store(stack, source, offered)


def _show_challenge(stack: Stack, source: Source, wait: int) -> None:
    offered = _await_offered(stack, source, wait)
    if offered:
        say(f"Give this challenge back to the sender:\n\n  {offered}")


def _await_offered(stack: Stack, source: Source, wait: int) -> str:
    say("Waiting for the sender to call the URL.")
    until = time.time() + wait
    while not (offered := read_offered(stack.table, source.name, time.time())):
        if time.time() >= until:
            return ""
        time.sleep(POLL_SECONDS)
    return plain(offered)


def _make_tokens(stack: Stack, source: Source) -> None:
    if not source.needed_tokens:
        return
    secret = stored_secrets.read_stored(stack, source)
    made = {field: secrets.token_hex(20) for field in missing_tokens(source, secret)}
    if made:
        secret = replace(secret, others={**(secret.others or {}), **made})
        stored_secrets.store(stack, source, secret)
    for field in source.needed_tokens:
        if field == "verify_token":
            say("\nEnter this as the verify token. It is stored as verify_token:\n")
        else:
            say(f"\nHave the sender put this in the header {source.secret_header}:\n")
        say(secret.token(field))
