"""`hookgate dev`, installed with pip and run in a project of one's own."""

import json
import re
import shlex
import signal
import socket
import subprocess
import sys
import urllib.request
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
import stripe

from hookgate_cli.local.emulator import free_port
from scripts.local_stack import post
from scripts.sam_cli import tools_environment
from testkit.app_server import app_server
from tests.support.deployed import eventually
from tests.support.installed import UV, call, install, processes_in, repository_in

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not UV.exists(), reason="needs uv, which `make test` installs"),
    pytest.mark.skipif(sys.platform != "linux", reason="finds processes through /proc"),
]
ROUTES = """
[routes.app]
sources = ["stripe"]
to = "https://app.example.com/hook"
sign_as = "sender"
[routes.crm]
sources = ["github"]
to = "https://crm.example.com/hook"
[stacks.hookgate-dev.routes.app]
to = "{url}"
"""


@pytest.fixture
def account():
    """Stands where the user's environment says that AWS is. Nothing may call it."""
    with app_server() as server:
        yield server
        assert server.connections == []


@pytest.fixture
def project(installed, account, tmp_path):
    call(installed, "init", "web hooks", cwd=tmp_path)
    (tmp_path / "scratch").mkdir()
    (tmp_path / "config").write_text(f"[profile live]\nendpoint_url = {account.url}\n")
    env = tools_environment(account.url) | {
        "AWS_PROFILE": "live",
        "AWS_CONFIG_FILE": str(tmp_path / "config"),
        "AWS_REGION": "eu-west-1",
        "AWS_ENDPOINT_URL_SQS": account.url,
        "AWS_ENDPOINT_URL_CLOUDFORMATION": account.url,
        "HOOKGATE_STACK": "production",
        "HTTP_PROXY": account.url,
        "NO_PROXY": "",
        "no_proxy": "",
        "USE_SSL": "1",  # one of MiniStack's own settings
        "TMPDIR": str(tmp_path / "scratch"),
        "PATH": f"{installed.parent}:/usr/bin:/bin",
    }
    yield SimpleNamespace(folder=tmp_path / "web hooks", env=env, log=tmp_path / "log")
    eventually(lambda: not processes_in(tmp_path))
    assert list((tmp_path / "scratch").iterdir()) == []


@contextmanager
def dev(project, *arguments):
    with project.log.open("wb") as log:
        options = {"cwd": project.folder, "env": project.env, "stdout": log, "stderr": log}
        process = subprocess.Popen(
            ["hookgate", "dev", *arguments], stdin=subprocess.DEVNULL, **options
        )
    try:
        eventually(lambda: "Ready." in project.log.read_text() or process.poll() is not None)
        assert process.poll() is None, project.log.read_text()
        yield process
    finally:
        process.kill()
        process.wait()


def shown(project, text):
    return eventually(lambda: text in project.log.read_text())


def second_terminal(project, line):
    return call("sh", "-c", f". .aws-sam/dev.env && {line}", cwd=project.folder, env=project.env)


def test_a_days_work(project):
    sources, port = project.folder / "sources.toml", free_port()
    base = f"http://127.0.0.1:{port}/webhooks/"
    with app_server() as app:
        text = sources.read_text() + ROUTES.format(url=app.url)
        sources.write_text(text)
        with dev(project, "--port", str(port)) as process:
            said = project.log.read_text()
            assert re.findall(rf"(\w+) +{base}\1", said) == ["github", "stripe"]
            assert "Route 'crm' does not lead to this machine" in said
            assert ". .aws-sam/dev.env" in said
            page = re.search(r"The page: (\S+)", said)[1]
            assert b"<title>hookgate" in urllib.request.urlopen(page).read()

            assert "Route app: delivered" in second_terminal(project, "hookgate send stripe")
            secret = second_terminal(project, "hookgate secret show app --route").strip()
            (request,) = app.requests
            stripe.WebhookSignature.verify_header(
                request.body.decode(), request.headers["stripe-signature"], secret, 300
            )
            shown(project, "-> delivered")
            second_terminal(project, "hookgate send github")
            assert post(base + "github/", {}, b"{}") == (401, "signature_missing")
            assert post(base + "a/b/c", {}, b"{}") == (404, "source_unknown")
            shown(project, "(/webhooks/a/b/c)")

            sources.write_text(text + '[sources.shop]\nscheme = "shopfy"')
            shown(project, "The stack goes on as it was")
            assert "did you mean 'shopify'" in project.log.read_text()
            assert post(base + "github", {}, b"{}")[0] == 401
            sources.write_text(text + '[sources.shop]\nscheme = "shopify"\nallowed_ips = ["::2"]')
            shown(project, "The change is in effect")
            assert "200 queued" in second_terminal(project, "hookgate send shop")
            assert second_terminal(project, "hookgate secret show app --route").strip() == secret

            second_terminal(project, "hookgate send slack --real")
            status = second_terminal(project, "hookgate status")
            assert re.findall(rf"{base}(\w+)", status) == ["github", "shop", "slack", "stripe"]
            assert "3 on the main queue" in status
            assert "Warning" not in status
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 0
    assert "(test)" not in re.search(".* queued +slack.*", project.log.read_text())[0]
    assert "hookgate dev` is not running" in second_terminal(project, "! hookgate status")


