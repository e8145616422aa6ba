"""Made-up secrets, so that the local stack takes and forwards deliveries at once."""

import secrets
import uuid
from contextlib import suppress
from typing import Any

from hookgate import Scheme, SecretError, Source
from hookgate.aws.secrets.store import StoredSecret
from hookgate.signing.algorithms import PUBLIC_KEY_ALGORITHMS
from hookgate.signing.secret import Secret, check_secret, generate_secret, parse_secret
from hookgate_cli.deployed.stack import THROWAWAY, Stack


def give_throwaway_secrets(stack: Stack) -> None:
    """To each source and route that has no secret, or a throwaway one that no longer suits it."""
    for source in stack.sources.values():
        if _can_make_one_up(source):
            tokens = {field: secrets.token_hex(20) for field in source.needed_tokens}
            _give(stack, stack.secret(source), [source.scheme], tokens)
    for route in stack.sources.routes.values():
        if route.kind == "http":
            _give(stack, stack.route_secret(route), stack.signing_schemes(route), {})


def _can_make_one_up(source: Source) -> bool:
    """Not where the secret is the sender's public key, or each tenant has one."""
    is_public_key = source.scheme.signatures[0].algorithm in PUBLIC_KEY_ALGORITHMS
    return source.scheme.needs_secret and not is_public_key and not source.tenants


def _give(
    stack: Stack, stored: StoredSecret, schemes: list[Scheme], tokens: dict[str, str]
) -> None:
    current = stored.stages().current
    if current and not (current.startswith(THROWAWAY) and _is_outdated(stored, schemes, tokens)):
        return
    made = [Secret((generate_secret(scheme),), tokens or None) for scheme in schemes]
    value = next((each for each in made if _suits(each, schemes)), made[0])
    version: dict[str, Any] = {
        "SecretString": value.stored(),
        "ClientRequestToken": THROWAWAY + uuid.uuid4().hex,
    }
    if current:
        stored.client.put_secret_value(SecretId=stored.name, **version)
        return
    if stack.kms_key:
        version["KmsKeyId"] = stack.kms_key
    stored.client.create_secret(Name=stored.name, **version)


def _is_outdated(stored: StoredSecret, schemes: list[Scheme], tokens: dict[str, str]) -> bool:
    secret = parse_secret(stored.client.get_secret_value(SecretId=stored.name)["SecretString"])
    return not (_suits(secret, schemes) and all(secret.token(field) for field in tokens))


def _suits(secret: Secret, schemes: list[Scheme]) -> bool:
    with suppress(SecretError):
        for scheme in schemes:
            check_secret(scheme, secret)
        return True
    return False
