"""Start MiniStack, corrected where it differs from AWS in ways that this stack would notice.

This is the only place that makes allowance for the emulator, so template.yaml deploys on it as it
is. It runs as a process of its own, and leans on the internals of the pinned version.
"""

import json
import os
import re
import shutil
import signal
import string
import threading
import time
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

from ministack import app
from ministack.core import iam_actions
from ministack.services import cloudwatch, lambda_svc, secretsmanager, sqs
from ministack.services.cloudformation import engine, provisioners

HOST = f"127.0.0.1:{os.environ['GATEWAY_PORT']}"
BATCH_ACTIONS = {
    "sqs:SendMessageBatch": "sqs:SendMessage",
    "dynamodb:BatchExecuteStatement": "dynamodb:PartiQLInsert",  # the router's only statement
}
Table = dict[str, Any]
Function = Callable[..., Any]


def around(holder: Any, name: str) -> Callable[[Function], None]:
    """Replace a module's or a table's function with one that is handed the original."""
    names = holder if isinstance(holder, dict) else vars(holder)
    return lambda ours: names.update({name: partial(ours, names[name])})


@around(app, "pin_request_origin")
def count_loopback_as_tls(original: Function, address: str, is_tls: bool) -> Any:
    return original(address, True)  # the queues and the bucket deny plain HTTP


@around(provisioners, "_sm_secret_string")
def honour_exclude_punctuation(original: Function, properties: Table) -> Any:
    recipe = dict(properties.get("GenerateSecretString") or {})
    if recipe.get("ExcludePunctuation"):
        recipe["ExcludeCharacters"] = recipe.get("ExcludeCharacters", "") + string.punctuation
    return original({**properties, "GenerateSecretString": recipe})


@around(provisioners, "_cw_metric_alarm_record")
def accept_an_alarm_on_a_query(original: Function, name: str, properties: Table) -> Any:
    if properties.get("Metrics"):  # it is listed, but never evaluated
        properties = {**properties, "Metrics": None, "Namespace": "query", "MetricName": name}
    return original(name, properties)


@around(provisioners, "_check_nested_stack_capabilities")
def transform_a_nested_template(original: Function, parent: str, template: Table) -> None:
    original(parent, template)
    transformed = dict(engine._apply_transforms(template))
    template.clear()
    template.update(transformed)


@around(cloudwatch, "_evaluate_alarm")
def judge_an_alarm_by_its_own_dimensions(original: Any, alarm: Table) -> Any:
    wanted = cloudwatch._dims_key({d["Name"]: d["Value"] for d in alarm.get("Dimensions", [])})
    own = {key: points for key, points in cloudwatch._metrics.items() if key[2] == wanted}
    return FunctionType(original.__code__, {**vars(cloudwatch), "_metrics": own})(alarm)


@around(iam_actions, "extract_iam_action")
def name_the_action_as_aws_does(
    original: Function, service: str, method: str, *rest: Any, **more: Any
) -> Any:
    action = original(service, method, *rest, **more)
    if action == "lambda:PutFunctionConcurrency" and method == "GET":
        return "lambda:GetFunctionConcurrency"
    return BATCH_ACTIONS.get(action, action)


@around(iam_actions, "dynamodb_resource_arns")
def find_the_table_of_an_insert(original: Function, body: bytes, *rest: Any) -> Any:
    table = re.search(rb'"Statement": "INSERT INTO \\"([\w.-]+)', body or b"")
    if table:
        body = b'{"TableName": "%s"}' % table[1]
    return original(body, *rest)


@around(iam_actions, "dynamodb_service_context")
def let_a_policy_see_an_items_key(original: Function, body: bytes) -> Any:
    request = json.loads(body or b"{}")
    pk = (request.get("Key") or request.get("Item") or {}).get("pk", {}).get("S")
    return original(body) | ({"dynamodb:LeadingKeys": [pk]} if pk else {})


@around(sqs, "handle_request")
async def carry_the_trace_header_with_a_message(
    original: Function, method: str, path: str, headers: Table, body: bytes, query: Table
) -> Any:
    trace = headers.get("x-amzn-trace-id", "")
    if "Root=" in trace and ".SendMessage" in headers.get("x-amz-target", ""):
        request = json.loads(body)
        attribute = {"AWSTraceHeader": {"DataType": "String", "StringValue": trace}}
        for message in request.get("Entries", [request]):
            message.setdefault("MessageSystemAttributes", attribute)
        body = json.dumps(request).encode()
    return await original(method, path, headers, body, query)


