"""A deploy changes the receiver's configuration and its code in two steps."""

import ast
import subprocess
import sys

import pytest

from scripts.make_events import FOLDER
from testkit.world import ROOT, TEST_SOURCES
from tests.functions.test_dry_run import SAM_LOCAL
from tests.support.template import RESOURCES

HANDLER = RESOURCES["ReceiverFunction"]["Properties"]["Handler"]
INVOKE = """
import importlib, json, sys, types
sys.path[:0] = sys.argv[2:]
module, _, name = sys.argv[1].rpartition(".")
handler = getattr(importlib.import_module(module), name)
reply = handler(json.load(sys.stdin), types.SimpleNamespace(aws_request_id="1"))
print(reply["headers"]["x-hookgate-outcome"], file=sys.stderr)
"""


def outcome(handler, code):
    done = subprocess.run(
        [sys.executable, "-I", "-B", "-c", INVOKE, handler, code, ROOT / "layers/verifier"],
        input=(FOLDER / "github.json").read_text(),
        env={**SAM_LOCAL, "SOURCES_FILE": TEST_SOURCES, "AWS_EC2_METADATA_DISABLED": "true"},
        capture_output=True,
        text=True,
    )
    return done.stderr.strip()


def test_todays_layer_and_handler_work_with_either_releases_code(released, second_release):
    for release in (released, second_release):
        assert outcome(HANDLER, release / "functions/receiver") == "dry_run"


@pytest.mark.slow
def test_the_handlers_earlier_name_still_works():
    assert outcome("receiver.handler", ROOT / "functions/receiver") == "dry_run"


def test_the_functions_own_code_only_imports_the_one_entry_point():
    (path,) = (ROOT / "functions/receiver").glob("*.py")
    docstring, imported, exported = ast.parse(path.read_text()).body
    assert (type(docstring), type(exported)) == (ast.Expr, ast.Assign)
    assert f"{imported.module}.handler" == HANDLER == "hookgate.aws.receiver.handler"
