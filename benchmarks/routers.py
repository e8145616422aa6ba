"""The built router beside a bare urllib3 pool, in batches of ten."""

import json
import shutil
import time
import uuid
from pathlib import Path
from statistics import median

from benchmarks.endpoint import ROUTE_SECRET, Endpoint, running_endpoint
from benchmarks.receivers import HERE, ROUNDS, json_body, started
from hookgate.aws import Message
from hookgate.aws.storage.message import whole_envelope

BATCH, WARM_BATCHES = 10, 30


def batch() -> bytes:
    records = []
    for _ in range(BATCH):
        name, headers = uuid.uuid4().hex, {"content-type": "application/json"}
        facts = ("github", name, "push", "2026-01-01T00:00:00.000Z", "POST", None)
        message = Message(name * 2, *facts, headers, json_body(8192))
        sent = {"ApproximateReceiveCount": "1", "SentTimestamp": str(int(time.time() * 1000))}
        record = {"messageId": name, "body": whole_envelope(message), "attributes": sent}
        records.append({**record, "messageAttributes": {"route": {"stringValue": "app"}}})
    return json.dumps({"Records": records}).encode() + b"\n"


def one_round(
    arguments: list[str | Path], endpoint: Endpoint, sources: Path
) -> tuple[float, float]:
    """Milliseconds of CPU in the handler: for the first batch, and for one warm delivery."""
    env = {"SOURCES_FILE": str(sources), "ROUTE_TABLE_NAME": "routes"}
    env |= {"APP_URL": f"{endpoint.url}/app", "ROUTE_SECRET": ROUTE_SECRET}
    endpoint.forwarded = endpoint.recorded = 0
    took = []
    with started(arguments, endpoint, **env) as function:
        for _ in range(1 + WARM_BATCHES):
            function.invoke(batch())
            took.append(function.cpu_in_handler * 1000)
    expected = BATCH * len(took)
    if endpoint.forwarded != expected or (
        arguments[0] == "router" and endpoint.recorded != expected
    ):
        raise RuntimeError(f"{arguments[0]} did not forward and record each delivery once")
    return took[0], median(took[1:]) / BATCH


def report(folder: Path, built: Path, baselines_cold_start: float) -> None:
    bare, sources = folder / "bare", folder / "routes.toml"
    bare.mkdir()
    shutil.copy(HERE / "bare_router.py", bare)
    router: list[str | Path] = ["router", built / "RouterFunction", built / "VerifierLayer/python"]
    with running_endpoint(folder) as endpoint:
        sources.write_text(f'builtin_sources = true\nroutes.app.to = "{endpoint.url}/app"')
        rounds = [
            (
                one_round(router, endpoint, sources),
                one_round(["bare_router", bare], endpoint, sources),
            )
            for _ in range(ROUNDS)
        ]
    first, warm = (median(ours[n] for ours, _ in rounds) for n in (0, 1))
    print(f"\nRouter, a warm delivery: {warm:.2f} ms of CPU,", end=" ")
    print(f"{median(ours[1] / theirs[1] for ours, theirs in rounds):.2f} x the bare pool's")
    print(f"Router, the first batch in the handler: {first:.0f} ms,", end=" ")
    print(f"{first / baselines_cold_start:.2f} x the baseline's cold start")
