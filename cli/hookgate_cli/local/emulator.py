"""Start MiniStack on 127.0.0.1 with IAM enforced, and stop it with all that it started."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import boto3

from hookgate import HookgateError
from hookgate_cli.local.environment import aws_environment, environment, sealed_environment

LAUNCHER = Path(__file__).with_name("like_aws.py")
START_SECONDS = 60
# MiniStack has dozens of settings of its own, so it is given no other variable of the user's.
# The functions inherit these, and need them to fetch a sender's public key.
_INHERITED = ("PATH", "HOME", "LANG", "LD_LIBRARY_PATH", "SSL_CERT_FILE", "SSL_CERT_DIR")


class LocalStackError(HookgateError):
    """The emulator did not start, or a stack did not deploy on it."""


@dataclass(frozen=True)
class Emulator:
    """A running MiniStack."""

    port: int
    folder: Path  # for scratch files; it is deleted when the emulator stops
    process: "subprocess.Popen[bytes]"
    _clients: dict[str, Any] = field(default_factory=dict)

    @property
    def endpoint(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def client(self, service: Any) -> Any:
        if service not in self._clients:
            with environment(sealed_environment(self.endpoint)):
                self._clients[service] = boto3.Session().client(service, endpoint_url=self.endpoint)
        return self._clients[service]

    def raise_if_stopped(self) -> None:
        if self.process.poll() is not None:
            lines = (self.folder / "ministack.log").read_text(errors="replace").splitlines()
            raise LocalStackError("\n".join(["the emulator stopped. Its log ends:", *lines[-15:]]))


def free_port(wanted: int = 0) -> int | None:
    """`wanted`, or any port if that is 0. None if it cannot be had."""
    with socket.socket() as probe:
        if wanted and probe.connect_ex(("127.0.0.1", wanted)) == 0:
            return None
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # an earlier run may linger
        try:
            probe.bind(("127.0.0.1", wanted))
        except OSError:
            return None
        return int(probe.getsockname()[1])


@contextmanager
def running_emulator(port: int = 0, python: str | Path = sys.executable) -> Iterator[Emulator]:
    """`python` must have MiniStack installed. It also runs the stack's functions."""
    chosen = free_port(port)
    if chosen is None:
        raise LocalStackError(f"port {port} is in use, or not allowed; choose another with --port")
    with tempfile.TemporaryDirectory(prefix="hookgate-", ignore_cleanup_errors=True) as folder:
        process = _start(chosen, Path(folder), python)
        try:
            emulator = Emulator(chosen, Path(folder), process)
            _await_start(emulator)
            yield emulator
        finally:
            with suppress(ProcessLookupError, PermissionError):  # macOS's word for a zombie
                os.killpg(process.pid, signal.SIGKILL)  # the functions too; nothing needs saving
            process.communicate()


def _start(port: int, folder: Path, python: str | Path) -> "subprocess.Popen[bytes]":
    inherited = {name: os.environ[name] for name in _INHERITED if name in os.environ}
    settings = {
        "BIND_HOST": "127.0.0.1",
        "GATEWAY_PORT": str(port),
        "AUTH": "true",
        "SFTP_ENABLED": "0",
        "IOT_MTLS_ENABLED": "0",
        "TMPDIR": str(folder),
        # MiniStack tidies up containers by label; it needs none here, so it is shown no engine.
        "DOCKER_HOST": f"unix://{folder}/no-docker",
    }
    with (folder / "ministack.log").open("wb") as log:
        return subprocess.Popen(
            [python, "-P", LAUNCHER],
            env=inherited | aws_environment(f"http://127.0.0.1:{port}") | settings,
            cwd=folder,
            stdin=subprocess.PIPE,  # it stops when this closes, as it does if we are killed
            stdout=log,
            stderr=log,
            start_new_session=True,
        )


def _await_start(emulator: Emulator) -> None:
    stop_at = time.monotonic() + START_SECONDS
    while time.monotonic() < stop_at:
        emulator.raise_if_stopped()
        with suppress(OSError), socket.create_connection(("127.0.0.1", emulator.port), 1):
            return
        time.sleep(0.1)
    raise LocalStackError(f"the emulator did not start within {START_SECONDS} s")
