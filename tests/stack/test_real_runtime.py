"""The built receiver under AWS's own runtime emulator and client, as in `sam local invoke`."""

import http.client
import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import closing, suppress

import pytest

from hookgate_cli.local.deploy import ARCHITECTURE
from scripts.local_stack import TOOLS
from tests.functions.test_dry_run import EVENTS, SAM_LOCAL, check
from tests.support.deployed import eventually
from tests.support.template import RESOURCES

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="AWS builds them for Linux only")


def free_ports():
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as two,
    ):
        return one.getsockname()[1], two.getsockname()[1]


@pytest.fixture(scope="module")
def port(built, tmp_path_factory):
    (shipped,) = TOOLS.glob(f"sam/lib/*/site-packages/samcli/local/rapid/*-rie-{ARCHITECTURE}")
    emulator = tmp_path_factory.mktemp("runtime") / "aws-lambda-rie"
    emulator.write_bytes(shipped.read_bytes())
    emulator.chmod(0o755)
    port, inner = free_ports()
    # Without both addresses, it would listen on every interface.
    command = [emulator, "--runtime-interface-emulator-address", f"127.0.0.1:{port}"]
    command += ["--runtime-api-address", f"127.0.0.1:{inner}", sys.executable, "-B"]
    command += ["-m", "awslambdaric", RESOURCES["ReceiverFunction"]["Properties"]["Handler"]]
    env = {**SAM_LOCAL, "AWS_EC2_METADATA_DISABLED": "true"}
    env["PYTHONPATH"] = str(built / "VerifierLayer/python")

    def is_listening():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
            return True

    folder = built / "ReceiverFunction"
    with subprocess.Popen(command, cwd=folder, env=env, start_new_session=True) as process:
        try:
            eventually(is_listening)
            yield port
        finally:
            os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize("name", EVENTS)
def test_each_sample_event(port, name):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        path = "/2015-03-31/functions/function/invocations"
        connection.request("POST", path, json.dumps(EVENTS[name]))
        check(name, json.load(connection.getresponse()))
