"""Run the COMMAND of `hookgate dev -- COMMAND`, and leave none of its processes behind."""

import os
import signal
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

GRACE_SECONDS = 5


@contextmanager
def running(
    command: Sequence[str], variables: Mapping[str, str]
) -> Iterator["subprocess.Popen[bytes]"]:
    """In a process group of its own, so that what it started in the background can be found."""
    child = subprocess.Popen(command, env=variables, start_new_session=True)
    # This waits on a pipe from us, which closes even if we are killed outright.
    guard = subprocess.Popen(
        ["/bin/sh", "-c", f"read -r _; kill -s KILL -- -{child.pid}"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        yield child
    finally:
        try:
            if child.poll() is None:  # we were interrupted, and it has not heard of that
                _signal_group(child.pid, signal.SIGINT)
                with suppress(subprocess.TimeoutExpired):
                    child.wait(GRACE_SECONDS)
        finally:
            guard.communicate()
            child.wait()


def exit_status(child: "subprocess.Popen[bytes]") -> int:
    """As a shell gives it: 128 and the signal's number, if a signal ended it."""
    return 128 - child.returncode if child.returncode < 0 else child.returncode


def _signal_group(group: int, number: int) -> None:
    with suppress(ProcessLookupError, PermissionError):  # macOS's word for a zombie
        os.killpg(group, number)
