"""Where each source stands: its secret, its rotation and its last delivery."""

from functools import partial

from hookgate import SecretError, Source
from hookgate.aws.secrets.store import Stages
from hookgate.signing.secret import check_secret, parse_secret
from hookgate_cli.failures import if_readable
from hookgate_cli.moments import stamp_at
from hookgate_cli.schedule import day, next_rotation
from hookgate_cli.stack import Stack

FOR_EACH_TENANT = "for each tenant"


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
    return "set" if usable else "not set"


def source_row(stack: Stack, source: Source, is_named: bool) -> dict[str, str | None]:
    if source.tenants:
        secret, rotation, url = FOR_EACH_TENANT, "by your app", f"{stack.url(source)}/TENANT"
    else:
        stages = stack.secret(source).stages() if is_named else stack.stages(source)
        secret, rotation = secret_state(stack, source, stages), _rotation(stack, source, stages)
        url = stack.url(source)
    is_in_use = is_named or secret != "not set" or source.name in stack.sources.declared
    return {
        "source": source.name,
        "scheme": source.scheme.name,
        "secret": secret,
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
        if record.replaces not in (None, stages.current):
            parts.append("pending but overtaken: cancel it")
        elif record.proven_at:
            parts.append("pending and proven")
        else:
            parts.append("pending, awaiting proof")
    if due := next_rotation(stack.secret(source), stages):
        parts.append(f"next {day(due)}")
    return ", ".join(parts)
