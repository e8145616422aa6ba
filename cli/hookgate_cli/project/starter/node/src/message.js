// Open a message from hookgate's queue. message.schema.json describes its fields.

import { createHash } from "node:crypto";
import { GetObjectCommand, S3Client } from "@aws-sdk/client-s3";

const s3 = new S3Client();

// Gives the message's fields, with `body` as a Buffer of the bytes that the sender signed.
export async function readMessage(text) {
  const message = JSON.parse(text);
  if (message.version !== 1) throw new TypeError("not a hookgate message of version 1");
  return { ...message, body: await bodyOf(message), is_test: "x-hookgate-test" in message.headers };
}

async function bodyOf(message) {
  switch (message.body_encoding) {
    case "utf-8":
      return Buffer.from(message.body, "utf-8");
    case "base64":
      return Buffer.from(message.body, "base64");
    case "s3":
      return fetchBody(message.s3);
    default:
      throw new TypeError("the message's body_encoding is unknown");
  }
}

async function fetchBody({ bucket, key, sha256 }) {
  const found = await s3.send(new GetObjectCommand({ Bucket: bucket, Key: key }));
  const body = Buffer.from(await found.Body.transformToByteArray());
  if (createHash("sha256").update(body).digest("hex") !== sha256) {
    throw new Error("the body in S3 is not the one that was queued");
  }
  return body;
}
