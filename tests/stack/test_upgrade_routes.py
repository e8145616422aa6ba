"""The release with one worker for each route, updated to the working tree while a worker runs."""

import json
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager

from hookgate.aws.runtime.table import item_key
from hookgate.aws.storage.outbox import attributes
from hookgate_cli.deployed.stack import Stack
from scripts import sam_cli
from scripts.local_stack import deploy
from scripts.sam_cli import tools_environment
from testkit.app_server import app_server
from testkit.senders import SEED
from testkit.world import QUEUED
from tests.support.command import run
from tests.support.deployed import eventually, send, use_stack
from tests.support.routing import ROUTE_SECRET

SOURCES = """
defaults.archive = true
sources.github.scheme = "github"
routes.limited = {{ events = ["limited"], to = "{url}", max_per_second = 2 }}
routes.paused = {{ events = ["paused"], to = "{url}" }}
routes.failing = {{ events = ["failing"], to = "{url}" }}
"""
LIMITED = 40
OLD_WORKER = """
import types, router, router_backlog
router_backlog.os = types.SimpleNamespace(urandom=lambda size: bytes(size))
context = types.SimpleNamespace(get_remaining_time_in_millis=lambda: 200_000)
router.work_on_backlog({"route": "limited"}, context)
"""


@contextmanager
def old_worker(release, stack, sources_file):
    """MiniStack ends a running function with a deploy. Lambda does not, so this one runs here."""
    env = {
        **tools_environment(stack.emulator.endpoint),
        "PYTHONPATH": f"{release}/layers/verifier:{release}/functions/router",
        "SOURCES_FILE": sources_file,
        "BUCKET_NAME": stack.outputs["BucketName"],
        "ROUTE_TABLE_NAME": stack.outputs["RouteTableName"],
        "SECRET_PREFIX": stack.outputs["SecretPrefix"],
    }
    command = [sys.executable, "-P", "-c", OLD_WORKER]
    with subprocess.Popen(command, env=env, stdout=subprocess.DEVNULL) as worker:
        try:
            yield worker
        finally:
            worker.kill()


def keep_the_lease_for_it(stack):
    lease = {"worker_id": {"S": "00" * 16}, "leased_until": {"N": str(int(time.time()) + 600)}}
    item = {**item_key("controls#limited", "limited"), **lease}
    stack.emulator.client("dynamodb").put_item(TableName=stack.outputs["RouteTableName"], Item=item)


def test_backlogs_pauses_journeys_and_queued_messages_carry_on(
    third_release, emulator, built, tmp_path, monkeypatch
):
    old_build = sam_cli.build(tmp_path / "build", third_release / "template.yaml")
    sqs, numbers = emulator.client("sqs"), iter(range(1000))
    with app_server(lambda request, _: 500 if request.body == b"failing" else 200) as app:
        sources, options = SOURCES.format(url=app.url), {"CreateGitHubSecret": "false"}
        old = use_stack(deploy(emulator, old_build, "third", sources, **options), monkeypatch)
        old.set_secret("github", SEED.decode())
        for route in ("limited", "paused", "failing"):
            old.set_route_secret(route, ROUTE_SECRET)

        def accept(route, body):
            headers = {"X-GitHub-Event": route, "X-GitHub-Delivery": body}
            assert send(old, "github", next(numbers), body=body.encode(), headers=headers) == QUEUED

        def got():
            return Counter(each.body.decode() for each in app.requests)

        def journey(name):
            return json.loads(run("deliveries show --json", name))["routes"][0]

        run("route pause paused")
        accept("paused", "paused")
        accept("failing", "failing")
        eventually(lambda: journey("failing")["attempts"], every=1)
        keep_the_lease_for_it(old)
        for n in range(LIMITED):
            accept("limited", f"limited {n}")
        envelope = json.loads(run("deliveries show --json paused"))
        queues = ("RoutingQueueUrl", "SlowRoutingQueueUrl", "RouteDeadLetterQueueUrl")
        for queue in queues:
            sqs.send_message(
                QueueUrl=old.outputs[queue],
                MessageBody=json.dumps(envelope | {"key": queue, "body": queue}),
                MessageAttributes=attributes(route="failing", source="github"),
                DelaySeconds=0 if "Dead" in queue else 15,
            )

        (sources_file := tmp_path / "sources.toml").write_text(sources)
        with old_worker(third_release, old, sources_file) as worker:
            eventually(lambda: "limited 0" in got())
            worker.send_signal(signal.SIGSTOP)  # to have work left, however long the deploy takes
            new = deploy(emulator, built, "third", sources, **options)
            worker.send_signal(signal.SIGCONT)
            assert worker.poll() is None
            emulator.client("lambda").invoke(FunctionName=new.outputs["UnparkFunctionArn"])
            assert worker.wait(60) == 0
        assert len(got()) < LIMITED  # so it made way, and did not just run out of work
        assert new.outputs.keys() >= old.outputs.keys()

        Stack().controls.set("failing", leased_until=0)  # as its worker would, had it lived
        app.answer = lambda *_: 200
        run("route retry failing")
        assert "Moved 1 of 1" in run("redrive --route failing")
        expected = {"failing", *queues, *(f"limited {n}" for n in range(LIMITED))}
        eventually(lambda: got().keys() == expected, every=1)
        repeats = [body for body, count in got().items() if count > 1 and body != "failing"]
        assert len(repeats) <= 1  # the one that the old worker had in hand when it was stopped
        assert journey("paused")["state"] == "waiting"
        run("route resume paused")
        eventually(lambda: journey("paused")["state"] == "delivered", every=1)
        assert journey("failing")["state"] == "delivered"
        statuses = [each["status"] for each in journey("failing")["attempts"]]
        assert (statuses[0], statuses[-1]) == (500, 200)
        assert new.drain("RouteDeadLetterQueueUrl") == []
