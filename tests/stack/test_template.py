"""What no emulator checks: permissions, retention, alarms, and the template under each option."""

import importlib
import inspect
import json
import re
from collections import defaultdict
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial

import pytest
from cfnlint.config import ConfigMixIn
from cfnlint.runner import Runner

from catching_up.late_copies import LateCopies
from catching_up.parked import Unparker
from hookgate.aws.routing.schedule import tend_backlogs
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.telemetry import Telemetry
from hookgate.aws.storage.outbox import Outbox
from scripts.preflight import EVERY_OPTION, as_deployed, transformed
from testkit.fake_aws import FakeAws
from testkit.senders import OTHER_SEED, SEED, deliver
from testkit.world import ROOT, SETTINGS
from tests.support.redelivering import redelivering
from tests.support.rotating import Rotating
from tests.support.routing import routing
from tests.support.template import RESOURCES, TEMPLATE, of_type
from watching.quiet_sources import watch

ACTIONS = {"list_objects_v2": "ListBucket", "delete_objects": "DeleteObject"}
ACTIONS |= {"send_message_batch": "SendMessage", "invoke": "InvokeFunction"}
ACTIONS |= {"batch_execute_statement": "PartiQLInsert"}
OTHER_QUEUES = ["RoutingQueue", "SlowRoutingQueue", "RouteDeadLetterQueue", "ArchiveQueue"]
LOGICAL_IDS = {
    SETTINGS.table_name: "Table",
    SETTINGS.route_table_name: "RouteTable",
    SETTINGS.queue_url: "Queue",
    SETTINGS.routing_queue_url: "RoutingQueue",
    SETTINGS.slow_queue_url: "SlowRoutingQueue",
    SETTINGS.route_dead_letter_url: "RouteDeadLetterQueue",
    SETTINGS.archive_queue_url: "ArchiveQueue",
    SETTINGS.receiver_log_group: "ReceiverLogs",
}
ROLES = ["ReceiverRole", "RotationRole", "UnparkRole", "RedeliveryRole", "RouterRole"]
ROLES += ["DispatcherRole"]
DOMAIN = {
    "DomainName": "hooks.example.com",
    "CertificateArn": "arn:aws:acm:us-east-1:123456789012:certificate/1",
}
MUTUAL_TLS = {**DOMAIN, "TruststoreUri": "s3://trust/bundle.pem", "TruststoreVersion": "1"}
OPTIONS = [
    DOMAIN,
    {**MUTUAL_TLS, "OwnershipCertificateArn": DOMAIN["CertificateArn"]},
    {"Fifo": "true", "ExampleConsumer": "true", "Architecture": "x86_64"},
    {"RotateGitHubSecretDays": "30", "AlarmEmail": "ops@example.com", "IpAddressType": "dualstack"},
    {"CreateGitHubSecret": "false", "Tracing": "true", "KmsKeyArn": EVERY_OPTION["KmsKeyArn"]},
]


def lint(parameters, folder):
    """SAM's transform is applied first: cfn-lint ignores --parameters if it has to apply that."""
    path = folder / "template.json"
    path.write_text(json.dumps(transformed((ROOT / "template.yaml").read_text(), parameters)))
    arguments = ["--template", str(path), "--parameters"]
    arguments += [f"{name}={value}" for name, value in parameters.items()]
    return [each.message for each in Runner(ConfigMixIn(arguments)).run()]


@pytest.mark.slow
@pytest.mark.parametrize("option", OPTIONS, ids=lambda option: "+".join(option))
def test_it_lints_under_each_option(option, tmp_path):
    assert lint(option, tmp_path) == []


@pytest.mark.slow
def test_with_every_option_on_the_linter_finds_only_the_value_that_is_wrong(tmp_path):
    (found,) = lint({**EVERY_OPTION, "ReceiverMemory": "1"}, tmp_path)
    assert "'ReceiverMemory'} is less than the minimum" in found


def properties(name):
    return RESOURCES[name]["Properties"]


