"""Judge a template by rules that others wrote: those for deploys that fail on real AWS.

The engine is AWS's cloudformation-validate, and the rules are cdk-preflight's. Both see the
template as CloudFormation does, after SAM's transform.

    python -m scripts.preflight [TEMPLATE]
"""

import json
import sys
import tarfile
from pathlib import Path
from typing import Any

import cloudformation_validate as validate
from samtranslator.parser.parser import Parser
from samtranslator.translator.translator import Translator
from samtranslator.yaml_helper import yaml_parse

from hookgate_cli.local.environment import environment, sealed_environment
from scripts.local_stack import ROOT, TOOLS

REGION, ACCOUNT = "us-east-1", "123456789012"
_CERTIFICATE = f"arn:aws:acm:{REGION}:{ACCOUNT}:certificate/0b1c2d3e-4f50-6172-8394-a5b6c7d8e9f0"
EVERY_OPTION = {
    "AlarmEmail": "ops@example.com",
    "Architecture": "x86_64",
    "Fifo": "true",
    "Tenants": "true",
    "ExampleConsumer": "true",
    "RotateGitHubSecretDays": "30",
    "RouteQueueArns": f"arn:aws:sqs:{REGION}:{ACCOUNT}:orders",
    "RouterSubnetIds": "subnet-0a1b2c3d4e5f60718,subnet-0a1b2c3d4e5f60719",
    "RouterSecurityGroupIds": "sg-0a1b2c3d4e5f60718",
    "PermissionsBoundaryArn": f"arn:aws:iam::{ACCOUNT}:policy/boundary",
    "KmsKeyArn": f"arn:aws:kms:{REGION}:{ACCOUNT}:key/0b1c2d3e-4f50-6172-8394-a5b6c7d8e9f0",
    "Tracing": "true",
    "IpAddressType": "dualstack",
    "DomainName": "hooks.example.com",
    "CertificateArn": _CERTIFICATE,
    "TruststoreUri": "s3://trust/bundle.pem",
    "TruststoreVersion": "1",
    "OwnershipCertificateArn": _CERTIFICATE,
}
Template = dict[str, Any]


def transformed(text: str, parameters: dict[str, str]) -> Template:
    template: Template = yaml_parse(text)
    for resource in template["Resources"].values():
        for key in resource.get("Properties", {}).keys() & {"CodeUri", "ContentUri"}:
            resource["Properties"][key] = "s3://artifacts/code.zip"  # as `sam deploy` leaves it
    values = {name: each["Default"] for name, each in template["Parameters"].items()} | parameters
    with environment(sealed_environment()):
        translator = Translator(None, Parser())
        result: Template = translator.translate(template, dict(values))
    translator.metrics.publish()  # to nowhere; it complains otherwise
    return result


def as_deployed(template: Template, parameters: dict[str, str]) -> Template:
    """With the parameters' values and conditions applied. The rules judge only what they can read,
    and would judge resources that are switched off too."""
    values = {name: each["Default"] for name, each in template["Parameters"].items()} | parameters
    for name, each in template["Parameters"].items():
        values[name] = int(values[name]) if each["Type"] == "Number" else values[name]
    absent = {"Ref": "AWS::NoValue"}

    def holds(test: Any) -> bool:
        if isinstance(test, str):
            return holds(template["Conditions"][test])
        ((kind, operands),) = test.items()
        if kind == "Condition":
            return holds(operands)
        if kind == "Fn::Equals":
            return str(resolve(operands[0])) == str(resolve(operands[1]))
        results = [holds(each) for each in operands]
        return {"Fn::Not": not results[0], "Fn::And": all(results), "Fn::Or": any(results)}[kind]

    def resolve(node: Any) -> Any:
        if isinstance(node, list):
            return [each for each in map(resolve, node) if each != absent]
        if not isinstance(node, dict):
            return node
        if choice := node.get("Fn::If"):
            return resolve(choice[1] if holds(choice[0]) else choice[2])
        if node.get("Ref") in values:
            return values[node["Ref"]]
        if node.get("Ref") == "AWS::Partition":
            return "aws"
        return {key: each for key, value in node.items() if (each := resolve(value)) != absent}

    def switched_on(section: Template) -> Template:
        return {
            name: resolve({key: value for key, value in each.items() if key != "Condition"})
            for name, each in section.items()
            if "Condition" not in each or holds(each["Condition"])
        }

    sections = {name: switched_on(template[name]) for name in ("Resources", "Outputs")}
    return {"Parameters": template["Parameters"], **sections}


def rules_for(types: set[str]) -> list[validate.ExternalRuleSource]:
    """The shared libraries, and the rules that concern these resource types."""
    found = list(TOOLS.glob("rules/lib/*/site-packages/cdk_preflight/_jsii/*.tgz"))
    if not found:
        sys.exit("cdk-preflight is not installed; `make lint` installs it")
    with tarfile.open(found[0]) as archive:
        member = archive.extractfile("package/lib/rules.generated.js")
        source = member.read().decode() if member else ""

    def exported(name: str) -> Any:
        return json.JSONDecoder().raw_decode("[" + source.split(f"exports.{name} = [", 1)[1])[0]

    modules = {each["name"]: each["rego"] for each in exported("BUNDLED_LIBS")}
    for rule in exported("BUNDLED_RULES"):
        if {"*", *types} & set(rule["resourceTypes"]):
            modules[rule["id"]] = rule["rego"]
    # Rules that compare a Region or an account stay silent unless they are told ours.
    modules["where"] = (
        f'package cdk_preflight\ndeploy_region := "{REGION}"\ndeploy_account := "{ACCOUNT}"\n'
    )
    return [validate.ExternalRuleSource(name=k, content=v) for k, v in modules.items()]


def findings(text: str) -> list[str]:
    """What would stop a deploy, with the default parameters and with every option on."""
    cases = {
        name: (as_deployed(transformed(text, parameters), parameters), parameters)
        for name, parameters in {"defaults": {}, "every option": EVERY_OPTION}.items()
    }
    types = {each["Type"] for case, _ in cases.values() for each in case["Resources"].values()}
    engine = validate.RegoEngine(validate.EngineConfig(custom_rules=rules_for(types)))
    found = []
    for name, (template, parameters) in cases.items():
        config = validate.ValidateConfig(
            severity_level=validate.Severity.ERROR, parameter_overrides=parameters
        )
        for each in engine.validate_template(json.dumps(template).encode(), config).diagnostics:
            where = each.entity.logical_id if each.entity else "template"
            found.append(f"With {name}: {where}: {each.rule_id}: {each.message}")
    return found


if __name__ == "__main__":
    path = Path(sys.argv[1]) if sys.argv[1:] else ROOT / "template.yaml"
    problems = findings(path.read_text())
    print("\n".join(problems) or f"{path.name} passes, with the defaults and with every option on")
    sys.exit(bool(problems))
