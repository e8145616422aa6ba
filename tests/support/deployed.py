"""Acting on a stack that is deployed on the emulator."""

import time

import pytest

from hookgate.aws import read_message
from scripts.local_stack import post
from testkit.senders import deliver


def send(stack, source, n=1, **options):
    request = deliver(source, n, now=time.time(), **options)
    return post(stack.url(source), request.headers, request.body)


def generated_secret(stack):
    client = stack.emulator.client("secretsmanager")
    name = stack.outputs["SecretPrefix"] + "github"
    return client.get_secret_value(SecretId=name)["SecretString"].encode()


def queued(stack):
    return [read_message(text, s3=stack.emulator.client("s3")) for text in stack.drain()]


def eventually(look, every=0.2):
    for _ in range(round(60 / every)):
        if found := look():
            return found
        time.sleep(every)
    pytest.fail("it never happened")


def use_stack(stack, monkeypatch):
    """Point the command line in this process at the stack."""
    monkeypatch.setenv("AWS_ENDPOINT_URL", stack.emulator.endpoint)
    monkeypatch.setenv("HOOKGATE_STACK", stack.name)
    return stack
