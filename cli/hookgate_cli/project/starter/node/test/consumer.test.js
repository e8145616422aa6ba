import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { afterEach, beforeEach, mock, test } from "node:test";
import * as dynamodb from "@aws-sdk/client-dynamodb";

process.env.TABLE_NAME = "handled";
const { handler, handlers } = await import("../src/consumer.js");

const INVOICE_PAID = "stripe invoice.paid";
const realHandler = handlers.get(INVOICE_PAID);
const context = {
  functionName: "consumer",
  awsRequestId: "test",
  getRemainingTimeInMillis: () => 30_000,
};

// A table in memory. No test reaches AWS.
beforeEach(() => {
  const items = new Map();
  mock.method(dynamodb.DynamoDBClient.prototype, "send", async (command) => {
    const { Item, Key, ExpressionAttributeValues } = command.input;
    const key = (Item ?? Key).pk.S;
    if (command instanceof dynamodb.PutItemCommand) {
      if (items.has(key)) throw new dynamodb.ConditionalCheckFailedException({ Item: items.get(key) });
      items.set(key, Item);
    }
    if (command instanceof dynamodb.UpdateItemCommand) items.get(key).status = ExpressionAttributeValues[":status"];
    if (command instanceof dynamodb.DeleteItemCommand) items.delete(key);
    return { Item: items.get(key) };
  });
});

afterEach(() => {
  mock.restoreAll();
  handlers.set(INVOICE_PAID, realHandler);
});

function fixture(name) {
  return JSON.parse(readFileSync(new URL(`../events/${name}.json`, import.meta.url)));
}

async function failures(event) {
  const { batchItemFailures } = await handler(event, context);
  return batchItemFailures.map((each) => each.itemIdentifier);
}

function recordWhatIsHandled() {
  const handled = [];
  handlers.set(INVOICE_PAID, async (message) => handled.push(JSON.parse(message.body).type));
  return handled;
}

test("a paid invoice is handled", async () => {
  assert.deepEqual(await failures(fixture("invoice-paid")), []);
});

test("a repeat is handled once", async () => {
  const handled = recordWhatIsHandled();
  assert.deepEqual(await failures(fixture("invoice-paid")), []);
  assert.deepEqual(await failures(fixture("invoice-paid")), []);
  assert.deepEqual(handled, ["invoice.paid"]);
});

test("a test delivery is skipped", async () => {
  const handled = recordWhatIsHandled();
  const event = fixture("invoice-paid");
  const message = JSON.parse(event.Records[0].body);
  message.headers["x-hookgate-test"] = "1";
  event.Records[0].body = JSON.stringify(message);
  assert.deepEqual(await failures(event), []);
  assert.deepEqual(handled, []);
});

test("a failure is reported and can be tried again", async () => {
  const event = fixture("invoice-paid");
  handlers.set(INVOICE_PAID, () => Promise.reject(new Error()));
  assert.deepEqual(await failures(event), [event.Records[0].messageId]);
  const handled = recordWhatIsHandled();
  assert.deepEqual(await failures(event), []);
  assert.deepEqual(handled, ["invoice.paid"]);
});
