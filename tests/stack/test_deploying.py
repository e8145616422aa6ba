"""Our stand-in for `sam deploy` must deploy what that would."""

import json

import pytest

from hookgate_cli.local.emulator import LocalStackError
from scripts.local_stack import deploy


def write_template(folder, default, *names):
    parameters = {name: {"Type": "String", "Default": default} for name in names}
    template = {
        "Parameters": {"Architecture": {"Type": "String"}, **parameters},
        "Resources": {default: {"Type": "AWS::SQS::Queue"}},  # so that an update has a change
        "Outputs": {name: {"Value": {"Ref": name}} for name in names},
    }
    (folder / "template.yaml").write_text(json.dumps(template))
    return folder


def test_an_update_keeps_each_parameter_even_if_its_default_has_changed(emulator, tmp_path):
    deploy(emulator, write_template(tmp_path, "old", "Chosen", "Left", "Dropped"), Chosen="mine")
    stack = deploy(emulator, write_template(tmp_path, "new", "Chosen", "Left", "Added"))
    assert stack.outputs == {"Chosen": "mine", "Left": "old", "Added": "new"}


def test_a_failure_names_its_cause(emulator, tmp_path):
    built = write_template(tmp_path, "queue", "Chosen")
    with pytest.raises(LocalStackError, match="no parameter Chsen"):
        deploy(emulator, built, "failing", Chsen="x")
    deploy(emulator, built, "failing")
    with pytest.raises(LocalStackError, match="didn't contain changes"):
        deploy(emulator, built, "failing")
    template = json.loads((built / "template.yaml").read_text())
    template["Resources"]["queue"]["Properties"] = {"RedrivePolicy": {"deadLetterTargetArn": "x"}}
    (built / "template.yaml").write_text(json.dumps(template))
    with pytest.raises(LocalStackError, match=r"queue: .*RedrivePolicy"):
        deploy(emulator, built, "broken")
