"""The least that any receiver on the SDK can cost: an HMAC and four botocore calls, no more."""

import hmac
import os
from typing import Any

import botocore.session
from botocore.exceptions import ClientError

session: Any = botocore.session.get_session()
dynamodb, sqs, s3, secrets = map(session.create_client, ("dynamodb", "sqs", "s3", "secretsmanager"))
key = secrets.get_secret_value(SecretId="github")["SecretString"].encode()


def handler(event: dict[str, Any], context: object) -> dict[str, int]:
    expected = "sha256=" + hmac.new(key, event["body"].encode(), "sha256").hexdigest()
    if not hmac.compare_digest(expected, event["headers"]["x-hub-signature-256"]):
        return {"statusCode": 401}
    item = {"pk": {"S": event["headers"]["x-github-delivery"]}}
    try:
        dynamodb.put_item(
            TableName="table", Item=item, ConditionExpression="attribute_not_exists(pk)"
        )
    except ClientError:
        return {"statusCode": 200}
    sqs.send_message(QueueUrl=os.environ["QUEUE_URL"], MessageBody=event["body"])
    s3.put_object(Bucket="bucket", Key=item["pk"]["S"], Body=event["body"])
    dynamodb.put_item(TableName="table", Item=item)
    return {"statusCode": 200}
