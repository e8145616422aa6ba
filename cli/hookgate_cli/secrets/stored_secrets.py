"""Read and change the secrets that the stack holds. Several commands share this."""

import time
from contextlib import suppress
from typing import Any

import click
from botocore.exceptions import ClientError

from hookgate import Scheme, SecretError, Source
from hookgate.aws.runtime.clients import AWS_ERRORS, describe_error, error_code
from hookgate.aws.secrets.fetch import Fetcher
from hookgate.aws.secrets.overlap import keep_open_overlaps
from hookgate.aws.secrets.route_secret import RouteSecret
from hookgate.aws.secrets.store import StoredSecret
from hookgate.aws.storage.offered_tokens import forget_offered
from hookgate.config.secret_mistakes import mistake_in_secret
from hookgate.config.sources import SENDER_APIS
from hookgate.signing.secret import Secret, check_secret, parse_secret
from hookgate_cli.deployed.release import gives_github_secrets
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.sources import is_owed
from hookgate_cli.terminal.console import plain, say

IF_RIGHT = "If it is right, pass --force"
OLDER_STACK = "the stack is too old to give GitHub a secret on request"


def refuse_mistakes(new: Secret, scheme: Scheme | None, advice: str) -> None:
    for text in new.listed:
        mistake = mistake_in_secret(text, scheme)
        if mistake:
            raise click.ClickException(f"not stored: the value {mistake}. {advice}")


def read_stored(stack: Stack, source: Source, *, pending: bool = False) -> Secret:
    stored = stack.secret(source)
    stages = stored.stages()
    version_id = stages.pending if pending else stages.current
    version = version_id and stored.version(version_id)
    if not version:
        advice = "pending secret" if pending else f"secret; use: hookgate secret set {source.name}"
        raise click.ClickException(f"'{source.name}' has no {advice}")
    return parse_secret(version.stored)


def current_secret(stored: StoredSecret) -> Secret | None:
    current = stored.stages().current
    with suppress(SecretError):  # an unusable value has nothing to keep
        version = current and stored.version(current)
        if version:
            return parse_secret(version.stored)
    return None


def replace_secret(
    stack: Stack, source: Source, new: Secret, *, add: bool = False, force: bool
) -> None:
    """Change the secret and keep the tokens beside it."""
    for text in new.listed:
        check_secret(source.scheme, Secret((text,)))
    old = current_secret(stack.secret(source))
    if old:
        if len(old.listed) > 1 and new.others is None and not (add or force):
            raise click.ClickException(
                f"'{source.name}' has {len(old.listed)} secrets, and this would replace them; pass "
                '--add to keep them, give the whole list as {"secret": [...]}, or pass --force'
            )
        listed = tuple(dict.fromkeys(old.listed + new.listed)) if add else new.listed
        new = Secret(listed, {**(old.others or {}), **(new.others or {})} or new.others)
    is_replaced = bool(old and set(old.listed) - set(new.listed))
    store(stack, source, new, ends_rotation=is_replaced and source.rotation in SENDER_APIS)
    if any(each.held_is_the_secret for each in source.scheme.handshakes):
        forget_offered(stack.table, source.name)
    if is_replaced:
        warn_if_not_given(source, give_sender_the_current_secret(stack, source))
    if is_replaced and source.overlap_seconds:
        say(
            f"The old secret stays valid for {source.overlap_seconds} s; `hookgate secret "
            f"revoke {source.name}` ends it sooner. To keep two in force for good, use --add.",
            err=True,
        )


def store(stack: Stack, source: Source, value: Secret, *, ends_rotation: bool = False) -> None:
    stored = stack.secret(source)
    old = current_secret(stored)
    if old and old.stored() == value.stored():
        return
    keep_open_overlaps(Fetcher(stored, stack.records(source), source.overlap_seconds), time.time())
    was_owed = is_owed(stack, source, stored.stages().current)
    put_value(stack, stored, value)
    if was_owed:
        _note_as_owed(stack, source)
    if stored.stages().pending and not ends_rotation:
        say(f"A rotation is open; end it with: hookgate rotate cancel {source.name}", err=True)


def put_value(stack: Stack, stored: StoredSecret, value: Secret | RouteSecret) -> None:
    client = stored.client
    try:
        client.put_secret_value(SecretId=stored.name, SecretString=value.stored())
    except ClientError as error:
        if error_code(error) != "ResourceNotFoundException":
            raise
        key: dict[str, Any] = {"KmsKeyId": stack.kms_key} if stack.kms_key else {}
        client.create_secret(Name=stored.name, SecretString=value.stored(), **key)


def give_sender_the_current_secret(stack: Stack, source: Source) -> str | None:
    """For a source whose hook we look after. It also ends an open rotation. Returns any problem."""
    if source.rotation not in SENDER_APIS:
        return None
    secret = current_secret(stack.secret(source))
    try:
        if secret and len(secret.listed) == 1:
            _note_as_owed(stack, source)  # first, so that the sweep carries on if we cannot
        if not gives_github_secrets(stack.ask(Action="describe")):
            return OLDER_STACK
        say("Giving GitHub the current secret, which can take over a minute.", err=True)
        answer = stack.ask(Action="restore", Source=source.name)
    except click.ClickException as error:
        return error.message
    except AWS_ERRORS as error:
        return f"AWS answered {describe_error(error)}"
    return plain(answer["result"]) if answer["failed"] else None


def _note_as_owed(stack: Stack, source: Source) -> None:
    current = str(stack.secret(source).stages().current)
    stack.records(source).note(current, overwrite=True, owed_at=time.time())


def warn_if_not_given(source: Source, problem: str | None) -> None:
    if problem:
        say(
            f"Warning: {problem}. Unless GitHub already has the current secret, enter it there: "
            f"hookgate secret show {source.name}",
            err=True,
        )


def sender_may_hold_pending(stack: Stack, source: Source, version: str | None) -> bool:
    if not version:
        return False
    record = stack.records(source).get(version)
    return bool(record.told_at or record.proven_at)