def statements(role):
    """With each action on its own."""
    attached = [x["Properties"] for x in of_type("IAM::Policy").values() if "Condition" not in x]
    policies = properties(role).get("Policies", []) + [
        p for p in attached if {"Ref": role} in p["Roles"]
    ]
    policies = [each for each in policies if "Fn::If" not in each]  # for a VPC, or for tenants
    for statement in (each for p in policies for each in p["PolicyDocument"]["Statement"]):
        if statement.get("Fn::If", [""])[0] == "IsTraced":
            continue
        statement = statement["Fn::If"][1] if "Fn::If" in statement else statement
        actions = statement["Action"]
        for action in [actions] if isinstance(actions, str) else actions:
            yield action, statement


def grants(role):
    """Each action, with the resources that it is allowed on, as text."""
    found = {}
    for action, statement in statements(role):
        found.setdefault(action, []).append(json.dumps(statement["Resource"]))
    return found


def action_of(call):
    return ACTIONS.get(call, call.title().replace("_", ""))


def places_allowed(statement):
    """As patterns such as Bucket/bodies/*, Table/version#* and Queue/*."""
    keys = statement.get("Condition", {}).get("ForAllValues:StringLike", {})
    text = json.dumps(statement["Resource"])
    yield from re.findall(r"secret:(.*?\*)", text.replace("${AWS::StackName}", "test"))
    for resource, prefix in re.findall(r'(\w+)(?:\.|", ")Arn(?:\}/([^"]+))?', text):
        yield from (
            f"{resource}/{each}" for each in keys.get("dynamodb:LeadingKeys", [prefix or "*"])
        )


