// A consumer of hookgate's queue. Put your own work in the functions that `handlers` names.

import {
  BatchProcessor,
  EventType,
  SqsFifoPartialProcessorAsync,
  processPartialResponse,
} from "@aws-lambda-powertools/batch";
import { IdempotencyConfig, makeIdempotent } from "@aws-lambda-powertools/idempotency";
import { DynamoDBPersistenceLayer } from "@aws-lambda-powertools/idempotency/dynamodb";
import { Logger } from "@aws-lambda-powertools/logger";
import { readMessage } from "./message.js";

const logger = new Logger();

// An example. `message.body` is the bytes that Stripe signed, so use JSON.parse on it.
async function invoicePaid(message) {
  logger.info("an invoice was paid", { event_id: message.delivery_id });
}

// For each source and event type, the function that does the work. If it throws, the message is
// tried again, and after five tries it goes to the dead-letter queue.
export const handlers = new Map([
  ["stripe invoice.paid", invoicePaid],
]);

// Runs once for each delivery. One that no handler takes is logged, and leaves the queue.
async function processMessage(key, message) {
  // Some senders put a batch of events in one body. Each function is then called once, with all.
  const types = String(message.event_type).split(",");
  const functions = new Set(types.map((type) => handlers.get(`${message.source} ${type}`)).filter(Boolean));
  for (const work of functions) await work(message);
  logger.info("processed", { handled: functions.size > 0, size: message.body.length });
}

// The queue is at-least-once. Copies carry the same key, so the work runs once for each.
const config = new IdempotencyConfig({ expiresAfterSeconds: 30 * 86400 });
const processOnce = makeIdempotent(processMessage, {
  config,
  keyPrefix: "consumer",
  persistenceStore: new DynamoDBPersistenceLayer({
    tableName: process.env.TABLE_NAME,
    keyAttr: "pk",
    expiryAttr: "expires_at",
  }),
});

export async function handler(event, context) {
  logger.addContext(context);
  const options = { context, throwOnFullBatchFailure: false };
  const takeRecord = (record) => take(record, context);
  if (event.Records.some((record) => record.eventSourceARN.endsWith(".fifo"))) {
    // After a failure, hold back the rest of that message's group, to keep their order.
    const processor = new SqsFifoPartialProcessorAsync();
    return processPartialResponse(event, takeRecord, processor, { ...options, skipGroupOnError: true });
  }
  // One at a time, so that each log line has its own delivery's key.
  const processor = new BatchProcessor(EventType.SQS);
  return processPartialResponse(event, takeRecord, processor, { ...options, processInParallel: false });
}

async function take(record, context) {
  logger.appendKeys({ message_id: record.messageId });
  try {
    const message = await readMessage(record.body); // fetches a large body from S3
    logger.appendKeys({ source: message.source, event_type: message.event_type, key: message.key });
    if (message.is_test) {
      logger.info("skipped a test");
      return;
    }
    config.registerLambdaContext(context); // so that a timeout does not leave a key locked
    await processOnce(message.key, message);
  } catch (error) {
    logger.error("failed", { error: error?.name, where: placesOf(error) });
    throw error;
  } finally {
    logger.resetKeys();
  }
}

// Where it was thrown. Not the error's text, which may quote the body.
function placesOf(error) {
  if (!(error instanceof Error)) return [];
  const frames = error.stack.split("\n").slice(error.message.split("\n").length);
  return frames.slice(0, 5).map((frame) => frame.trim());
}
