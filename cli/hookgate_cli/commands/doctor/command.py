"""`doctor`: show that a deployed stack works, and find what would stop it working later."""

from collections import Counter
from dataclasses import asdict, replace
from pathlib import Path

import click

from hookgate_cli.commands.doctor import (
    account,
    arrivals,
    configuration,
    deliveries,
    routes,
    versions,
)
from hookgate_cli.commands.doctor.findings import Check, Finding, Status, attempt
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.project.sources_file import sources_option
from hookgate_cli.terminal.console import json_option, plain, print_json, say
from hookgate_cli.terminal.flags import stack_options, with_flags


@click.command()
@click.option("--source", "name", help="Send the test deliveries here. Default: one that suits.")
@click.option("--no-deliveries", is_flag=True, help="Send nothing; make only the other checks.")
@click.option("--strict", is_flag=True, help="Also fail on a warning or a check that was not made.")
@sources_option
@json_option
@stack_options
def doctor(
    name: str | None, no_deliveries: bool, strict: bool, sources_file: Path | None, as_json: bool
) -> None:
    """Test a deployed stack through its public URL, and check the account around it.

    It queues two test deliveries, and sends two to each route's app, all marked with the header
    x-hookgate-test. It reads no message.
    It also runs `route test` on each route to a URL.
    """
    stack = Stack()
    stack.outputs  # noqa: B018 - with no stack, one error says more than a failure of each check
    if name:
        stack.source(name)
    checks: dict[str, Check] = {"delivery": lambda stack: deliveries.check(stack, name)}
    checks = {**({} if no_deliveries else checks), **account.CHECKS, **configuration.CHECKS}
    if stack.is_dev:
        del checks["subscription"]  # no alarm is sent from there
    checks |= routes.CHECKS
    checks["app"] = lambda stack: routes.apps(stack, may_send=not no_deliveries)
    checks |= arrivals.CHECKS
    checks |= {"version": versions.version, "overrides": versions.overrides}
    checks["sources"] = lambda stack: versions.sources_at_hand(stack, sources_file)
    findings = []
    for title, check in checks.items():
        for found in attempt(title, check, stack):
            finding = replace(found, remedy=found.remedy and with_flags(found.remedy))
            findings.append(finding)
            if not as_json:
                _show(finding)
    counts = Counter(each.status for each in findings)
    ok = counts["pass"] == len(findings) if strict else not counts["fail"]
    if as_json:
        print_json({"stack": stack.name, "ok": ok, "checks": [asdict(each) for each in findings]})
    else:
        summary = ", ".join(
            f"{counts[key]} {words}" for key, words in _SUMMARY.items() if counts[key]
        )
        say(f"\nStack {stack.name}: {summary}.")
    if not ok:
        raise SystemExit(1)


_SUMMARY: dict[Status, str] = {
    "pass": "passed",
    "warn": "to look at",
    "fail": "failed",
    "denied": "not allowed",
    "skip": "skipped",
}
_COLOURS = {"pass": "green", "fail": "red"}


def _show(finding: Finding) -> None:
    status = click.style(f"{finding.status:<7}", fg=_COLOURS.get(finding.status, "yellow"))
    say(f"{status}{finding.check:<15}{plain(finding.detail)}")
    if finding.remedy:
        say(f"{'':<22}{plain(finding.remedy)}")