def places_used(parameters):
    if "SecretId" in parameters:
        return [parameters["SecretId"].rpartition("secret:")[2]]
    if table := parameters.get("TableName"):
        item = parameters.get("Key") or parameters["Item"]
        return [f"{LOGICAL_IDS[table]}/{item['pk']['S']}"]
    if "Statements" in parameters:
        tables = (each["Statement"].split('"')[1] for each in parameters["Statements"])
        return [f"{LOGICAL_IDS[table]}/" for table in tables]
    if "RequestItems" in parameters:
        return [f"{LOGICAL_IDS[table]}/" for table in parameters["RequestItems"]]
    if "Bucket" in parameters:
        objects = parameters["Delete"]["Objects"] if "Delete" in parameters else [parameters]
        return [f"Bucket/{each.get('Key', '')}" for each in objects]
    name = parameters.get("QueueUrl") or parameters.get("logGroupName")
    return [f"{LOGICAL_IDS[name]}/"] if name in LOGICAL_IDS else []


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    """Every path that makes an AWS call or emits a metric that the template names."""
    tmp_path = tmp_path_factory.mktemp("eventful")
    rotating = Rotating(
        tmp_path, "github", 'rotation = "manual"\nevents = ["issues"]\narchive = true'
    )
    aws, world = rotating.aws, rotating.world
    calls = defaultdict(list)

    def as_role(role, work):
        def note(name, parameters, apply):
            calls[role].append((action_of(name), places_used(parameters)))
            return FakeAws.around(aws, name, parameters, apply)

        usual, aws.around = aws.around, note
        result = work()
        aws.around = usual
        return result

    def post(n, *failing, **options):
        aws.failing = set(failing)
        answer = as_role(
            "ReceiverRole", lambda: world.post("github", deliver("github", n, **options))
        )
        rotating.reports.append(answer.report)
        aws.failing = set()
        world.clock.sleep(31)

    post(1)
    post(1)
    post(2, "send_message", body=b"x" * 2**21)
    post(2, "send_message", "put_object")
    post(8, "send_message", "put_object")
    post(9, "send_message")
    post(10, "put_object")
    post(11, "put_object", "send_message", headers={"X-GitHub-Event": "star"})
    rotating.reports.append(report := Report())
    unparker = Unparker(aws, Outbox(SETTINGS.queue_url, "bucket"), world.clock)
    as_role("UnparkRole", lambda: unparker.run(55, report))
    backlog = LateCopies(aws, SETTINGS.archive_queue_url, "bucket", world.clock)
    as_role("UnparkRole", lambda: backlog.run(world.clock.now() + 47, report))
    with redelivering(tmp_path, aws) as hook:
        hook.fail(1)
        for _ in range(200):
            as_role("RedeliveryRole", hook.sweep)
        rotating.reports += hook.reports
    watched = [replace(world.sources["github"], expect_every_seconds=1)]
    for failing in (set(), {"get_item"}, set()):
        aws.failing = failing
        checks = watch(watched, SETTINGS, aws, world.clock)
        rotating.reports += as_role("RedeliveryRole", partial(list, checks))
        world.clock.sleep(31)
    post(3, "put_item", "describe_secret")
    post(4, seed=OTHER_SEED)
    post(4, headers={"X-GitHub-Event": "star"})
    with routing(world.aws) as routes:
        for kind in ("app", "bus", "orders"):
            routes.accept(kind, body=b"x" * 2**21)
        routes.app.answer = lambda *_: 500
        as_role("RouterRole", routes.poll)
        routes.clock.sleep(61)
        tend = partial(tend_backlogs, routes.world.sources.routes, SETTINGS, aws, aws.clock)
        rotating.reports.append(report := Report())
        as_role("UnparkRole", partial(tend, report))
        poll = routes.poll
        routes.poll = lambda *url: as_role("RouterRole", partial(poll, *url))
        as_role("DispatcherRole", routes.work_until_empty)
        routes.accept("app")
        aws.failing = {"put_object", "batch_execute_statement", "batch_write_item"}
        routes.poll()
        aws.failing = set()
        rotating.reports += routes.reports
    rotating.begin()
    as_role("RotationRole", rotating.attempt)
    as_role("RotationRole", rotating.rotator.sweep)
    post(5, seed=rotating.value("AWSPENDING"))
    as_role("RotationRole", rotating.rotator.sweep)
    post(6, seed=SEED)
    aws.failing = {"describe_secret"}
    rotating.rotator.sweep()
    del aws.secrets[rotating.name]
    post(7)
    return calls, rotating.reports


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.slow
def test_a_role_allows_exactly_the_calls_that_its_function_makes(eventful, role):
    allowed = {action.split(":")[1] for action in grants(role)} - {
        "CreateLogStream",
        "PutLogEvents",
    }
    if role == "RouterRole":  # for Lambda's poller
        allowed -= {"ReceiveMessage", "DeleteMessage", "GetQueueAttributes"}
        allowed.remove("ListBucket")  # or S3 answers 403 for an object that is gone
    assert allowed == {action for action, _ in eventful[0][role]}


@pytest.mark.slow
def test_each_call_is_to_a_queue_prefix_or_key_that_its_role_allows(eventful):
    denied = set()
    for role in ROLES:
        allowed = defaultdict(list)
        for action, statement in statements(role):
            allowed[action.split(":")[1]] += places_allowed(statement)
        for action, places in eventful[0][role]:
            for place in places:
                if not any(fnmatchcase(place, pattern) for pattern in allowed[action]):
                    denied.add((role, action, place))
    assert denied == set()


def test_no_role_has_a_wildcard_and_the_receiver_cannot_read_api_tokens():
    for role in of_type("IAM::Role"):
        assert not any("*" in action or '"*"' in on for action, on in grants(role).items())
    (readable,) = grants("ReceiverRole")["secretsmanager:GetSecretValue"]
    assert readable.endswith(':secret:hookgate/${AWS::StackName}/*"}')


