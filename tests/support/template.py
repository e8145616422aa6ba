"""template.yaml, parsed."""

from cfnlint.decode import cfn_yaml

from testkit.world import ROOT

TEMPLATE = cfn_yaml.load(str(ROOT / "template.yaml"))
RESOURCES = TEMPLATE["Resources"]


def of_type(kind):
    return {name: each for name, each in RESOURCES.items() if each["Type"] == f"AWS::{kind}"}
