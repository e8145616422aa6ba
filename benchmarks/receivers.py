"""The built receiver beside the built baseline: CPU, memory and AWS calls."""

import compileall
import hmac
import json
import shutil
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import IO

from benchmarks.endpoint import SECRET, Endpoint, running_endpoint
from hookgate import SignedRequest
from hookgate.aws.secrets.cache import FRESH_SECONDS
from hookgate_cli.local.environment import aws_environment
from hookgate_cli.sending.gateway_event import gateway_event
from scripts.sam_cli import build
from testkit.senders import deliver

HERE = Path(__file__).parent
ROUNDS, TURNS, PER_TURN = 11, 20, 10
COLD = "Cold start to first reply, CPU ms"
WARM = "Warm accepted 8 KB delivery, CPU ms"


def json_body(size: int) -> bytes:
    item = {"id": 1234567, "name": "an item", "url": "https://example.com/items/1234567"}
    return json.dumps({"items": [item] * (size // 80)}).encode().ljust(size)


def event(body: bytes, secret: str = SECRET, kind: str = "application/json") -> bytes:
    headers = {
        "Content-Type": kind,
        "X-GitHub-Delivery": str(uuid.uuid4()),
        "X-GitHub-Event": "push",
        "X-Hub-Signature-256": "sha256=" + hmac.new(secret.encode(), body, "sha256").hexdigest(),
    }
    made = gateway_event("github", SignedRequest(headers, body, None, "POST"), time.time())
    return json.dumps(made).encode() + b"\n"


@dataclass
class Function:
    events: IO[bytes]
    answers: IO[bytes]
    cpu: float = 0
    megabytes: float = 0
    cpu_in_handler: float = 0  # of the latest invocation

    def invoke(self, line: bytes, status: int = 200) -> None:
        self.events.write(line)
        self.events.flush()
        answer = self.answers.readline()
        if not answer.startswith(b"%d " % status):
            raise RuntimeError(f"expected {status}, not {answer!r}")
        self.cpu, self.megabytes, self.cpu_in_handler = map(float, answer.split()[1:])


@contextmanager
def started(arguments: list[str | Path], endpoint: Endpoint, **more: str) -> Iterator[Function]:
    """With the shipped sources.toml, unless `more` names another."""
    env = {**aws_environment(endpoint.url), "TABLE_NAME": "table", "BUCKET_NAME": "bucket"}
    env |= {"QUEUE_URL": f"{endpoint.url}/1/queue", "SECRET_PREFIX": "bench/"}
    env |= {"AWS_CA_BUNDLE": str(endpoint.bundle), "SSL_CERT_FILE": str(endpoint.bundle)}
    env |= {"ARCHIVE_QUEUE_URL": f"{endpoint.url}/1/archive", **more}
    # -B, as Lambda's disk is read-only. boto3 comes from this environment, compiled, for all.
    command = [sys.executable, "-I", "-B", HERE / "worker.py", *arguments]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=env, **pipes) as process:  # type: ignore[call-overload]
        yield Function(process.stdin, process.stderr)


def one_round(
    receivers: dict[str, list[str | Path]], endpoint: Endpoint
) -> dict[str, dict[str, float]]:
    """They take turns once they are warm, so that a slow second slows them all alike."""
    body, functions, cold = json_body(8192), {}, {}
    with ExitStack() as stack:
        for who, arguments in receivers.items():
            functions[who] = stack.enter_context(started(arguments, endpoint))
            functions[who].invoke(event(body))
            cold[who] = functions[who].cpu
        for _ in range(TURNS):
            for function in functions.values():
                for _ in range(PER_TURN):
                    function.invoke(event(body))
        return {
            who: {
                COLD: cold[who] * 1000,
                WARM: (function.cpu - cold[who]) / (TURNS * PER_TURN) * 1000,
                "Peak memory, MB": function.megabytes,
                **count_calls(function, endpoint, body),
            }
            for who, function in functions.items()
        }


def count_calls(function: Function, endpoint: Endpoint, body: bytes) -> dict[str, float]:
    function.invoke(event(body, "a guess"), 401)  # the first in 5 s looks for a newer secret
    found: dict[str, float] = {}
    for name, line, status in [
        ("accepted", accepted := event(body), 200),
        ("repeat", accepted, 200),
        ("forged", event(body, "a guess"), 401),
    ]:
        before = endpoint.calls
        function.invoke(line, status)
        found[f"AWS calls, {name}"] = endpoint.calls - before
    return found


def slack_event() -> bytes:
    sent = deliver("slack", uuid.uuid4().int, seed=SECRET.encode(), now=time.time())
    return json.dumps(gateway_event("slack", sent, time.time())).encode() + b"\n"


def report_outages(arguments: list[str | Path], endpoint: Endpoint) -> None:
    """Each service hangs in turn under a warm receiver, while deliveries come for 12 s."""
    print(
        f"\n{'Reply to Slack with one service hung, s':<42}{'first':>8}{'worst later':>13}  stored"
    )
    services = ("dynamodb", "sqs", "s3", "secretsmanager")
    with ExitStack() as stack:
        functions = [stack.enter_context(started(arguments, endpoint)) for _ in services]
        for function in functions:
            function.invoke(slack_event())
        time.sleep(FRESH_SECONDS)  # so that the secret is due to be asked for again
        for service, function in zip(services, functions, strict=True):
            endpoint.hung, endpoint.stored, took = service, 0, []
            for _ in range(24):
                line, began = slack_event(), time.monotonic()
                function.invoke(line)
                took.append(time.monotonic() - began)
                time.sleep(0.5)
            print(f"{service:<42}{took[0]:>8.2f}{max(took[1:]):>13.2f}  {endpoint.stored}/24")
    endpoint.hung = ""


def report(folder: Path) -> tuple[Path, float]:
    """Returns our build, and the baseline's cold start in milliseconds of CPU."""
    print("sam build ...", flush=True)
    ours = build(folder / "ours")
    theirs = build(folder / "theirs", HERE / "baseline/template.yaml") / "Baseline"
    compiled = shutil.copytree(theirs, folder / "compiled")
    compileall.compile_dir(compiled, quiet=1)
    no_bytecode = shutil.ignore_patterns("__pycache__")
    plain = shutil.copytree(ours / "VerifierLayer/python", folder / "plain", ignore=no_bytecode)
    floor = folder / "floor"
    floor.mkdir()
    shutil.copy(HERE / "floor.py", floor)
    receivers: dict[str, list[str | Path]] = {
        "hookgate": ["receiver", ours / "ReceiverFunction", ours / "VerifierLayer/python"],
        "no bytecode": ["receiver", ours / "ReceiverFunction", plain],
        "baseline": ["baseline", compiled],
        "its no bytecode": ["baseline", theirs],
        "SDK floor": ["floor", floor],
    }
    with running_endpoint(folder) as endpoint:
        rounds = [one_round(receivers, endpoint) for _ in range(ROUNDS)]
        title = f"Median of {ROUNDS} (ratio to baseline)"
        print(f"\n{title:<38}" + "".join(f"{who:>16}" for who in receivers))
        for name in rounds[0]["hookgate"]:
            cells = []
            for who in receivers:
                cells.append(f"{round(median(each[who][name] for each in rounds), 1):g}")
                if "calls" not in name and who != "baseline":
                    # Within each round, so that a noisy minute slows both sides alike.
                    ratio = median(each[who][name] / each["baseline"][name] for each in rounds)
                    cells[-1] += f" ({ratio:.2f})"
            print(f"{name:<38}" + "".join(f"{cell:>16}" for cell in cells))
        for name, body, kind in [
            ("JSON", json_body(4 << 20), "application/json"),
            ("binary", bytes(range(256)) * 16384, "application/octet-stream"),
        ]:
            with started(receivers["hookgate"], endpoint) as function:
                for _ in range(5):
                    function.invoke(event(body, kind=kind))
            print(f"{f'Peak memory, 4 MiB of {name}, MB':<38}{function.megabytes:>16.3g}")
        report_outages(receivers["hookgate"], endpoint)
    return ours, median(each["baseline"][COLD] for each in rounds)
