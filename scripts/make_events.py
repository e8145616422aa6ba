"""Write events/, signed with the sample secrets. `make generate` runs this."""

import hashlib
import json
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from hookgate.signing.samples import SEED
from hookgate_cli.sending.gateway_event import gateway_event
from testkit.senders import DECLARED, FORM, NOW, OTHER_SEED, SENDERS, declared, deliver
from testkit.senders.keys import apple_chain, certificate_pem
from testkit.world import World

FOLDER = Path(__file__).parents[1] / "events"
SAMPLES = FOLDER.parent / "layers/verifier/hookgate/aws/intake/dry_run_samples.json"
STEPS = ("createSecret", "setSecret", "testSecret", "finishSecret")


def events() -> dict[str, dict[str, Any]]:
    made = {name: gateway_event(name, deliver(name, seed=SEED), NOW) for name in SENDERS | DECLARED}
    form = urlencode({"payload": deliver("github", 2).body}).encode()
    for name, source, request in [
        ("github-base64", "github", deliver("github", 2, seed=SEED, body=form, headers=FORM)),
        ("github-forged", "github", deliver("github", 3, seed=OTHER_SEED)),
        ("stripe-stale", "stripe", deliver("stripe", 2, seed=SEED, now=NOW - 3600)),
    ]:
        made[name] = gateway_event(source, request, NOW)
    arn = "arn:aws:secretsmanager:us-east-1:123456789012:secret:hookgate/hookgate/github-a1B2c3"
    for step in STEPS:
        made[f"rotation/{step}"] = {
            "Step": step,
            "SecretId": arn,
            "ClientRequestToken": "3f1c9a52-6b7e-4d08-9c35-e2a4b6d8f001",
            "RotationToken": "8e0d4c7a-15f3-4b92-a6c8-7d9e0f1a2b34",
        }
    world = World('[sources.stripe]\nscheme = "stripe"\n[routes.invoices]\nto = "bus"')
    world.store("stripe").send("stripe")
    (queued,) = world.aws.queues[world.settings.routing_queue_url].values()
    made["router/delivery"] = {"Records": [_record(queued.body, queued.labels)]}
    return made


def dry_run_samples() -> dict[str, str]:
    root = hashlib.sha256(apple_chain(SEED)[2]).hexdigest()
    return {"certificate": certificate_pem(SEED), "root": root, "sources": declared.SOURCES}


def _record(body: str, labels: dict[str, str]) -> dict[str, Any]:
    return {
        "messageId": "5d2f8c1a-7b3e-4f60-9a48-c1e7d3b5f902",
        "receiptHandle": "a-receipt-handle",
        "body": body,
        "attributes": {"ApproximateReceiveCount": "1", "SentTimestamp": str(NOW * 1000)},
        "messageAttributes": {
            k: {"stringValue": v, "dataType": "String"} for k, v in labels.items()
        },
        "eventSource": "aws:sqs",
        "eventSourceARN": "arn:aws:sqs:us-east-1:123456789012:hookgate-RoutingQueue",
        "awsRegion": "us-east-1",
    }


if __name__ == "__main__":
    SAMPLES.write_text(json.dumps(dry_run_samples(), indent=2) + "\n")
    for name, event in events().items():
        path = FOLDER / f"{name}.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(event, indent=2) + "\n")