@pytest.mark.slow
def test_each_custom_metric_that_is_named_is_really_emitted(eventful, logged):
    for report in eventful[1]:
        Telemetry().publish("", report)
    emitted = {
        (each["Namespace"], metric["Name"], *dimensions)
        for record in logged()[2]
        for each in record["_aws"]["CloudWatchMetrics"]
        for metric in each["Metrics"]
        for dimensions in each["Dimensions"]
    }
    for name in of_type("Logs::MetricFilter"):
        (counted,) = properties(name)["MetricTransformations"]
        dimension = counted["Dimensions"][0]["Key"]
        emitted.add((counted["MetricNamespace"], counted["MetricName"], dimension))

    named = set()
    for alarm in of_type("CloudWatch::Alarm").values():
        alarm = alarm["Properties"]
        if "Metrics" in alarm:
            query = alarm["Metrics"][0]["Expression"]["Fn::Sub"]
            metric, schema = re.search(r"\((\w+)\) FROM SCHEMA\((.*?)\)", query).groups()
            namespace, *dimensions = json.loads(f"[{schema}]")
            named.add((namespace, metric, *dimensions))
        else:
            dimensions = [each["Name"] for each in alarm["Dimensions"]]
            named.add((alarm["Namespace"], alarm["MetricName"], *dimensions))
    for widget in json.loads(properties("Dashboard")["DashboardBody"]["Fn::Sub"])["widgets"]:
        for line in widget["properties"]["metrics"]:
            if isinstance(line[0], dict):
                found = re.search(r'\{(\w+),(.*?)\} MetricName="(\w+)"', line[0]["expression"])
                named.add((found[1], found[3], *found[2].split(",")))
            else:
                named.add(tuple(line[:3]))
    custom = {each for each in named if not each[0].startswith("AWS/")}
    assert len(custom) > 10
    assert custom - emitted == set()


def test_every_alarm_goes_to_the_topic():
    alarms = of_type("CloudWatch::Alarm").values()
    assert [each["Properties"]["AlarmActions"] for each in alarms] == [[{"Ref": "Topic"}]] * len(
        alarms
    )


def test_no_alarm_counts_the_replies_that_a_stranger_can_ask_for():
    alarms = of_type("CloudWatch::Alarm").values()
    assert "AWS/ApiGateway" not in {each["Properties"].get("Namespace") for each in alarms}


@pytest.mark.parametrize(
    "name", ["Queue", "DeadLetterQueue", "Bucket", "GitHubSecret", *OTHER_QUEUES]
)
def test_deleting_the_stack_keeps_messages_and_the_secret(name):
    assert RESOURCES[name]["DeletionPolicy"] == "RetainExceptOnCreate"
    assert RESOURCES[name]["UpdateReplacePolicy"] == "Retain"


def test_a_body_outlives_its_message_even_after_a_redrive():
    queue, dead = (properties(q)["MessageRetentionPeriod"] for q in ("Queue", "DeadLetterQueue"))
    rules = {
        each["Prefix"]: each for each in properties("Bucket")["LifecycleConfiguration"]["Rules"]
    }
    rule = rules["bodies/"]
    assert not any(kept.startswith(each) for each in rules for kept in ("parked/", "backlog/"))
    assert queue < dead
    assert rule["ExpirationInDays"] * 86400 > 2 * (queue + dead)


@pytest.mark.parametrize("name", ["Queue", "DeadLetterQueue", "Bucket", "Topic", *OTHER_QUEUES])
def test_plain_http_is_denied(name):
    statement = properties(f"{name}Policy")["PolicyDocument"]["Statement"][-1]
    assert statement["Effect"] == "Deny"
    assert list(statement["Condition"]) == ["Bool"]  # with no exemption
    assert statement["Condition"]["Bool"]["aws:SecureTransport"] == "false"


def test_the_defaults_suit_a_new_account():
    assert all("Default" in each for each in TEMPLATE["Parameters"].values())
    assert TEMPLATE["Parameters"]["ExampleConsumer"]["Default"] == "false"
    assert properties("ReceiverFunction")["MemorySize"] == {"Ref": "ReceiverMemory"}
    sizes = [each["Properties"]["MemorySize"] for each in of_type("Serverless::Function").values()]
    sizes += [
        TEMPLATE["Parameters"][each]["Default"] for each in ("ReceiverMemory", "RouterMemory")
    ]
    assert max(size for size in sizes if isinstance(size, int)) == 512
    assert properties("Table")["SSESpecification"]["Fn::If"][2] == {"Ref": "AWS::NoValue"}
    assert properties("AccessLogs")["LogGroupName"]["Fn::Sub"].startswith("/aws/vendedlogs/")
    assert "ReservedConcurrentExecutions" not in json.dumps(TEMPLATE)
    assert properties("GitHubSecretSchedule")["RotateImmediatelyOnUpdate"] is False


