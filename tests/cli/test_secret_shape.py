import os
import subprocess
import sys

import pytest

from hookgate import builtin_names, get_scheme
from hookgate.config.secret_mistakes import mistake_in_secret
from hookgate.signing.secret import generate_secret
from scripts.local_stack import CODE
from testkit.senders import secret_for


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("github", "'abc'"),
        ("github", "export WEBHOOK_SECRET=abc"),
        ("github", "webhook_secret: abc"),
        ("github", "https://hooks.example.com/webhooks/github"),
        ("github", "$WEBHOOK_SECRET"),
        ("github", "one\ntwo"),
        ("github", "ghp_" + "a" * 36),
        ("stripe", "whsec_\u2022\u2022\u2022\u2022\u2022abcd"),
        ("stripe", "whsec_"),
        ("stripe", 'whsec_abc"'),
        ("stripe", "whsec_abc # prod"),
        ("stripe", "whsec_aaa,whsec_bbb"),
        ("slack", "null"),
        ("slack", "xoxb-1-2-abc"),
        ("shopify", "shpat_0123"),
        ("openai", "sk-proj-abc"),
        ("twilio", "AC" + "0" * 32),
    ],
)
def test_a_mistake(name, value):
    assert mistake_in_secret(value, get_scheme(name))


@pytest.mark.parametrize("name", builtin_names())
def test_a_real_secret_passes(name):
    scheme = get_scheme(name)
    for text in (secret_for(name), generate_secret(scheme), "QUJDREVGRw=="):
        assert (
            mistake_in_secret(
                scheme.secret_prefix + text.removeprefix(scheme.secret_prefix), scheme
            )
            is None
        )


def test_a_script_with_only_the_variable_is_not_held_up_for_good_by_an_idle_pipe():
    code = "import hookgate_cli.terminal.console as c\n"
    code += "c.PIPE_WAIT_SECONDS = 0.01; print(c.read_secret())"
    env = {**os.environ, "PYTHONPATH": CODE, "HOOKGATE_SECRET": "from-the-variable"}
    reading, writing = os.pipe()
    said = subprocess.check_output([sys.executable, "-c", code], stdin=reading, env=env, timeout=60)
    os.close(reading)
    os.close(writing)
    assert said == b"from-the-variable\n"
