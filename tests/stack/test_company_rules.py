"""The template with a key of one's own and with tracing. No emulator enforces a key's policy."""

import json
import re
from collections import defaultdict
from functools import cache

import pytest
from cfnlint.schema import PROVIDER_SCHEMA_MANAGER

from hookgate_cli.local.emulator import LocalStackError
from scripts.local_stack import deploy
from scripts.preflight import EVERY_OPTION, as_deployed, transformed
from testkit.world import ROOT
from tests.support.template import TEMPLATE

pytestmark = pytest.mark.slow
KEY = EVERY_OPTION["KmsKeyArn"]
HOLDS_DATA = ("SQS::Queue", "DynamoDB::Table", "S3::Bucket", "Logs::LogGroup", "SNS::Topic")
HOLDS_DATA += ("SecretsManager::Secret",)
# What AWS's guides say that a caller needs of the key, for each call. Any call to a table decrypts.
DECRYPT, BOTH = {"kms:Decrypt"}, {"kms:Decrypt", "kms:GenerateDataKey"}
NEEDS = {
    "sqs:SendMessage": BOTH,
    "sqs:ReceiveMessage": DECRYPT,
    "s3:PutObject": BOTH,
    "s3:GetObject": DECRYPT,
    "sns:Publish": BOTH,
    "secretsmanager:GetSecretValue": DECRYPT,
    "secretsmanager:PutSecretValue": BOTH,
    "dynamodb:GetItem": DECRYPT,
    "logs:PutLogEvents": BOTH | {"kms:Encrypt", "kms:DescribeKey"},
    "logs:FilterLogEvents": DECRYPT,
}


@cache
def resources(**changes):
    parameters = EVERY_OPTION | changes
    text = (ROOT / "template.yaml").read_text()
    return as_deployed(transformed(text, parameters), parameters)["Resources"]


def listed(value):
    return value if isinstance(value, list) else [value]


def statements_of_each_holder():
    found = defaultdict(list)
    for name, resource in resources().items():
        properties = resource.get("Properties", {})
        for policy in properties.get("Policies", [properties]):
            if resource["Type"].startswith("AWS::IAM") and "PolicyDocument" in policy:
                for holder in [role["Ref"] for role in policy.get("Roles", ())] or [name]:
                    found[holder] += policy["PolicyDocument"]["Statement"]
    return found


def test_the_key_covers_all_that_holds_data_but_the_tenants_table():
    holders = {
        x: y for x, y in resources().items() if y["Type"].removeprefix("AWS::") in HOLDS_DATA
    }
    assert len(holders) > 15
    assert [name for name, each in holders.items() if KEY not in json.dumps(each)] == [
        "TenantTable"
    ]
    assert resources()["TenantKey"]["Properties"]["EnableKeyRotation"] is True
    for each in holders.values():
        assert each["Properties"].get("SqsManagedSseEnabled") is not True  # SQS refuses both


def test_setting_the_key_or_tracing_replaces_nothing():
    before, after = resources(KmsKeyArn="", Tracing="false"), resources()
    assert KEY not in json.dumps(before)
    assert not re.search("xray|Active", json.dumps(before))
    changed = set()
    for name, old in before.items():
        schema = PROVIDER_SCHEMA_MANAGER.get_resource_schema("us-east-1", old["Type"]).schema
        replacing = {path.split("/")[2] for path in schema.get("createOnlyProperties", ())}
        new, old = after[name].get("Properties", {}), old.get("Properties", {})
        differing = {key for key in {*new, *old} if new.get(key) != old.get(key)}
        assert differing & replacing == set(), name
        changed |= differing
    assert {"KmsMasterKeyId", "SSESpecification", "KmsKeyId", "TracingConfig"} <= changed


def test_each_role_may_use_the_key_exactly_as_its_calls_need():
    for holder, statements in statements_of_each_holder().items():
        needed, granted = set(), set()
        for each in statements:
            for action in listed(each["Action"]):
                if each["Resource"] == KEY:
                    services = listed(each["Condition"]["StringLike"]["kms:ViaService"])
                    granted |= {(via.partition(".")[0], action) for via in services}
                elif "TenantTable" not in json.dumps(each["Resource"]):
                    needed |= {(action.partition(":")[0], use) for use in NEEDS.get(action, ())}
        if holder == "OperatorPolicy":  # one statement serves all its services
            granted -= {(service, "kms:GenerateDataKey") for service in ("dynamodb", "logs")}
        assert granted == needed, holder


def test_a_viewer_may_only_read_and_the_one_function_that_it_may_invoke_may_do_nothing():
    holders = statements_of_each_holder()
    assert "DescribeRole" not in holders
    assert not {"Policies", "ManagedPolicyArns"} & resources()["DescribeRole"]["Properties"].keys()
    for each in holders["ViewerPolicy"]:
        for action in listed(each["Action"]):
            if action == "lambda:InvokeFunction":
                assert each["Resource"] == {"Fn::GetAtt": ["DescribeFunction", "Arn"]}
            else:
                assert re.search(":(Describe|Get|BatchGet|List|Query|Filter|Decrypt)", action)
                assert action != "secretsmanager:GetSecretValue"


@pytest.mark.parametrize("name", ["ViewerPolicy", "OperatorPolicy"])
def test_a_policy_fits_iams_limit_even_with_long_names(name):
    text = json.dumps(resources()[name]["Properties"]["PolicyDocument"], separators=(",", ":"))
    text = re.sub(r'\{"(Ref|Fn::GetAtt|Fn::Sub)":.*?["\]]\}', "x" * 150, text)
    assert len(text) < 6144


def test_the_parameters_are_grouped_and_everything_is_described():
    groups = TEMPLATE["Metadata"]["AWS::CloudFormation::Interface"]["ParameterGroups"]
    assert sorted(name for x in groups for name in x["Parameters"]) == sorted(
        TEMPLATE["Parameters"]
    )
    described = {**TEMPLATE["Parameters"], **TEMPLATE["Outputs"]}
    assert [name for name, each in described.items() if not each.get("Description")] == []


@pytest.mark.parametrize(
    "parameters",
    [
        {"RotateGitHubSecretDays": "30", "CreateGitHubSecret": "false"},
        {"CertificateArn": EVERY_OPTION["CertificateArn"]},
        {"OwnershipCertificateArn": EVERY_OPTION["CertificateArn"]},
        {"TruststoreVersion": "1"},
    ],
)
def test_a_parameter_that_would_be_ignored_is_refused(emulator, built, parameters):
    with pytest.raises((LocalStackError, emulator.client("sqs").exceptions.ClientError)) as raised:
        deploy(emulator, built, "refused", **parameters)
    assert re.search(f"{next(iter(parameters))} (needs|has no effect)", str(raised.value))
