"""`tenant`: the customers behind one source, each with a URL and a secret of its own."""

import json

import click

from hookgate.signing.secret import parse_secret
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.tenants import all_tenants, ask
from hookgate_cli.secrets.stored_secrets import IF_RIGHT, refuse_mistakes
from hookgate_cli.terminal.console import (
    json_option,
    print_data,
    print_json,
    print_table,
    read_secret,
    say,
)
from hookgate_cli.terminal.flags import source_argument, stack_options
from hookgate_cli.terminal.moments import stamp_at


@click.group()
@stack_options
def tenant() -> None:
    """Add, change, remove and list a source's tenants. None of it needs a deploy."""


@tenant.command("set")
@source_argument
@click.argument("tenant_name", metavar="TENANT")
@click.option("--generate", is_flag=True, help="Make the secret, and print it. It is shown once.")
@click.option(
    "--overlap",
    type=click.IntRange(0),
    help="Seconds for which earlier secrets stay valid; 0 ends them. Default: the source's.",
)
@click.option("--force", is_flag=True, help="Store it even if it does not look right.")
@json_option
@stack_options
def set_(
    name: str, tenant_name: str, generate: bool, overlap: int | None, force: bool, as_json: bool
) -> None:
    """Store a tenant's secret, from a prompt, standard input or HOOKGATE_SECRET."""
    stack = Stack()
    scheme = stack.source(name).scheme
    request: dict[str, object] = {"source": name, "tenant": tenant_name, "overlap_seconds": overlap}
    if generate:
        request["generate"] = True
    else:
        request["secret"] = text = read_secret(is_pem=scheme.signatures[0].key_encoding == "pem")
        request["force"] = force
        if not force:  # here too, for the advice
            refuse_mistakes(parse_secret(text), scheme, IF_RIGHT)
    answer = ask(stack, action="set", **request)
    if as_json:
        print_json(answer)
        return
    done = "Added" if answer.pop("created") else "Changed"
    say(f"{done} '{tenant_name}', with effect within 5 s.", err=True)
    for field, value in answer.items():
        say(f"{field}: {value}")


@tenant.command()
@source_argument
@click.argument("tenant_name", metavar="TENANT")
@click.option("--yes", "-y", is_flag=True, help="Do not ask first.")
@stack_options
def remove(name: str, tenant_name: str, yes: bool) -> None:
    """Delete a tenant's secret, so that its deliveries are refused."""
    stack = Stack()
    if not yes:
        click.confirm(
            f"Remove '{tenant_name}' from '{name}', with its secret?", abort=True, err=True
        )
    if not ask(stack, action="remove", source=name, tenant=tenant_name)["removed"]:
        raise click.ClickException(f"'{name}' has no tenant '{tenant_name}'; letter case counts")
    say("Removed, with effect within 60 s. Its stored deliveries stay.")


@tenant.command("list")
@source_argument
@json_option
@stack_options
def list_(name: str, as_json: bool) -> None:
    """List a source's tenants. With --json, each line is one JSON object."""
    stack = Stack()
    found = list(all_tenants(stack, name))
    if not found:
        stack.source(name)
        say(f"'{name}' has no tenants.", err=True)
    elif as_json:
        print_data("\n".join(map(json.dumps, found)))
    else:
        rows = ([each["tenant"], stamp_at(each["changed_at"]), each["url"]] for each in found)
        print_table(["TENANT", "CHANGED", "URL"], rows)
