"""An example consumer to copy. Put your own work in `process`."""

import os
import traceback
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
        message = None
        try:
            message = read_message(record.body)  # fetches a large body from S3
            process_once(key=message.key, message=message)
        except Exception as error:
            # Its kind and its place, but not its text, which may quote the body.
            frames = traceback.extract_tb(error.__traceback__)
            logger.error(
                "failed",
                message_id=record.message_id,
                source=message and message.source,
                key=message and message.key,
                error=type(error).__name__,
                where=[f"{each.filename}:{each.lineno} in {each.name}" for each in frames[-5:]],
            )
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
