"""Environment variables that lead to the emulator, and cannot lead to a real account."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

REGION = "us-east-1"
NOWHERE = "http://127.0.0.1:9"  # nothing listens there
# Each of these could name an account, a stack, or another sources.toml.
_DROPPED = ("AWS_", "SAM_", "BOTO_", "HOOKGATE_", "SOURCES_FILE", "STACK_NAME")


def aws_environment(endpoint: str) -> dict[str, str]:
    """Dummy credentials, and `endpoint` for every service."""
    bypassed = os.environ.get("NO_PROXY") or os.environ.get("no_proxy") or ""
    hosts = dict.fromkeys(["127.0.0.1", "localhost", *filter(None, bypassed.split(","))])
    no_proxy = "*" if bypassed == "*" else ",".join(hosts)
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": REGION,
        "AWS_REGION": REGION,
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_EC2_METADATA_DISABLED": "true",
        "SAM_CLI_TELEMETRY": "0",
        "NO_PROXY": no_proxy,
        "no_proxy": no_proxy,
    }


def sealed_environment(endpoint: str = NOWHERE) -> dict[str, str]:
    """The user's environment, less everything that could name their account."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(_DROPPED)}
    return kept | aws_environment(endpoint)


@contextmanager
def environment(values: dict[str, str]) -> Iterator[None]:
    """Replace this process's whole environment for a while."""
    saved = dict(os.environ)
    os.environ.clear()
    os.environ.update(values)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(saved)
