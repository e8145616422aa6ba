"""A consumer of hookgate's queue. Put your own work in the functions that HANDLERS names."""

import os
import traceback
from collections.abc import Callable, Sequence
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


def invoice_paid(message: Message) -> None:
    """An example. `message.body` is the bytes that Stripe signed, so use json.loads on it."""
    logger.info("an invoice was paid", event_id=message.delivery_id)


# For each source and event type, the function that does the work. If it raises, the message is
# tried again, and after five tries it goes to the dead-letter queue.
HANDLERS: dict[tuple[str, str | None], Callable[[Message], None]] = {
    ("stripe", "invoice.paid"): invoice_paid,
}


def process(message: Message) -> None:
    """Runs once for each delivery. One that no handler takes is logged, and leaves the queue."""
    # Some senders put a batch of events in one body. Each function is then called once, with all.
    types: Sequence[str | None] = message.event_type.split(",") if message.event_type else [None]
    wanted = [(message.source, each) for each in types]
    functions = dict.fromkeys(HANDLERS[each] for each in wanted if each in HANDLERS)
    for work in functions:
        work(message)
    logger.info("processed", handled=bool(functions), size=len(message.body))


@logger.inject_lambda_context(log_event=False)  # the event holds the bodies
def handler(event: dict[str, Any], context: LambdaContext) -> PartialItemFailureResponse:
    config, _ = _idempotent(os.environ["TABLE_NAME"])
    config.register_lambda_context(context)  # so that a timeout does not leave a key locked
    if any(each.get("eventSourceARN", "").endswith(".fifo") for each in event["Records"]):
        # After a failure, hold back the rest of that message's group, to keep their order.
        processor: BatchProcessor = SqsFifoPartialProcessor(skip_group_on_error=True)
    else:
        processor = BatchProcessor(EventType.SQS)
    processor.raise_on_entire_batch_failure = False
    return process_partial_response(event, _take, processor, context)


def _take(record: SQSRecord) -> None:
    logger.append_keys(message_id=record.message_id)
    try:
        message = read_message(record.body)  # fetches a large body from S3
        logger.append_keys(source=message.source, event_type=message.event_type, key=message.key)
        if message.is_test:
            logger.info("skipped a test")
            return
        _, process_once = _idempotent(os.environ["TABLE_NAME"])
        process_once(key=message.key, message=message)
    except Exception as error:
        # Its kind and its place, but not its text, which may quote the body.
        frames = traceback.extract_tb(error.__traceback__)[-5:]
        where = [f"{each.filename}:{each.lineno} in {each.name}" for each in frames]
        logger.error("failed", error=type(error).__name__, where=where)
        raise
    finally:
        logger.remove_keys(["message_id", "source", "event_type", "key"])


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
