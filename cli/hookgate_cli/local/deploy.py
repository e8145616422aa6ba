"""Deploy a build to the emulator, with the uploads and the change set that `sam deploy` makes."""

import hashlib
import io
import json
import platform
import uuid
import zipfile
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from botocore.exceptions import WaiterError
from samtranslator.yaml_helper import yaml_parse

from hookgate.errors import suggest
from hookgate_cli.local.emulator import Emulator, LocalStackError

ARCHITECTURE = "arm64" if platform.machine() in ("arm64", "aarch64") else "x86_64"
CAPABILITIES = ("CAPABILITY_IAM", "CAPABILITY_AUTO_EXPAND")  # the second for a nested stack
ARTIFACTS = "sam-artifacts"  # the bucket to which code is uploaded
SOURCES = "python/sources.toml"  # in the layer
_WAIT = {"Delay": 0.05, "MaxAttempts": 2400}


def deploy(
    emulator: Emulator, built: Path, name: str, sources: str | None, parameters: Mapping[str, str]
) -> dict[str, str]:
    """Create or update the stack, and return its outputs. `sources` replaces sources.toml."""
    template = yaml_parse((built / "template.yaml").read_text("utf-8"))
    declared = template["Parameters"]
    for given_name in sorted(parameters):
        if given_name not in declared:
            hint = suggest(given_name, declared)
            raise LocalStackError(f"the template has no parameter {given_name}{hint}")
    emulator.client("s3").create_bucket(Bucket=ARTIFACTS)
    for resource in template["Resources"].values():
        properties = resource.get("Properties", {})
        if "CodeUri" in properties:
            code = _zipped(built / properties["CodeUri"])
            properties["CodeUri"] = f"s3://{ARTIFACTS}/{_upload(emulator, code)}"
        if "ContentUri" in properties:
            layer = _layer(built / properties["ContentUri"], sources)
            properties["ContentUri"] = f"s3://{ARTIFACTS}/{_upload(emulator, layer)}"
    key = _upload(emulator, json.dumps(template).encode())
    template_url = f"{emulator.endpoint}/{ARTIFACTS}/{key}"
    given = {"Architecture": ARCHITECTURE} if "Architecture" in declared else {}
    _apply(emulator.client("cloudformation"), name, template_url, {**given, **parameters}, declared)
    return outputs_of(emulator, name)


def outputs_of(emulator: Emulator, name: str) -> dict[str, str]:
    (stack,) = emulator.client("cloudformation").describe_stacks(StackName=name)["Stacks"]
    return {each["OutputKey"]: each["OutputValue"] for each in stack.get("Outputs", [])}


def _zipped(folder: Path) -> bytes:
    """All but sources.toml, and not compressed."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", strict_timestamps=False) as archive:
        for path in sorted(folder.rglob("*")):
            if path.is_file() and path != folder / SOURCES:
                archive.write(path, path.relative_to(folder))
    return data.getvalue()


_zipped_layer = lru_cache(maxsize=2)(_zipped)


def _layer(folder: Path, sources: str | None) -> bytes:
    if sources is None:
        sources = (folder / SOURCES).read_text("utf-8")
    data = io.BytesIO(_zipped_layer(folder))
    with zipfile.ZipFile(data, "a") as archive:
        archive.writestr(zipfile.ZipInfo(SOURCES), sources)
    return data.getvalue()


def _upload(emulator: Emulator, data: bytes) -> str:
    """Named by its content, as SAM does it, so that only changed code counts as a change."""
    s3 = emulator.client("s3")
    key = hashlib.sha256(data).hexdigest()
    if not s3.list_objects_v2(Bucket=ARTIFACTS, Prefix=key)["KeyCount"]:
        s3.put_object(Bucket=ARTIFACTS, Key=key, Body=data)
    return key


def _apply(
    client: Any, name: str, template_url: str, given: Mapping[str, str], declared: Collection[str]
) -> None:
    stacks = {each["StackName"]: each for each in client.describe_stacks()["Stacks"]}
    kind = "update" if name in stacks else "create"
    parameters: list[dict[str, object]] = [
        {"ParameterKey": key, "ParameterValue": value} for key, value in given.items()
    ]
    # As with SAM, any other parameter keeps its value, even if that was an older release's default.
    for each in stacks.get(name, {}).get("Parameters", ()):
        key = each["ParameterKey"]
        if key in declared and key not in given:
            parameters.append({"ParameterKey": key, "UsePreviousValue": True})
    change_set = {"StackName": name, "ChangeSetName": f"local-{uuid.uuid4()}"}
    client.create_change_set(
        **change_set,
        ChangeSetType=kind.upper(),
        TemplateURL=template_url,
        Capabilities=CAPABILITIES,
        Parameters=parameters,
    )
    try:
        client.get_waiter("change_set_create_complete").wait(**change_set, WaiterConfig=_WAIT)
    except WaiterError as error:
        reason = dict(error.last_response).get("StatusReason")
        raise LocalStackError(f"no change set for '{name}': {reason}") from None
    client.execute_change_set(**change_set)
    try:
        client.get_waiter(f"stack_{kind}_complete").wait(StackName=name, WaiterConfig=_WAIT)
    except WaiterError:
        reasons = "; ".join(_failures(client, name))
        raise LocalStackError(f"'{name}' did not deploy: {reasons}") from None


def _failures(client: Any, name: str) -> Iterator[str]:
    for event in client.describe_stack_events(StackName=name)["StackEvents"]:
        if event["ResourceStatus"].endswith("FAILED"):
            yield f"{event['LogicalResourceId']}: {event.get('ResourceStatusReason')}"
