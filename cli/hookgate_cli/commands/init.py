"""`init`: start a project of one's own."""

from pathlib import Path

import click

from hookgate_cli import installation
from hookgate_cli.commands.build import refuse_another_apps_folder
from hookgate_cli.samconfig import stack_options

SAMCONFIG = """\
version = 0.1

[default.global.parameters]
stack_name = "hookgate"

[default.deploy.parameters]
capabilities = "CAPABILITY_IAM"
resolve_s3 = true
# parameter_overrides = "AlarmEmail=ops@example.com"

# A second environment, for `sam deploy --config-env staging` and `hookgate --config-env staging`:
#
# [staging.deploy.parameters]
# stack_name = "hookgate-staging"
# capabilities = "CAPABILITY_IAM"
# resolve_s3 = true
"""
SOURCES = """\
# Each source is one endpoint, /webhooks/NAME. Until its secret is set, it accepts nothing.
# No secret goes in this file. `hookgate check` finds mistakes, and `hookgate add` adds a source.

# Every built-in scheme is also a source under its own name: /webhooks/stripe, /webhooks/shopify...
builtin_sources = true

# Keep a copy of each delivery in S3, payload included, to look at and replay.
[defaults]
archive = true

# The stack generates this source's secret.
[sources.github]
scheme = "github"
rotation = "manual"

# Deliveries go to the stack's SQS queue, unless a route takes them:
#
# [routes.app]
# sources = ["stripe"]
# events = ["invoice.*"]
# to = "https://app.example.com/webhooks"
#
# Options that differ in the stack named hookgate-staging:
#
# [stacks.hookgate-staging.routes.app]
# to = "https://staging.example.com/webhooks"
"""
README = """\
# Webhooks

This folder deploys hookgate, which verifies incoming webhooks, drops repeats and queues them.
`sources.toml` lists the endpoints, and `samconfig.toml` names the stack.

You need AWS credentials, the SAM CLI and Python 3.11 or later. Run these in this folder:

```sh
pip install -r requirements.txt    # in a virtual environment
hookgate build && sam deploy       # again after each change to sources.toml
hookgate doctor                    # tests the stack through its public URL
hookgate add stripe                # sets up a sender
hookgate ui                        # shows the deliveries
```

To upgrade, change the pin in `requirements.txt`, and run
`pip install --force-reinstall -r requirements.txt`. Then build and deploy.
"""


@click.command()
@click.argument("folder", default=".", type=click.Path(file_okay=False, path_type=Path))
@stack_options
def init(folder: Path) -> None:
    """Write the few files that a project needs. It overwrites nothing."""
    refuse_another_apps_folder(folder)
    requirement = installation.requirements()[0]
    files = {
        "sources.toml": SOURCES,
        "samconfig.toml": SAMCONFIG,
        "requirements.txt": f"{requirement}\n",
        "README.md": README,
        ".gitignore": ".aws-sam/\n.venv/\npackaged.yaml\n",
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        try:
            with (folder / name).open("x", encoding="utf-8", newline="\n") as file:
                file.write(text)
            click.echo(f"Wrote {folder / name}")
        except FileExistsError:
            line = {"requirements.txt": requirement, ".gitignore": ".aws-sam/"}.get(name)
            click.echo(f"Kept {folder / name}" + (f"; it needs the line: {line}" if line else ""))
    _warn_about(requirement)
    go_there = f'cd "{folder}" && ' if folder != Path() else ""
    click.echo(
        f"\nNext: {go_there}hookgate build && sam deploy\n"
        "That updates any stack that has the stack_name in samconfig.toml. If this account already "
        "has a hookgate stack that you want to keep, change the name first."
    )


def _warn_about(requirement: str) -> None:
    if "file://" in requirement:
        problem = (
            "is a path on this machine. Before you share it, pin a URL that your team can reach"
        )
    elif " @ " not in requirement:
        problem = "needs the index that you installed from. hookgate is not on PyPI"
    else:
        return
    click.echo(f"\nThe pin, {requirement}, {problem}.", err=True)
