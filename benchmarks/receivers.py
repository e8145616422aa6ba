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
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import IO

from benchmarks.endpoint import SECRET, Endpoint, running_endpoint
from hookgate import SignedRequest
from hookgate_cli.gateway_event import gateway_event
from scripts.local_stack import aws_environment, build

HERE = Path(__file__).parent
ROUNDS, WARM = 11, 200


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

    def invoke(self, line: bytes, status: int = 200) -> None:
        self.events.write(line)
        self.events.flush()
        answer = self.answers.readline()
        if not answer.startswith(b"%d " % status):
            raise RuntimeError(f"expected {status}, not {answer!r}")
        self.cpu, self.megabytes = map(float, answer.split()[1:])


@contextmanager
def started(arguments: list[str | Path], endpoint: Endpoint) -> Iterator[Function]:
    env = {**aws_environment(endpoint.url), "TABLE_NAME": "table", "BUCKET_NAME": "bucket"}
    env |= {"QUEUE_URL": f"{endpoint.url}/1/queue", "SECRET_PREFIX": "bench/"}
    # -B, as Lambda's disk is read-only. boto3 comes from this environment, compiled, for all.
    command = [sys.executable, "-I", "-B", HERE / "worker.py", *arguments]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=env, **pipes) as process:  # type: ignore[call-overload]
        yield Function(process.stdin, process.stderr)


def one_round(arguments: list[str | Path], endpoint: Endpoint) -> dict[str, float]:
    body = json_body(8192)
    with started(arguments, endpoint) as function:
        function.invoke(event(body))
        found = {"Cold start to first reply, CPU ms": (cold := function.cpu) * 1000}
        for _ in range(WARM):
            function.invoke(event(body))
        found["Warm accepted 8 KB delivery, CPU ms"] = (function.cpu - cold) / WARM * 1000
        found["Peak memory, MB"] = function.megabytes
        for name, line, status in [
            ("accepted", accepted := event(body), 200),
            ("repeat", accepted, 200),
            ("forged", event(body, "a guess"), 401),
        ]:
            before = endpoint.calls
            function.invoke(line, status)
            found[f"AWS calls, {name}"] = endpoint.calls - before
    return found


def report(folder: Path) -> None:
    print("sam build ...", flush=True)
    ours = build(folder / "ours")
    theirs = build(folder / "theirs", HERE / "baseline/template.yaml") / "Baseline"
    compiled = shutil.copytree(theirs, folder / "compiled")
    compileall.compile_dir(compiled, quiet=1)
    receivers: list[list[str | Path]] = [
        ["receiver", ours / "ReceiverFunction", ours / "VerifierLayer/python"],
        ["baseline", theirs],
        ["baseline", compiled],
    ]
    with running_endpoint() as endpoint:
        rounds = [[one_round(each, endpoint) for each in receivers] for _ in range(ROUNDS)]
        print(f"\n{f'Median of {ROUNDS} fresh processes':<38}  hookgate  baseline  ratio", end="")
        print("   baseline with bytecode  ratio")
        for name in rounds[0][0]:
            a, b, c = (median(each[n][name] for each in rounds) for n in range(3))
            ratios = [f"{a / x:.2f}" if "calls" not in name else "" for x in (b, c)]
            print(f"{name:<38}{a:>10.4g}{b:>10.4g}{ratios[0]:>7}{c:>25.4g}{ratios[1]:>7}")
        for name, body, kind in [
            ("JSON", json_body(4 << 20), "application/json"),
            ("binary", bytes(range(256)) * 16384, "application/octet-stream"),
        ]:
            with started(receivers[0], endpoint) as function:
                for _ in range(5):
                    function.invoke(event(body, kind=kind))
            print(f"{f'Peak memory, 4 MiB of {name}, MB':<38}{function.megabytes:>10.4g}")
