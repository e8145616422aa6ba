"""Deploy a build to the emulator without SAM CLI, which takes seconds to start and to compress.

This makes the same uploads and the same change set. A test that is about `sam deploy` itself calls
`Emulator.deploy` instead.
"""

import hashlib
import io
import json
import uuid
import zipfile
from functools import lru_cache

import pytest
from botocore.exceptions import WaiterError
from samtranslator.yaml_helper import yaml_parse

from scripts.local_stack import ARCHITECTURE, ARTIFACTS, CAPABILITIES

SOURCES = "python/sources.toml"
WAIT = {"Delay": 0.05, "MaxAttempts": 2400}


def deploy(emulator, built, name="hookgate", sources=None, **parameters):
    """Creates the stack, or updates it. `sources` replaces the text of the build's sources.toml."""
    emulator.client("s3").create_bucket(Bucket=ARTIFACTS)
    template = yaml_parse((built / "template.yaml").read_text())
    if unknown := parameters.keys() - template["Parameters"].keys():
        pytest.fail(f"the template has no parameter {', '.join(unknown)}")
    for resource in template["Resources"].values():
        properties = resource.get("Properties", {})
        if "CodeUri" in properties:
            code = _zipped(built / properties["CodeUri"])
            properties["CodeUri"] = f"s3://{ARTIFACTS}/{_upload(emulator, code)}"
        if "ContentUri" in properties:
            layer = _layer(built / properties["ContentUri"], sources)
            properties["ContentUri"] = f"s3://{ARTIFACTS}/{_upload(emulator, layer)}"
    key = _upload(emulator, json.dumps(template).encode())
    url = f"{emulator.endpoint}/{ARTIFACTS}/{key}"
    given = {"Architecture": ARCHITECTURE, **parameters}
    _apply(emulator, name, url, given, declared=template["Parameters"])
    return emulator.stack(name, built)


def _zipped(folder):
    """All but sources.toml, and not compressed."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for path in sorted(folder.rglob("*")):
            if path.is_file() and path != folder / SOURCES:
                archive.write(path, path.relative_to(folder))
    return data.getvalue()


_zipped_layer = lru_cache(maxsize=2)(_zipped)


def _layer(folder, sources):
    if sources is None:
        sources = (folder / SOURCES).read_text()
    data = io.BytesIO(_zipped_layer(folder))
    with zipfile.ZipFile(data, "a") as archive:
        archive.writestr(zipfile.ZipInfo(SOURCES), sources)
    return data.getvalue()


def _upload(emulator, data):
    """Named by its content, as SAM does it, so that only changed code counts as a change."""
    s3, key = emulator.client("s3"), hashlib.sha256(data).hexdigest()
    if not s3.list_objects_v2(Bucket=ARTIFACTS, Prefix=key)["KeyCount"]:
        s3.put_object(Bucket=ARTIFACTS, Key=key, Body=data)
    return key


def _apply(emulator, name, template_url, given, declared):
    client = emulator.client("cloudformation")
    stacks = {each["StackName"]: each for each in client.describe_stacks()["Stacks"]}
    kind = "update" if name in stacks else "create"
    parameters = [{"ParameterKey": k, "ParameterValue": v} for k, v in given.items()]
    # As with SAM, any other parameter keeps its value, even if that was an older release's default.
    for each in stacks.get(name, {}).get("Parameters", ()):
        key = each["ParameterKey"]
        if key in declared and key not in given:
            parameters.append({"ParameterKey": key, "UsePreviousValue": True})
    change_set = {"StackName": name, "ChangeSetName": f"test-{uuid.uuid4()}"}
    client.create_change_set(
        **change_set,
        ChangeSetType=kind.upper(),
        TemplateURL=template_url,
        Capabilities=CAPABILITIES,
        Parameters=parameters,
    )
    try:
        client.get_waiter("change_set_create_complete").wait(**change_set, WaiterConfig=WAIT)
    except WaiterError as error:
        pytest.fail(f"no change set for '{name}': {error.last_response.get('StatusReason')}")
    client.execute_change_set(**change_set)
    try:
        client.get_waiter(f"stack_{kind}_complete").wait(StackName=name, WaiterConfig=WAIT)
    except WaiterError:
        pytest.fail(f"'{name}' did not deploy:\n" + "\n".join(_failures(client, name)))


def _failures(client, name):
    for event in client.describe_stack_events(StackName=name)["StackEvents"]:
        if event["ResourceStatus"].endswith("FAILED"):
            yield f"{event['LogicalResourceId']}: {event.get('ResourceStatusReason')}"
