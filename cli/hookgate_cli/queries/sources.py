"""Where each source stands: its secret, its rotation and its last delivery."""

import time
from functools import partial

from botocore.exceptions import ClientError

from hookgate import SecretError, Source
from hookgate.aws.secrets.in_force import Facts, LiveVersion, in_force
from hookgate.aws.secrets.store import CURRENT, PENDING, PREVIOUS, Stages
from hookgate.config.sources import SENDER_APIS
from hookgate.signing.secret import check_secret, parse_secret
from hookgate_cli.deployed.schedule import day, next_rotation
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.terminal.failures import if_allowed, if_readable, is_denial
from hookgate_cli.terminal.moments import stamp_at

FOR_EACH_TENANT = "for each tenant"
NOT_READ = "set, not read"  # whether it is usable, only someone who may read it can tell


def secret_state(stack: Stack, source: Source, stages: Stages) -> str:
    if not source.scheme.needs_secret:
        return "not needed"
    if stages.is_deleted:
        return "deleted"
    try:
        version = stack.secret(source).version(stages.current) if stages.current else None
        usable = version and check_secret(source.scheme, parse_secret(version.stored))
    except SecretError as error:
        return f"unusable: {error.detail}"
    except ClientError as error:
        if not is_denial(error):
            raise
        return NOT_READ
    return "set" if usable else "not set"


def versions_in_force(stack: Stack, source: Source, stages: Stages) -> list[LiveVersion]:
    """By the receiver's own rules."""
    stored = stack.secret(source)
    ids = set(stages.holders.values())
    versions = {each: found for each in ids if (found := stored.version(each))}
    records = if_readable(lambda: {each: stack.records(source).get(each) for each in ids})
    facts = Facts(stages, versions, records or {})
    return in_force(facts, source.scheme, source.overlap_seconds, time.time())


def secrets_in_force(stack: Stack, source: Source, stages: Stages) -> str | None:
    """A sentence, if the source accepts any secret besides its current one."""
    if len(set(stages.holders.values())) < 2 or not source.scheme.needs_secret:
        return None
    versions = if_allowed(partial(versions_in_force, stack, source, stages))
    if versions is None:
        return f"'{source.name}' may accept another secret too. Only an operator can tell."
    seen = {text for each in versions if each.stage == CURRENT for text in each.secret.listed}
    parts = ["the current one" if len(seen) == 1 else f"{len(seen)} current ones"] if seen else []
    remedies = {}
    for each in versions:
        others = set(each.secret.listed) - seen
        if not others:
            continue
        seen |= others
        if each.stage == PENDING:
            parts.append("a pending one")
            remedies[PENDING] = f"`hookgate rotate cancel {source.name}` drops the pending one."
        else:
            which = "an earlier one" if len(others) == 1 else f"{len(others)} earlier ones"
            parts.append(f"{which} until {stamp_at(each.valid_until)[:16].replace('T', ' ')} UTC")
            remedies[PREVIOUS] = f"`hookgate secret revoke {source.name}` leaves only the current."
    if not remedies:
        return None
    count = f"{len(seen)} secret{'s' * (len(seen) != 1)}"
    return " ".join([f"'{source.name}' accepts {count}: {', '.join(parts)}.", *remedies.values()])


def is_owed(stack: Stack, source: Source, version: str | None) -> bool:
    """Whether a command set out to give GitHub this version, and it has not been done."""
    if not version or source.rotation not in SENDER_APIS:
        return False
    return bool(stack.records(source).get(version).owed_at)


def source_row(stack: Stack, source: Source, is_named: bool) -> dict[str, str | None]:
    accepts = None
    is_spare = False
    if source.tenants:
        secret = FOR_EACH_TENANT
        rotation = "by your app"
        url = f"{stack.url(source)}/TENANT"
    else:
        stages = stack.secret(source).stages() if is_named else stack.stages(source)
        secret = secret_state(stack, source, stages)
        rotation = _rotation(stack, source, stages)
        url = stack.url(source)
        accepts = secrets_in_force(stack, source, stages)
        is_spare = stack.is_spare(source.name, stages)
    has_own_secret = secret != "not set" and not is_spare
    is_in_use = is_named or has_own_secret or source.name in stack.sources.declared
    return {
        "source": source.name,
        "scheme": source.scheme.name,
        "secret": secret,
        "in_force": accepts,
        "rotation": rotation,
        "last_delivery": _last_delivery(stack, source) if is_in_use else None,
        "url": url,
    }


def _last_delivery(stack: Stack, source: Source) -> str | None:
    found = if_readable(partial(stack.last_delivery, source))
    if not (found and found.is_complete):
        return "unknown"
    return stamp_at(found.at) if found.at else None


def _rotation(stack: Stack, source: Source, stages: Stages) -> str:
    is_ours = source.scheme.secret_from == "receiver"
    parts = [source.rotation or ("by hand" if is_ours else "by the sender")]
    if stages.pending:
        record = stack.records(source).get(stages.pending)
        if record.cancelled_at:
            parts.append("pending, being cancelled")
        elif record.replaces not in (None, stages.current):
            parts.append("pending but overtaken: cancel it")
        elif record.proven_at:
            parts.append("pending and proven")
        else:
            parts.append("pending, awaiting proof")
    elif is_owed(stack, source, stages.current):
        parts.append("could not give GitHub the secret")
    due = next_rotation(stack.secret(source), stages)
    if due:
        parts.append(f"next {day(due)}")
    return ", ".join(parts)