def test_mutual_tls_turns_the_default_endpoint_off():
    assert properties("Api")["DisableExecuteApiEndpoint"] == {
        "Fn::If": ["HasMutualTls", True, False]
    }
    assert properties("Domain")["MutualTlsAuthentication"]["Fn::If"][0] == "HasMutualTls"


def test_nothing_that_is_deployed_knows_of_an_emulator():
    shipped = [ROOT / "template.yaml"]
    shipped += [path for top in ("layers", "functions") for path in (ROOT / top).rglob("*.py")]
    assert [p for p in shipped if re.search("(?i)ministack|emulat|\\bmoto", p.read_text())] == []


def test_the_generated_secrets_recipe_never_changes():
    # CloudFormation would write a new value over every user's live secret.
    recipe = {"PasswordLength": 48, "ExcludePunctuation": True, "RequireEachIncludedType": False}
    assert properties("GitHubSecret")["GenerateSecretString"] == recipe


def test_the_router_reads_only_routes_secrets_and_sends_only_to_named_queues():
    allowed = grants("RouterRole")
    (readable,) = allowed["secretsmanager:GetSecretValue"]
    assert readable.endswith(':secret:hookgate/${AWS::StackName}.routes/*"}')
    assert "RouteQueueArns" in allowed["sqs:SendMessage"][1]
    assert "*" not in "".join(allowed["sqs:SendMessage"])


@pytest.mark.slow
def test_every_role_takes_the_boundary_and_only_the_router_joins_the_vpc():
    def having(key, parameters):
        template = as_deployed(
            transformed((ROOT / "template.yaml").read_text(), parameters), parameters
        )
        resources = template["Resources"].items()
        roles = {name for name, each in resources if each["Type"] == "AWS::IAM::Role"}
        return {name for name, each in resources if key in each.get("Properties", {})}, roles

    bounded, roles = having("PermissionsBoundary", EVERY_OPTION)
    assert bounded == roles != set()
    assert having("VpcConfig", EVERY_OPTION)[0] == {"RouterFunction"}
    assert having("VpcConfig", {})[0] == having("PermissionsBoundary", {})[0] == set()


def test_only_the_tenant_function_may_write_tenants_and_no_other_stack_has_any_of_it():
    text = (ROOT / "template.yaml").read_text()
    plain, full = (as_deployed(transformed(text, each), each) for each in ({}, EVERY_OPTION))
    assert not re.search("Tenant(Table|Key|Func|Route)", json.dumps(plain["Resources"]))
    allowed = defaultdict(set)
    for name, resource in full["Resources"].items():
        for policy in resource.get("Properties", {}).get("Policies", ()):
            for each in policy["PolicyDocument"]["Statement"]:
                if re.search("Tenant(Table|Key)", json.dumps(each["Resource"])):
                    allowed[name] |= set(re.findall(r":(\w+)", json.dumps(each["Action"])))
    assert allowed == {
        "ReceiverRole": {"GetItem", "Decrypt"},
        "TenantRole": {"GetItem", "PutItem", "DeleteItem", "Query", "Decrypt"},
    }
    assert {RESOURCES[name]["DeletionPolicy"] for name in ("TenantKey", "TenantTable")} == {
        "RetainExceptOnCreate"
    }


@pytest.mark.parametrize("function", of_type("Serverless::Function"))
def test_each_handler_that_logs_names_its_invocation(function):
    module, _, name = properties(function)["Handler"].rpartition(".")
    source = inspect.getsource(getattr(importlib.import_module(module), name))
    is_silent = function in ("DescribeFunction", "BacklogFunction")
    assert is_silent != bool(re.search(r"begin_invocation\(context|inject_lambda_context", source))
