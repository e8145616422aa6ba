"""Ask the stack's tenant function, as the user's own app would."""

import json
from collections.abc import Iterator
from typing import Any

import click

from hookgate_cli.deployed.stack import Stack
from hookgate_cli.terminal.console import plain

NOT_TURNED_ON = "the stack has no tenants; deploy it with the parameter Tenants=true"


def ask(stack: Stack, **request: object) -> dict[str, Any]:
    if not stack.has_tenants:
        raise click.ClickException(NOT_TURNED_ON)
    reply = stack.functions.invoke(
        FunctionName=stack.outputs["TenantFunctionArn"], Payload=json.dumps(request)
    )
    answer: dict[str, Any] = json.load(reply["Payload"])
    if reply.get("FunctionError"):
        message = str(answer.get("errorMessage")).removeprefix("the request: ")
        raise click.ClickException(plain(message))
    return answer


def all_tenants(stack: Stack, source: str) -> Iterator[dict[str, Any]]:
    after = None
    while True:
        page = ask(stack, action="list", source=source, after=after)
        yield from page["tenants"]
        after = page["after"]
        if not after:
            return
