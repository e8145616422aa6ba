"""An example consumer to copy. Put your own work in `process`."""

import os
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from aws_lambda_powertools import Logger
from aws_lambda_powertools.utilities.batch import (
    BatchProcessor,
    EventType,
    SqsFifoPartialProcessor,
    process_partial_response,
)
from aws_lambda_powertools.utilities.batch.types import PartialItemFailureResponse
from aws_lambda_powertools.utilities.data_classes.sqs_event import SQSRecord
from aws_lambda_powertools.utilities.idempotency import (
    DynamoDBPersistenceLayer,
    IdempotencyConfig,
    idempotent_function,
)
from aws_lambda_powertools.utilities.typing import LambdaContext

from hookgate.aws import Message, read_message

logger = Logger()


def process(message: Message) -> None:
    """Your work. Raise to have the message retried, and in the end dead-lettered."""
    logger.info("processed", source=message.source, key=message.key, size=len(message.body))


def handler(event: dict[str, Any], context: LambdaContext) -> PartialItemFailureResponse:
    config, process_once = _idempotent(os.environ["TABLE_NAME"])
    config.register_lambda_context(context)  # so that a timeout does not leave a key locked

    def handle(record: SQSRecord) -> None:
        try:
            message = read_message(record.body)  # fetches a large body from S3
            process_once(key=message.key, message=message)
        except Exception as error:
            # The kind alone: an exception's text may quote the body.
            logger.error("failed", message_id=record.message_id, error=type(error).__name__)
            raise

    if any(each.get("eventSourceARN", "").endswith(".fifo") for each in event["Records"]):
        # After a failure, hold back the rest of that source's messages, to keep their order.
        processor: BatchProcessor = SqsFifoPartialProcessor(skip_group_on_error=True)
    else:
        processor = BatchProcessor(EventType.SQS)
    processor.raise_on_entire_batch_failure = False
    return process_partial_response(event, handle, processor, context)


@lru_cache(maxsize=1)
def _idempotent(table: str) -> tuple[IdempotencyConfig, Callable[..., None]]:
    """The queue is at-least-once. Copies carry the same key, so the work runs once for each."""
    config = IdempotencyConfig(expires_after_seconds=30 * 86400)
    store = DynamoDBPersistenceLayer(table, key_attr="pk", expiry_attr="expires_at")

    def process_keyed(key: str, message: Message) -> None:
        process(message)

    once = idempotent_function(
        data_keyword_argument="key", persistence_store=store, config=config, key_prefix="consumer"
    )
    return config, once(process_keyed)
