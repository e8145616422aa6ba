"""The files of a new project, and of a consumer beside it. starter/ holds their text."""

import json
import re
import time
from pathlib import Path
from string import Template
from typing import NamedTuple

import tomli_w

from hookgate import Sources
from hookgate_cli.project.installation import STACK_FILES
from hookgate_cli.sending.queued_event import queued_message, sqs_event

STARTER = Path(__file__).with_name("starter")


class Language(NamedTuple):
    """What differs between the consumers that `init` can write."""

    source_file: str
    needs: str
    test: str
    build: str
    outputs: str
    ignored: str

    def deploy(self, flags: str = "") -> str:
        values = f"$(cd .. && hookgate outputs {self.outputs} KmsKeyArn Tracing)"
        return f"{self.build}sam deploy{flags} --parameter-overrides {values}"


LANGUAGES = {
    "python": Language(
        "consumer.py",
        "Python 3.11 or later",
        "pip install -r requirements-dev.txt && pytest",
        "",
        "QueueArn BucketName VerifierLayerArn",
        "__pycache__/\n",
    ),
    "node": Language(
        "consumer.js",
        "Node 22 or later",
        "npm install && npm test",
        "sam build && ",
        "QueueArn BucketName",
        "node_modules/\n",
    ),
}


def project_files(requirement: str) -> dict[str, str]:
    """Each file's path and text."""
    return {
        **_files_in(STARTER / "project"),
        "requirements.txt": f"{requirement}\n",
        ".gitignore": ".aws-sam/\n.venv/\npackaged.yaml\n",
    }


def consumer_files(name: str, environments: dict[str, dict[str, str]]) -> dict[str, str]:
    """`name` is one of LANGUAGES. `environments` are those in the project's samconfig.toml."""
    language = LANGUAGES[name]
    readme = Template((STARTER / "consumer.md").read_text("utf-8")).substitute(
        SOURCE_FILE=language.source_file,
        NEEDS=language.needs,
        TEST=language.test,
        DEPLOY=language.deploy(),
    )
    files = {
        "README.md": readme,
        "template.yaml": _template_for(name),
        "samconfig.toml": _samconfig_beside(environments),
        ".gitignore": ".aws-sam/\n" + language.ignored,
        "message.schema.json": (STACK_FILES / "docs/message.schema.json").read_text("utf-8"),
        "events/invoice-paid.json": _paid_invoice(),
        **_files_in(STARTER / name),
    }
    if name == "python":
        source = STACK_FILES / "functions/consumer/consumer.py"
        files["src/consumer.py"] = source.read_text("utf-8")
    return files


def _samconfig_beside(environments: dict[str, dict[str, str]]) -> str:
    """For each of the project's stacks, a consumer in the same account and Region."""
    file: dict[str, object] = {"version": 0.1}
    for name, theirs in (environments or {"default": {}}).items():
        ours: dict[str, object] = {"stack_name": theirs.get("stack_name", "hookgate") + "-consumer"}
        ours |= {setting: theirs[setting] for setting in ("region", "profile") if setting in theirs}
        ours |= {"capabilities": "CAPABILITY_IAM", "resolve_s3": True}
        file[name] = {"deploy": {"parameters": ours}}
    return tomli_w.dumps(file)


def _files_in(folder: Path) -> dict[str, str]:
    paths = [path for path in sorted(folder.rglob("*")) if path.is_file() and path.suffix != ".pyc"]
    return {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in paths}


def _template_for(name: str) -> str:
    """A line that ends in "# python only" or "# node only" is for that language alone."""
    text = (STARTER / "consumer.yaml").read_text("utf-8").replace(f" # {name} only\n", "\n")
    return re.sub(r".* # \w+ only\n", "", text)


def _paid_invoice() -> str:
    source = Sources(b'sources.stripe.scheme = "stripe"')["stripe"]
    invoice = {"id": "in_sample", "object": "invoice", "amount_paid": 1000, "currency": "usd"}
    event = {"id": "evt_sample", "type": "invoice.paid", "data": {"object": invoice}}
    message = queued_message(source, time.time(), json.dumps(event).encode(), "application/json")
    return json.dumps(sqs_event(message), indent=2) + "\n"
