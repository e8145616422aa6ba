"""The outside check of the template can fail. `make lint` runs it on today's template."""

import pytest

from scripts import preflight
from scripts.local_stack import TOOLS
from testkit.world import ROOT
from tests.support.template import TEMPLATE

pytestmark = pytest.mark.skipif(
    not (TOOLS / "rules/ready").exists(), reason="needs cdk-preflight, which `make test` installs"
)


def test_it_fails_on_the_released_template(released):
    found = preflight.findings((released / "template.yaml").read_text())
    assert len(found) == 2
    assert all("GitHubSecret: pf-secretsmanager-generate-secret-string" in each for each in found)


@pytest.mark.slow
def test_it_finds_a_mistake_that_only_an_option_brings_out():
    text = (ROOT / "template.yaml").read_text()
    found = preflight.findings(text.replace("MaximumConcurrency: 2", "MaximumConcurrency: 1"))
    assert any("ConsumerFunction" in each and "every option" in each for each in found)
    assert not any("ConsumerFunction" in each and "defaults" in each for each in found)


def test_every_option_switches_every_resource_on():
    text, options = (ROOT / "template.yaml").read_text(), preflight.EVERY_OPTION
    deployed = preflight.as_deployed(preflight.transformed(text, options), options)
    assert TEMPLATE["Resources"].keys() - deployed["Resources"].keys() == {
        "VerifierLayer"
    }  # renamed
