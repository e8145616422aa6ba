"""`sam local invoke`: the built artifacts, in a fresh interpreter, with no account."""

import json
import shutil
import subprocess
import sys

import pytest

import receiver
from hookgate.signing.samples import SEED
from scripts import sam_cli
from scripts.make_events import FOLDER, SAMPLES, dry_run_samples, events
from testkit.senders import SENDERS
from testkit.world import MISMATCH
from tests.support.moto_stack import context
from tests.support.template import RESOURCES, TEMPLATE

EVENTS = {name: event for name, event in events().items() if "/" not in name}
EXPECTED = {"github-forged": "signature_mismatch", "stripe-stale": "timestamp_stale"}
# SAM gives each !Ref its logical ID, and adds variables of its own.
SAM_LOCAL = {
    "AWS_SAM_LOCAL": "true",
    "AWS_LAMBDA_LOG_STREAM_NAME": "$LATEST",
    "AWS_REGION": "us-east-1",
    "TABLE_NAME": "Table",
    "QUEUE_URL": "Queue",
    "ROUTING_QUEUE_URL": "RoutingQueue",
    "ARCHIVE_QUEUE_URL": "ArchiveQueue",
    "BUCKET_NAME": "Bucket",
    "SECRET_PREFIX": "hookgate/local/",
    "TENANT_TABLE_NAME": "",
    "STACK_NAME": "local",
    "POWERTOOLS_SERVICE_NAME": "local",
}
# Each event gets a fork that holds nothing but Lambda's own SDK, which is slow to import.
INVOKE_EACH = """
import json, os, socket, sys, traceback, types
sys.path[:0] = sys.argv[1:3]
socket.socket.connect = None
import botocore.session
for name, event in json.load(sys.stdin).items():
    if os.fork():
        os.wait()
        continue
    try:
        import receiver, hookgate
        assert hookgate.__file__.startswith(sys.argv[2])
        reply = receiver.handler(event, types.SimpleNamespace(aws_request_id="1"))
    except BaseException:
        reply = traceback.format_exc()
    print(json.dumps([name, reply]), file=sys.stderr, flush=True)
    os._exit(0)
"""


def test_the_files_in_events_are_up_to_date():
    found = {str(p.relative_to(FOLDER).with_suffix("")): p for p in FOLDER.rglob("*.json")}
    assert {name: json.loads(path.read_text()) for name, path in found.items()} == events()
    assert SENDERS.keys() < found.keys()
    assert json.loads(SAMPLES.read_text()) == dry_run_samples()


def test_these_are_the_variables_that_the_template_declares():
    declared = {
        *TEMPLATE["Globals"]["Function"]["Environment"]["Variables"],
        *RESOURCES["ReceiverFunction"]["Properties"]["Environment"]["Variables"],
    }
    assert declared == {name for name in SAM_LOCAL if not name.startswith("AWS_")}


def check(name, reply):
    assert reply["headers"]["x-hookgate-outcome"] == EXPECTED.get(name, "dry_run")
    if name not in EXPECTED:
        body = json.loads(reply["body"])
        assert "nothing was queued" in body["note"]
        assert body["would_queue"]["source"] == EVENTS[name]["pathParameters"]["source"]


@pytest.fixture(scope="module")
def replies(built):
    folders = [built / "ReceiverFunction", built / "VerifierLayer/python"]
    done = subprocess.run(
        [sys.executable, "-I", "-B", "-c", INVOKE_EACH, *folders],
        input=json.dumps(EVENTS),
        env={**SAM_LOCAL, "AWS_EC2_METADATA_DISABLED": "true"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return dict(map(json.loads, done.stderr.splitlines()))


@pytest.mark.parametrize("name", EVENTS)
def test_each_event_on_the_built_artifacts(replies, name):
    assert isinstance(replies[name], dict), replies[name]
    check(name, replies[name])


def test_the_layer_holds_bytecode_and_both_architectures_but_no_command_line(built):
    layer = built / "VerifierLayer/python"
    compiled = (
        layer / "hookgate/signing/verifying/__pycache__/verifier.cpython-313.pyc"
    ).read_bytes()
    assert compiled[4] == 1  # hash-based and unchecked, so a zip's timestamps do not matter
    machines = {path.name.split("-")[2] for path in (layer / "cryptography").rglob("*.so")}
    assert machines == {"aarch64", "x86_64"}
    assert not {"hookgate_cli", "boto3", "botocore"} & {path.name for path in layer.iterdir()}


@pytest.mark.parametrize("name", ["github", *EXPECTED])
def test_through_sam_itself(built, name):
    if (
        not shutil.which("docker")
        or subprocess.run(["docker", "ps"], capture_output=True).returncode
    ):
        pytest.skip("needs a Docker engine")
    printed = sam_cli.sam(
        *("local", "invoke", "ReceiverFunction", "--template", built / "template.yaml"),
        *("--event", FOLDER / f"{name}.json"),
        *("--parameter-overrides", f"Architecture={sam_cli.ARCHITECTURE}"),
        env=sam_cli.tools_environment(),
    )
    check(name, json.loads(printed.strip().splitlines()[-1]))


@pytest.mark.parametrize(
    "difference",
    [
        {"AWS_SAM_LOCAL": ""},
        {"QUEUE_URL": "https://sqs.us-east-1.amazonaws.com/123456789012/queue"},
        {"AWS_LAMBDA_LOG_STREAM_NAME": "2026/01/01/[$LATEST]0123456789abcdef"},
    ],
)
def test_any_one_mark_of_a_deployed_function_rules_the_dry_run_out(moto, monkeypatch, difference):
    for name, value in {**SAM_LOCAL, **difference}.items():
        monkeypatch.setenv(name, value)
    reply = receiver.handler({**EVENTS["github"], "dry_run": True}, context())
    assert reply["headers"]["x-hookgate-outcome"] == "secret_not_set"


def test_a_deployed_function_refuses_the_sample_secret(moto):
    moto.store("github")
    assert moto.send("github", seed=SEED) == MISMATCH
