"""The receiver that Powertools' documentation leads to, for GitHub alone.

It keeps a copy in S3, as hookgate does. Clients are made once,
the secret is cached, and there is no Tracer, validation or Pydantic.
"""

import hmac
import json
import os
from typing import Any

import boto3
from aws_lambda_powertools import Logger, Metrics
from aws_lambda_powertools.event_handler import APIGatewayHttpResolver
from aws_lambda_powertools.event_handler.exceptions import UnauthorizedError
from aws_lambda_powertools.metrics import MetricUnit
from aws_lambda_powertools.utilities import parameters
from aws_lambda_powertools.utilities.idempotency import (
    DynamoDBPersistenceLayer,
    IdempotencyConfig,
    idempotent_function,
)
from aws_lambda_powertools.utilities.typing import LambdaContext

app, logger, metrics = APIGatewayHttpResolver(), Logger(), Metrics(namespace="baseline")
sqs, s3 = boto3.client("sqs"), boto3.client("s3")
store = DynamoDBPersistenceLayer(os.environ["TABLE_NAME"], key_attr="pk")
config = IdempotencyConfig(event_key_jmespath="id", expires_after_seconds=7 * 86400)


def enqueue(delivery: dict[str, str]) -> dict[str, str]:
    text = json.dumps(delivery)
    sqs.send_message(QueueUrl=os.environ["QUEUE_URL"], MessageBody=text)
    s3.put_object(Bucket=os.environ["BUCKET_NAME"], Key=f"archive/{delivery['id']}", Body=text)
    return {"outcome": "queued"}


enqueue_once = idempotent_function(
    enqueue, data_keyword_argument="delivery", persistence_store=store, config=config
)


@app.post("/webhooks/<source>")
def receive(source: str) -> Any:
    headers, body = app.current_event.headers, app.current_event.decoded_body or ""
    secret = str(parameters.get_secret(os.environ["SECRET_PREFIX"] + source))
    expected = "sha256=" + hmac.new(secret.encode(), body.encode(), "sha256").hexdigest()
    if not hmac.compare_digest(expected, headers.get("x-hub-signature-256", "")):
        metrics.add_metric("Rejected", MetricUnit.Count, 1)
        raise UnauthorizedError("bad signature")
    reply = enqueue_once(delivery={"id": headers["x-github-delivery"], "body": body})
    logger.info("accepted", source=source, delivery_id=headers["x-github-delivery"])
    metrics.add_metric("Accepted", MetricUnit.Count, 1)
    return reply


@logger.inject_lambda_context
@metrics.log_metrics
def handler(event: dict[str, Any], context: LambdaContext) -> dict[str, Any]:
    config.register_lambda_context(context)
    return app.resolve(event, context)
