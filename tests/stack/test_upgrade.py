"""Each released stack, with data in it, updated to the working tree."""

import json
import subprocess
import sys
import uuid

from hookgate.aws import read_message
from scripts import sam_cli
from scripts.local_stack import deploy
from scripts.sam_cli import tools_environment
from testkit.app_server import app_server
from testkit.senders import FORM, SEED
from testkit.world import DUPLICATE, MISMATCH, QUEUED
from tests.support.command import run
from tests.support.deployed import eventually, queued, send, use_stack
from tests.support.routing import ROUTE_SECRET

LARGE = bytes(range(256)) * 8192
STORED = ("QueueUrl", "DeadLetterQueueUrl", "BucketName", "TableName", "WebhookBaseUrl")
READ = "import sys, hookgate.aws as a; sys.stdout.buffer.write(a.read_message(input()).body)"


def test_an_upgrade_keeps_messages_dedup_keys_secrets_and_an_open_rotation(
    released, emulator, built, tmp_path, monkeypatch
):
    old_build = sam_cli.build(tmp_path / "build", released / "template.yaml")
    # AWS refuses the release's recipe for a generated secret, so no real stack has one.
    old = deploy(emulator, old_build, "upgraded", CreateGitHubSecret="false")
    secrets = emulator.client("secretsmanager")
    for source in ("github", "acrity", "stripe", "mailgun", "socialapi"):
        old.set_secret(source, SEED.decode())
    stripe, acrity = (old.outputs["SecretPrefix"] + name for name in ("stripe", "acrity"))
    secrets.put_secret_value(SecretId=stripe, SecretString=json.dumps({"secret": "whsec_newer"}))
    version = str(uuid.uuid4())
    secrets.put_secret_value(
        SecretId=acrity, ClientRequestToken=version, VersionStages=["AWSPENDING"]
    )
    for step in ("createSecret", "setSecret"):
        event = {"Step": step, "SecretId": acrity, "ClientRequestToken": version}
        assert old.invoke_rotation(event) is None
    pending = secrets.get_secret_value(SecretId=acrity, VersionId=version)["SecretString"]

    def deliver_all(stack):
        return {
            send(stack, "github", 1),
            send(stack, "github", 2, body=LARGE, headers=FORM),
            *(send(stack, source) for source in ("acrity", "stripe", "mailgun", "socialapi")),
        }

    assert deliver_all(old) == {QUEUED}
    dead = {"QueueUrl": old.outputs["DeadLetterQueueUrl"], "MessageBody": "a dead letter"}
    emulator.client("sqs").send_message(**dead)

    new = deploy(emulator, built, "upgraded", CreateGitHubSecret="false")
    use_stack(new, monkeypatch)
    assert new.outputs["VerifierLayerArn"] != old.outputs["VerifierLayerArn"]
    assert new.outputs.keys() >= old.outputs.keys()
    assert [new.outputs[name] for name in STORED] == [old.outputs[name] for name in STORED]
    assert deliver_all(new) == {DUPLICATE}
    messages = [read_message(text, s3=emulator.client("s3")) for text in new.drain()]
    assert (len(messages), [each.body for each in messages].count(LARGE)) == (6, 1)
    assert new.drain("DeadLetterQueueUrl") == ["a dead letter"]

    # The old secret's overlap goes on, and the rotation is finished by the new code.
    assert [send(new, "stripe", 2), send(new, "stripe", 3, seed=b"whsec_newer")] == [QUEUED] * 2
    assert send(new, "stripe", 4, seed=b"neither") == MISMATCH
    assert send(new, "acrity", 2, seed=pending.encode()) == QUEUED
    assert new.invoke_rotation({}) is None
    assert run("secret show acrity").strip() == pending
    assert send(new, "acrity", 3) == QUEUED

    # A consumer that was not upgraded reads what the new receiver queues.
    assert send(new, "github", 5, body=LARGE, headers=FORM) == QUEUED
    for text in new.drain():
        env = {
            **tools_environment(emulator.endpoint),
            "PYTHONPATH": str(released / "layers/verifier"),
        }
        body = subprocess.check_output([sys.executable, "-c", READ], input=text.encode(), env=env)
        assert body == read_message(text, s3=emulator.client("s3")).body

    delivery_id = next(m.delivery_id for m in messages if m.source == "github" and m.body != LARGE)
    run("forget github", delivery_id)
    assert send(new, "github", 1) == QUEUED


def test_an_upgrade_keeps_archived_parked_and_retrying_deliveries(
    second_release, emulator, built, tmp_path, monkeypatch
):
    old_build = sam_cli.build(tmp_path / "build", second_release / "template.yaml")
    sqs = emulator.client("sqs")
    with app_server(lambda *_: 500) as app:
        sources = f"""
            defaults.archive = true
            sources = {{ github.scheme = "github", stripe.scheme = "stripe" }}
            routes.app = {{ sources = ["stripe"], to = "{app.url}" }}
        """
        name, options = "upgraded-second", {"CreateGitHubSecret": "false"}
        old = deploy(emulator, old_build, name, sources, **options)
        for source in ("github", "stripe"):
            old.set_secret(source, SEED.decode())
        old.set_route_secret("app", ROUTE_SECRET)

        def set_policy(*statements):
            policy = json.dumps({"Version": "2012-10-17", "Statement": statements})
            sqs.set_queue_attributes(
                QueueUrl=old.outputs["QueueUrl"], Attributes={"Policy": policy}
            )

        assert [send(old, "github", 1, body=b"archived"), send(old, "stripe", 1)] == [QUEUED] * 2
        refused = eventually(lambda: app.requests)[0]
        set_policy(
            {"Effect": "Deny", "Principal": "*", "Action": "sqs:SendMessage", "Resource": "*"}
        )
        assert send(old, "github", 2, body=LARGE, headers=FORM) == (200, "parked")

        new = deploy(emulator, built, name, sources, **options)
        use_stack(new, monkeypatch)
        assert new.outputs.keys() >= old.outputs.keys()
        kept = [*STORED, "RoutingQueueUrl", "SlowRoutingQueueUrl", "RouteDeadLetterQueueUrl"]
        assert [new.outputs[each] for each in kept] == [old.outputs[each] for each in kept]
        assert [send(new, "github", 1, body=b"archived"), send(new, "stripe", 1)] == [DUPLICATE] * 2
        assert json.loads(run("status github --json"))["parked"] == 1
        set_policy()
        emulator.client("lambda").invoke(FunctionName=new.outputs["UnparkFunctionArn"])
        assert {each.body for each in queued(new)} == {b"archived", LARGE}
        assert "Replayed 2 of 2" in run("replay github --yes")
        assert {each.body for each in queued(new)} == {b"archived", LARGE}

        app.answer, key = lambda *_: 200, refused.headers["x-hookgate-key"]

        def is_delivered():
            run("route retry app")  # in case the new router has failed on it too
            return "app: delivered" in run("deliveries show", key)

        eventually(is_delivered, every=1)
        assert app.requests[-1].body == refused.body
