"""Each source's secret, and its rotation schedule."""

import shlex
import time
from collections.abc import Iterator

from hookgate.aws.secrets.store import StoredSecret, route_secret_name, token_secret_name
from hookgate.aws.sender_apis.hook import is_an_apps_hook
from hookgate_cli.commands.doctor.findings import Check, Finding
from hookgate_cli.deployed.schedule import DAY, next_rotation, when
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.sources import NOT_READ, secret_state, secrets_in_force
from hookgate_cli.queries.tenants import all_tenants
from hookgate_cli.secrets.secret_shape import TOKEN_USES, missing_tokens
from hookgate_cli.secrets.stored_secrets import read_stored

AWS_KEY = "alias/aws/secretsmanager"


def secrets(stack: Stack) -> Iterator[Finding]:
    states = {
        name: secret_state(stack, stack.source(name), stages)
        for name, stages in stack.stages_in_use.items()
    }
    for name, state in states.items():
        if state == "deleted":
            secret = stack.secret(stack.source(name)).name
            remedy = (
                f"If it is still in use: aws secretsmanager restore-secret --secret-id {secret}"
            )
            yield Finding("secrets", "warn", f"The secret of '{name}' was deleted.", remedy)
        elif state == NOT_READ:
            detail = f"Not allowed to read the secret of '{name}'."
            yield Finding("secrets", "denied", detail, "That needs secretsmanager:GetSecretValue.")
        elif state not in ("set", "not needed"):
            remedy = f"Store it again: hookgate secret set {name}"
            yield Finding("secrets", "fail", f"The secret of '{name}' is {state}.", remedy)
        elif state == "set":
            source = stack.source(name)
            sentence = secrets_in_force(stack, source, stack.stages(source))
            if sentence:
                yield Finding("secrets", "pass", sentence)
            for field in missing_tokens(source, read_stored(stack, source)):
                detail = f"'{name}' has no {field}, which {TOKEN_USES[field]}."
                remedy = f"Make one with: hookgate add {source.scheme.name} {name}"
                yield Finding("secrets", "fail", detail, remedy)
                states[name] = "incomplete"
    usable = [name for name, state in states.items() if state == "set"]
    if usable:
        yield Finding("secrets", "pass", f"These have a usable secret: {', '.join(usable)}.")
    elif not states and all(
        each.scheme.needs_secret and not each.tenants for each in stack.sources.values()
    ):
        remedy = "Store one: hookgate secret set SOURCE"
        yield Finding("secrets", "fail", "No source has a secret, so nothing gets in.", remedy)


def schedules(stack: Stack) -> Iterator[Finding]:
    is_quiet = True
    for name, stages in stack.stages_in_use.items():
        source = stack.source(name)
        due = next_rotation(stack.secret(source), stages)
        if due is None or due > time.time() + DAY:
            continue
        is_quiet = False
        if source.rotation and source.scheme.secret_from != "sender":
            remedy = f"Follow it with: hookgate status {name}"
            if source.rotation == "manual":
                remedy = f"Someone must then enter the new secret at the sender. {remedy}"
        else:
            remedy = f"It will fail, as this source does not rotate: hookgate rotate cancel {name}"
        yield Finding("schedules", "warn", f"A rotation of '{name}' is {when(due)}.", remedy)
    if is_quiet:
        yield Finding("schedules", "pass", "No rotation is due within a day.")


def tokens(stack: Stack) -> Iterator[Finding]:
    for name in (name for name, source in stack.sources.items() if source.hook_url):
        secret = token_secret_name(stack.outputs["SecretPrefix"], name)
        if StoredSecret(stack.client("secretsmanager"), secret).stages().current:
            yield Finding("tokens", "pass", f"'{name}' has a token for GitHub's API.")
        else:
            remedy = f"Store one: hookgate secret set {name} --api-token"
            if is_an_apps_hook(stack.source(name).hook_url):
                remedy += " --app-id ID < KEY.pem"
            yield Finding("tokens", "fail", f"'{name}' has no token for GitHub's API.", remedy)


def tenants(stack: Stack) -> Iterator[Finding]:
    for name in (name for name, source in stack.sources.items() if source.tenants):
        if not stack.has_tenants:
            detail = f"'{name}' has tenants = true, but the stack cannot take their deliveries."
            yield Finding("tenants", "fail", detail, "Deploy with the parameter Tenants=true.")
        elif next(all_tenants(stack, name), None):
            yield Finding("tenants", "pass", f"'{name}' has tenants, and their table answers.")
        else:
            remedy = f"Add one: hookgate tenant set {name} TENANT"
            yield Finding("tenants", "warn", f"'{name}' has no tenant yet.", remedy)


def order(stack: Stack) -> Iterator[Finding]:
    names = ", ".join(name for name, each in stack.sources.items() if each.order_by)
    if not names:
        return
    if stack.outputs["QueueUrl"].endswith(".fifo"):
        yield Finding("order", "pass", f"The queue is FIFO, as order_by needs for {names}.")
    else:
        detail = f"order_by has no effect for {names}, because the queue is a standard one."
        yield Finding("order", "warn", detail, "Deploy with Fifo=true, which makes new queues.")


def encryption(stack: Stack) -> Iterator[Finding]:
    """When the stack's key changes, the template cannot move a secret that a command made."""
    prefix = stack.outputs["SecretPrefix"]
    secrets = {prefix + name: stages for name, stages in stack.stages_in_use.items()}
    others = [route_secret_name(prefix, name) for name in stack.sources.routes]
    others += [token_secret_name(prefix, x.name) for x in stack.sources.values() if x.hook_url]
    for name in others:
        secrets[name] = StoredSecret(stack.client("secretsmanager"), name).stages()
    wanted = stack.kms_key or AWS_KEY
    astray = [name for name, x in secrets.items() if x.current and (x.kms_key or AWS_KEY) != wanted]
    for name in astray:
        command = ["aws", "secretsmanager", "update-secret", "--secret-id", name]
        command += ["--kms-key-id", wanted, "--region", stack.region]
        if stack.kms_key:
            detail = f"The secret {name} is not under the stack's KMS key."
            remedy = f"Have whoever deploys run: {shlex.join(command)}"
            yield Finding("encryption", "warn", detail, remedy)
        else:  # the user may have chosen that key, and allowed the roles to use it
            detail = (
                f"The secret {name} is under the KMS key {secrets[name].kms_key}. The stack does "
                "not name that key, so it is for you to let its roles use it."
            )
            remedy = f"If that was the stack's former key, run: {shlex.join(command)}"
            yield Finding("encryption", "pass", detail, remedy)
    if stack.kms_key and not astray:
        yield Finding("encryption", "pass", "Every secret is under the stack's KMS key.")


CHECKS: dict[str, Check] = {
    each.__name__: each for each in (secrets, schedules, tokens, tenants, order, encryption)
}
