"""Run a consumer that `hookgate init` wrote against the emulator. For both languages."""

import hashlib
import json
import re

from hookgate_cli.local.deploy import deploy as deploy_build
from scripts.local_stack import deploy
from tests.support.deployed import eventually, generated_secret, send

BODIES = {"utf-8": '{"n": "é"}'.encode(), "base64": b"\xff\x00\xfe", "s3": b"x" * 2**21}


def digest(body):
    return hashlib.sha256(body).hexdigest()


def check_consumer(emulator, built, consumers_build, name, *, is_fifo):
    """The consumer's handler for ("github", "push") logs the body's digest, and fails on poison."""
    stack = deploy(emulator, built, name, Fifo=str(is_fifo).lower())
    secret = generated_secret(stack)

    def push(number, body, kind="push", **headers):
        headers |= {"X-GitHub-Event": kind, "Content-Type": "application/octet-stream"}
        assert send(stack, "github", number, seed=secret, body=body, headers=headers)[0] == 200

    for number, body in enumerate(BODIES.values()):
        push(number, body)
    push(9, b"a batch", "star,push,push")
    push(10, b"a test", **{"X-Hookgate-Test": "1"})
    push(11, b"another type", "star")
    push(12, b"poison\n    at a secret")
    push(13, b"after")

    template = (consumers_build / "template.yaml").read_text()
    wanted = {name: value for name, value in stack.outputs.items() if f"\n  {name}:" in template}
    outputs = deploy_build(emulator, consumers_build, f"{name}-consumer", None, wanted)

    def text_of_log():
        found = emulator.client("logs").filter_log_events(logGroupName=outputs["LogGroup"])
        return "\n".join(each["message"] for each in found["events"])

    def lines(message):
        found = map(json.loads, re.findall(r'^\{"level".*', text_of_log(), re.MULTILINE))
        return [each for each in found if each["message"] == message]

    def left_on_the_queue():
        queue = emulator.client("sqs").get_queue_attributes(
            QueueUrl=stack.outputs["QueueUrl"], AttributeNames=["All"]
        )["Attributes"]
        return sum(int(count) for name, count in queue.items() if "NumberOfMessages" in name)

    eventually(lambda: lines("failed") and left_on_the_queue() == (2 if is_fifo else 1))
    skipped = len(lines("skipped a test"))
    (first,) = (each for each in lines("worked") if each["digest"] == digest(BODIES["utf-8"]))
    if not is_fifo:  # where the failure would hold the copy back
        assert stack.hookgate("replay", "github", "--key", first["key"], "--yes").returncode == 0
        eventually(lambda: left_on_the_queue() == 1)
    bodies = [*BODIES.values(), b"a batch", *([] if is_fifo else [b"after"])]
    worked = lines("worked")
    in_order = list if is_fifo else sorted
    assert in_order(each["digest"] for each in worked) == in_order(map(digest, bodies))
    assert len({each["key"] for each in worked}) == len(bodies)
    assert all(each["function_request_id"] and "cold_start" in each for each in worked)
    assert [each["event_type"] for each in lines("processed") if not each["handled"]] == ["star"]
    assert skipped == 1
    (failed,) = lines("failed")
    assert (failed["source"], len(failed["key"])) == ("github", 64)
    assert "consumer." in "".join(failed["where"])
    assert not re.search("poison|a secret", text_of_log())
