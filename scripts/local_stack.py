"""The local stack as this repository's tools and tests use it. hookgate_cli.local runs it."""

import http.client
import json
import subprocess
import sys
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from hookgate.aws.secrets.store import route_secret_name
from hookgate_cli.local import deploy as deploying
from hookgate_cli.local import emulator as emulating
from hookgate_cli.local.dev_stack import build_for_emulator
from hookgate_cli.local.emulator import Emulator
from hookgate_cli.local.environment import sealed_environment

ROOT = Path(__file__).parents[1]
TOOLS = ROOT / ".tools"
CODE = f"{ROOT / 'layers/verifier'}:{ROOT / 'cli'}"
# It has what the extras [cli,dev] install. MiniStack pins an older botocore than the tests use.
MINISTACKS_PYTHON = TOOLS / "ministack/bin/python"


def running_emulator() -> AbstractContextManager[Emulator]:
    return emulating.running_emulator(python=MINISTACKS_PYTHON)


@dataclass(frozen=True)
class LocalStack:
    """A stack that is deployed on the emulator."""

    emulator: Emulator
    name: str
    outputs: dict[str, str]
    built: Path

    def url(self, source: str) -> str:
        return self.outputs["WebhookBaseUrl"] + source

    def hookgate(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        """Run the command line against this stack."""
        env = sealed_environment(self.emulator.endpoint)
        env |= {"PYTHONPATH": CODE, "HOOKGATE_STACK": self.name}
        command = [sys.executable, "-m", "hookgate_cli", *arguments]
        return subprocess.run(
            command, env=env, cwd=self.emulator.folder, capture_output=True, text=True
        )

    def set_secret(self, source: str, value: str) -> None:
        name = self.outputs["SecretPrefix"] + source
        self.emulator.client("secretsmanager").create_secret(Name=name, SecretString=value)

    def set_route_secret(self, route: str, value: str) -> None:
        name = route_secret_name(self.outputs["SecretPrefix"], route)
        self.emulator.client("secretsmanager").create_secret(Name=name, SecretString=value)

    def invoke_rotation(self, event: dict[str, str]) -> str | None:
        """The function's error, if it raised one."""
        reply = self.emulator.client("lambda").invoke(
            FunctionName=self.outputs["RotationFunctionArn"], Payload=json.dumps(event)
        )
        return json.load(reply["Payload"])["errorMessage"] if reply.get("FunctionError") else None

    def drain(self, output: str = "QueueUrl") -> list[str]:
        """Take every message off a queue."""
        sqs, url, bodies = self.emulator.client("sqs"), self.outputs[output], []
        while batch := sqs.receive_message(QueueUrl=url, MaxNumberOfMessages=10).get("Messages"):
            bodies += [message["Body"] for message in batch]
            entries = [{"Id": m["MessageId"], "ReceiptHandle": m["ReceiptHandle"]} for m in batch]
            sqs.delete_message_batch(QueueUrl=url, Entries=entries)
        return bodies


def post(url: str, headers: dict[str, str], body: bytes, method: str = "POST") -> tuple[int, str]:
    """The status and the outcome's code. No proxy is consulted."""
    parts = urlsplit(url)
    with closing(http.client.HTTPConnection(parts.netloc, timeout=60)) as connection:
        connection.request(method, url.partition(parts.netloc)[2], body, headers)
        reply = connection.getresponse()
        reply.read()
        return reply.status, reply.headers.get("x-hookgate-outcome", "")


def deploy(
    emulator: Emulator,
    built: Path,
    name: str = "hookgate",
    sources: str | None = None,
    **parameters: str,
) -> LocalStack:
    outputs = deploying.deploy(emulator, built, name, sources, parameters)
    return LocalStack(emulator, name, outputs, built)


def build_and_deploy(emulator: Emulator, sources: str, **parameters: str) -> LocalStack:
    print(f"Deploying to MiniStack on {emulator.endpoint}, with IAM enforced ...", flush=True)
    built = build_for_emulator(emulator.folder / "build")
    return deploy(emulator, built, "hookgate", sources, **parameters)
