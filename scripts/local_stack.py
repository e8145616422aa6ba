"""The real template on MiniStack: `sam build`, `sam deploy`, and no way to reach a real account."""

import http.client
import json
import os
import platform
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import boto3

from hookgate.aws.secrets.store import route_secret_name

ROOT = Path(__file__).parents[1]
TOOLS = ROOT / ".tools"
STATE = TOOLS / "up"
LAUNCHER = ROOT / "scripts/ministack_like_aws.py"
CODE = f"{ROOT / 'layers/verifier'}:{ROOT / 'cli'}"
ARCHITECTURE = "arm64" if platform.machine() in ("arm64", "aarch64") else "x86_64"
CAPABILITIES = ("CAPABILITY_IAM", "CAPABILITY_AUTO_EXPAND")  # the second for a nested stack
ARTIFACTS = "sam-artifacts"  # the bucket to which code is uploaded


def aws_environment(endpoint: str) -> dict[str, str]:
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_REGION": "us-east-1",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_EC2_METADATA_DISABLED": "true",
        "SAM_CLI_TELEMETRY": "0",
        "NO_PROXY": "127.0.0.1,localhost",
        "no_proxy": "127.0.0.1,localhost",
    }


def sealed_environment(endpoint: str = "http://127.0.0.1:9") -> dict[str, str]:
    """The user's environment, less everything that could name their account."""
    dropped = (
        "AWS_",
        "SAM_",
        "BOTO_",
        "HOOKGATE_",
        "POWERTOOLS_",
        "PYTHONPATH",
        "SOURCES_FILE",
        "STACK_NAME",
    )
    kept = {k: v for k, v in os.environ.items() if not k.startswith(dropped)}
    path = f"{TOOLS / 'sam/bin'}{os.pathsep}{os.environ['PATH']}"
    return {**kept, **aws_environment(endpoint), "PATH": path}


