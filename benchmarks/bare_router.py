"""The least that forwarding can cost: sign by Standard Webhooks, and post from a urllib3 pool."""

import base64
import hmac
import json
import os
import time
from typing import Any

import urllib3

pool = urllib3.PoolManager(ca_certs=os.environ["SSL_CERT_FILE"])
key = base64.b64decode(os.environ["ROUTE_SECRET"].removeprefix("whsec_"))


def handler(event: dict[str, Any], context: object) -> dict[str, list[str]]:
    failures = []
    for record in event["Records"]:
        message, now = json.loads(record["body"]), str(int(time.time()))
        body = message["body"].encode()
        digest = hmac.digest(key, f"{message['key']}.{now}.".encode() + body, "sha256")
        headers = {"webhook-id": message["key"], "webhook-timestamp": now}
        headers["webhook-signature"] = f"v1,{base64.b64encode(digest).decode()}"
        if pool.request("POST", os.environ["APP_URL"], body=body, headers=headers).status != 200:
            failures.append(record["messageId"])
    return {"batchItemFailures": failures}