@around(iam_actions, "extract_resource_arn")
def end_a_log_groups_arn_with_a_star(original: Function, *arguments: Any, **more: Any) -> Any:
    arn = original(*arguments, **more)
    return f"{arn}:*" if re.fullmatch("arn:aws:logs:.*:log-group:[^:]+", arn or "") else arn


@around(lambda_svc, "_sqs_esm_concurrency")
def read_a_parameter_as_a_number(original: Function, mapping: Table, *rest: Any) -> Any:
    limits = {name: int(value) for name, value in (mapping.get("ScalingConfig") or {}).items()}
    return original({**mapping, "ScalingConfig": limits}, *rest)


# The first API answers at /webhooks/, so that its URLs are short and the same at every start.
_api_ids: list[str] = []


def _long_path(api_id: str) -> str:
    return f"/_aws/execute-api/{api_id}/$default"


def _api_path(api_id: str) -> str:
    return "" if api_id == _api_ids[0] else _long_path(api_id)


_serve = app.app


async def serve_the_first_api_at_the_root(scope: Table, receive: Any, send: Any) -> None:
    if _api_ids and scope.get("path", "").startswith("/webhooks/"):
        prefix = _long_path(_api_ids[0])
        paths = {"path": prefix + scope["path"], "raw_path": prefix.encode() + scope["raw_path"]}
        scope = scope | paths
    await _serve(scope, receive, send)


app.app = serve_the_first_api_at_the_root


@around(provisioners._RESOURCE_HANDLERS["AWS::ApiGatewayV2::Api"], "create")
def give_an_endpoint_that_resolves(original: Function, *arguments: Any) -> Any:
    api_id, attributes = original(*arguments)
    _api_ids.append(api_id)
    endpoint = f"http://{HOST}{_api_path(api_id)}"
    provisioners._apigw_v2._apis[api_id]["apiEndpoint"] = endpoint
    return api_id, {**attributes, "ApiEndpoint": endpoint}


@around(lambda_svc, "_execute_function")
def show_the_url_that_was_called(original: Function, function: Table, event: Any) -> Any:
    context = event.get("requestContext", {}) if isinstance(event, dict) else {}
    if context.get("domainName", "").endswith(".execute-api.localhost"):
        event["rawPath"] = _api_path(context["apiId"]) + event["rawPath"]
        context["domainName"] = HOST
    return original(function, event)


@around(secretsmanager, "_create_secret")
def name_the_first_version_by_its_token(original: Function, request: Table) -> Any:
    reply = original(request)
    token = request.get("ClientRequestToken")
    if token and reply[0] == 200:
        secret = secretsmanager._resolve(request["Name"])[1]
        secret["Versions"] = dict.fromkeys([token], *secret["Versions"].values())
        return secretsmanager.json_response(json.loads(reply[2]) | {"VersionId": token})
    return reply


@around(secretsmanager, "handle_request")
async def keep_rotation_schedules(
    original: Function, method: str, path: str, headers: Table, body: bytes, query: Table
) -> Any:
    """MiniStack's RotateSecret always promotes a copy, and it has no CancelRotateSecret.

    A schedule is stored and described as on AWS, but never runs.
    """
    action = headers.get("x-amz-target", "").rpartition(".")[2]
    request = json.loads(body) if action.endswith(("RotateSecret", "DescribeSecret")) else {}
    secret = secretsmanager._resolve(request["SecretId"])[1] if request else None
    if secret and (action == "CancelRotateSecret" or request.get("RotateImmediately") is False):
        secret["RotationEnabled"] = action == "RotateSecret"
        secret |= {k: request[k] for k in request.keys() & {"RotationRules", "RotationLambdaARN"}}
        secret["LastChangedDate"] = int(time.time())
        return secretsmanager.json_response({"ARN": secret["ARN"], "Name": secret["Name"]})
    return await original(method, path, headers, body, query)


def stop_with_the_parent() -> None:
    """Standard input is a pipe from the parent, and closes even if that is killed outright."""
    while os.read(0, 1):
        pass
    shutil.rmtree(os.environ["TMPDIR"], ignore_errors=True)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    threading.Thread(target=stop_with_the_parent, daemon=True).start()
    app.main()