def test_a_command_gets_the_stack_and_gives_its_status(project):
    samconfig = project.folder / "samconfig.toml"
    samconfig.write_text(
        samconfig.read_text().replace(
            '# parameter_overrides = "', 'parameter_overrides = "Fifo=true DomainName=a.test '
        )
    )
    program = (
        "import boto3, json, os\n"
        "sqs = boto3.client('sqs')\n"
        "(got,) = sqs.receive_message(QueueUrl=os.environ['QUEUE_URL'])['Messages']\n"
        "print(json.dumps({**os.environ, 'source': json.loads(got['Body'])['source']}))"
    )
    line = f"hookgate send stripe >&2; python -c {shlex.quote(program)}; sleep 600 & exit 3"
    done = subprocess.run(
        ["hookgate", "dev", "--", "sh", "-c", line],
        cwd=project.folder,
        env=project.env,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 3, done.stderr
    got = json.loads(done.stdout)
    assert (got["source"], got["HOOKGATE_STACK"]) == ("stripe", "hookgate-dev")
    assert got["HOOKGATE_URL"] == got["AWS_ENDPOINT_URL"] + "/webhooks/"
    assert got["QUEUE_URL"].endswith(".fifo")
    assert "200 queued " in done.stderr


@pytest.mark.parametrize(
    ("command", "number", "status"),
    [(["--", "sleep", "600"], signal.SIGTERM, 130), (["--", "sleep", "600"], signal.SIGKILL, -9)],
)
def test_a_signal_leaves_nothing_behind(project, command, number, status):
    with dev(project, *command) as process:
        eventually(lambda: len(processes_in(project.folder)) == 3)  # dev, the command, its guard
        process.send_signal(number)
        assert process.wait(30) == status


def test_a_failure_names_its_cause(project):
    def refusal(*arguments):
        options = {"cwd": project.folder, "env": project.env, "capture_output": True, "text": True}
        done = subprocess.run(["hookgate", "dev", *arguments], **options)
        assert done.returncode
        return done.stderr.splitlines()[-1]

    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "is in use" in refusal("--port", str(taken.getsockname()[1]))
    assert "no parameter Fifi; did you mean 'Fifo'" in refusal("--parameter", "Fifi=true")
    assert "no command 'pytset'" in refusal("--", "pytset")
    assert "runs its own" in refusal("--profile", "live")
    (project.folder / "sources.toml").write_text("[sources.a]")
    assert "scheme" in refusal()


def test_from_a_git_url(tmp_path):
    origin = repository_in(tmp_path)
    command = install(tmp_path, origin)
    call(command, "init", "hooks", "--consumer", "node", cwd=tmp_path)
    folder = tmp_path / "hooks"
    pin = (folder / "requirements.txt").read_text()
    assert re.fullmatch(rf"hookgate\[cli,dev\] @ {re.escape(origin)}@[0-9a-f]{{40}}\n", pin)
    assert "# Messages" in call(command, "docs", "messages", cwd=folder)
    assert "200 queued" in call(command, "dev", "--", command, "send", "stripe", cwd=folder)
