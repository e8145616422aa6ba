"""`make up` and `make down`: `hookgate dev` in the background, on the clone's own code."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

from hookgate_cli.local.dev_run import READY, SHELL_FILE
from scripts.local_stack import CODE, MINISTACKS_PYTHON, ROOT, TOOLS

STATE = TOOLS / "up"
HOOKGATE = [str(MINISTACKS_PYTHON), "-m", "hookgate_cli"]


def up(parameters: list[str]) -> None:
    if _stop():
        print("Stopped the stack that was running.")
    (STATE / "bin").mkdir(parents=True)
    log = STATE / "log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            [*HOOKGATE, "dev", *(f"--parameter={each}" for each in parameters)],
            cwd=ROOT,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    (STATE / "running").write_text(str(process.pid))
    while READY not in log.read_text():
        if process.poll() is not None:
            sys.exit(log.read_text())
        time.sleep(0.2)
    command = STATE / "bin/hookgate"
    command.write_text(
        f'#!/bin/sh\nPYTHONPATH={shlex.quote(CODE)} exec {shlex.join(HOOKGATE)} "$@"\n'
    )
    command.chmod(0o755)
    path = f'export PATH={shlex.quote(str(command.parent))}:"$PATH"\n'
    (STATE / "env").write_text((ROOT / SHELL_FILE).read_text() + path)
    print(log.read_text().partition("\nThe page")[0])
    print("In a shell that you keep for this:")
    print("  . .tools/up/env\n  hookgate doctor\n  hookgate send github")
    print("It writes to .tools/up/log. Stop it with: make down")


def _stop() -> bool:
    """Whether it was running."""
    was_running = False
    with suppress(FileNotFoundError):
        pid = int((STATE / "running").read_text().split()[0])
        was_running = _is_ours(pid)
        if was_running:
            os.kill(pid, signal.SIGTERM)
        while _is_ours(pid):
            time.sleep(0.1)
    shutil.rmtree(STATE, ignore_errors=True)
    return was_running


def _is_ours(pid: int) -> bool:
    """After a reboot the number may belong to some other process."""
    listed = subprocess.run(["ps", "-ww", "-o", "command=", "-p", str(pid)], capture_output=True)
    is_an_earlier_releases = b"ministack_like_aws.py" in listed.stdout
    return b"hookgate_cli dev" in listed.stdout or is_an_earlier_releases


if __name__ == "__main__":
    if sys.argv[1] == "up":
        up(sys.argv[2:])
    else:
        print("Stopped." if _stop() else "Nothing was running.")