def sam(*arguments: str | Path, env: dict[str, str], cwd: Path = ROOT) -> str:
    """Run SAM. An empty config file keeps out the profile and region of a real deploy."""
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as config:
        config.write("version = 0.1\n")
        config.flush()
        command = [TOOLS / "sam/bin/sam", *arguments, "--config-file", config.name]
        done = subprocess.run(command, env=env, cwd=cwd, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"sam {arguments[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def build(folder: Path, template: Path = ROOT / "template.yaml") -> Path:
    """`sam build` into a folder of our own, leaving .aws-sam to the user's real deploys."""
    sam("build", "--template", template, "--build-dir", folder, env=sealed_environment())
    return folder


def with_sources(built: Path, folder: Path, sources: str) -> Path:
    """A copy of a build with another sources.toml, leaving the user's own file alone."""
    shutil.copytree(built, folder)
    (folder / "VerifierLayer/python/sources.toml").write_text(sources)
    return folder


@dataclass(frozen=True)
class Emulator:
    port: int
    _clients: dict[str, Any] = field(default_factory=dict)

    @property
    def endpoint(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    @property
    def env(self) -> dict[str, str]:
        return sealed_environment(self.endpoint)

    def client(self, service: Any) -> Any:
        if service not in self._clients:
            with environment(self.env):
                self._clients[service] = boto3.Session().client(service, endpoint_url=self.endpoint)
        return self._clients[service]

    def deploy(self, built: Path, name: str = "hookgate", **parameters: str) -> "LocalStack":
        self.client("s3").create_bucket(Bucket=ARTIFACTS)
        overrides = [f"{k}={v}" for k, v in {"Architecture": ARCHITECTURE, **parameters}.items()]
        sam(
            *("deploy", "--template", built / "template.yaml", "--stack-name", name),
            *("--s3-bucket", ARTIFACTS, "--capabilities", *CAPABILITIES),
            *("--no-confirm-changeset", "--no-fail-on-empty-changeset", "--no-progressbar"),
            *("--parameter-overrides", *overrides),
            env={**self.env, "SAM_CLI_POLL_DELAY": "0.5"},
        )
        return self.stack(name, built)

    def stack(self, name: str, built: Path) -> "LocalStack":
        (stack,) = self.client("cloudformation").describe_stacks(StackName=name)["Stacks"]
        outputs = {each["OutputKey"]: each["OutputValue"] for each in stack["Outputs"]}
        return LocalStack(self, name, outputs, built)


@dataclass(frozen=True)
class LocalStack:
    emulator: Emulator
    name: str
    outputs: dict[str, str]
    built: Path

    def url(self, source: str) -> str:
        return self.outputs["WebhookBaseUrl"] + source

    def hookgate(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        """Run the command line against this stack."""
        env = {**self.emulator.env, "PYTHONPATH": CODE, "HOOKGATE_STACK": self.name}
        command = [sys.executable, "-m", "hookgate_cli", *arguments]
        return subprocess.run(command, env=env, capture_output=True, text=True)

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


@contextmanager
def environment(values: dict[str, str]) -> Iterator[None]:
    saved = dict(os.environ)
    os.environ.clear()
    os.environ.update(values)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(saved)


def _start(folder: Path) -> tuple[Emulator, subprocess.Popen[bytes]]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        emulator = Emulator(probe.getsockname()[1])
    settings = {"BIND_HOST": "127.0.0.1", "GATEWAY_PORT": str(emulator.port), "AUTH": "true"}
    settings |= {"SFTP_ENABLED": "0", "IOT_MTLS_ENABLED": "0", "TMPDIR": str(folder)}
    # MiniStack tidies up containers by label; it needs none here, so it is shown no engine.
    settings["DOCKER_HOST"] = f"unix://{folder}/no-docker"
    with (folder / "ministack.log").open("wb") as log:
        process = subprocess.Popen(
            [TOOLS / "ministack/bin/python", "-P", LAUNCHER],
            env={**emulator.env, **settings},
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    for _ in range(600):
        with suppress(OSError), socket.create_connection(("127.0.0.1", emulator.port), 1):
            return emulator, process
        if process.poll() is not None:
            break
        time.sleep(0.1)
    _stop(process.pid)
    raise RuntimeError(f"MiniStack did not start:\n{(folder / 'ministack.log').read_text()}")


def _stop(pid: int) -> None:
    with suppress(ProcessLookupError):
        os.killpg(pid, signal.SIGKILL)  # the functions too; nothing in it needs saving


@contextmanager
def running_emulator() -> Iterator[tuple[Emulator, Path]]:
    """MiniStack on a free loopback port, with IAM enforced, and a scratch folder."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(dir=TOOLS, ignore_cleanup_errors=True) as folder:
        emulator, process = _start(Path(folder))
        try:
            yield emulator, Path(folder)
        finally:
            _stop(process.pid)
            process.wait()
            signal.signal(signal.SIGTERM, previous)


def build_and_deploy(
    emulator: Emulator, folder: Path, sources: str = "", **parameters: str
) -> LocalStack:
    print(f"MiniStack is on {emulator.endpoint}, with IAM enforced\nsam build ...", flush=True)
    built = build(folder / "build")
    print("sam deploy ...", flush=True)
    built = with_sources(built, folder / "own", sources) if sources else built
    return emulator.deploy(built, "hookgate", **parameters)


def _left_running() -> tuple[int, Emulator] | None:
    with suppress(FileNotFoundError):
        pid, port = map(int, (STATE / "running").read_text().split())
        # After a reboot the number may belong to some other process.
        listed = subprocess.run(
            ["ps", "-ww", "-o", "command=", "-p", str(pid)], capture_output=True
        )
        if LAUNCHER.name.encode() in listed.stdout:
            return pid, Emulator(port)
    return None


def stack_parameters(words: list[str]) -> dict[str, str]:
    """From `make up NAME=VALUE`. `sam deploy` would ignore a name that the template lacks."""
    section = (ROOT / "template.yaml").read_text().partition("\nParameters:\n")[2]
    known = re.findall(r"^  (\w+):", re.split(r"\n(?=\w)", section)[0], re.MULTILINE)
    given = dict(word.partition("=")[::2] for word in words)
    for name in given.keys() - known:
        sys.exit(f"The template has no parameter {name}; choose from {', '.join(known)}")
    return given


def up() -> None:
    parameters = stack_parameters(sys.argv[2:])
    if running := _left_running():
        emulator = running[1]  # deploy again, to pick up a changed sources.toml
    else:
        shutil.rmtree(STATE, ignore_errors=True)
        STATE.mkdir()
        emulator, process = _start(STATE)
        (STATE / "running").write_text(f"{process.pid} {emulator.port}")
    stack = build_and_deploy(emulator, STATE, "", **parameters)
    (STATE / "bin").mkdir(exist_ok=True)
    command = STATE / "bin/hookgate"
    paths = shlex.quote(CODE)
    python = shlex.quote(sys.executable)
    command.write_text(f'#!/bin/sh\nPYTHONPATH={paths} exec {python} -m hookgate_cli "$@"\n')
    command.chmod(0o755)
    exports = {**aws_environment(emulator.endpoint), "HOOKGATE_STACK": stack.name}
    exports["HOOKGATE_DEPLOY_COMMAND"] = shlex.join(["make", "up", *sys.argv[2:]])
    (STATE / "env").write_text(
        "unset AWS_PROFILE AWS_DEFAULT_PROFILE AWS_SESSION_TOKEN\n"
        + "".join(f"export {name}={shlex.quote(value)}\n" for name, value in exports.items())
        + f'export PATH={shlex.quote(str(command.parent))}:"$PATH"\n'
    )
    print(f"\nUp: {stack.url('<source>')}\n\nIn a shell that you keep for this:")
    print("  . .tools/up/env\n  hookgate doctor\n  hookgate send github\nStop it with: make down")


def down() -> None:
    if running := _left_running():
        _stop(running[0])
    shutil.rmtree(STATE, ignore_errors=True)
    print("Stopped." if running else "Nothing was running.")


if __name__ == "__main__":
    try:
        {"up": up, "down": down}[sys.argv[1]]()
    except RuntimeError as error:
        sys.exit(f"{error}\nIf MiniStack is still running, `make down` stops it.")
