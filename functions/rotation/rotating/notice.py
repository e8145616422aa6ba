"""The notice that asks a person to paste a new secret in. It says where the value is, no more."""

from typing import TYPE_CHECKING

from hookgate.aws.runtime.settings import Settings
from hookgate.config.sources import Source

if TYPE_CHECKING:
    from mypy_boto3_sns import SNSClient

_TEXT = """\
A new secret is staged for the webhook source '{source}'.
The receiver accepts both it and the current one, so there is no hurry and no outage.

1. Read it, with either command:

     hookgate secret show {source} --pending --stack {stack} --region {region}

     aws secretsmanager get-secret-value --region {region} --secret-id {secret} \\
       --version-id {version} --query SecretString --output text

   If the value is JSON, the secret is its "secret" field.
2. Enter it in the sender's webhook settings.
3. Have the sender send a test delivery.
4. Watch the first real deliveries: hookgate tail {source} --stack {stack} --region {region}

Within 15 minutes of the first delivery under the new secret, it becomes the current one.
The old one then stays valid for {overlap} seconds. If three days pass first, an alarm fires.
"""


def publish_notice(sns: "SNSClient", settings: Settings, source: Source, version: str) -> None:
    text = _TEXT.format(
        source=source.name,
        secret=settings.secret_prefix + source.name,
        stack=settings.secret_prefix.strip("/").rpartition("/")[2],
        region=sns.meta.region_name,
        version=version,
        overlap=source.overlap_seconds,
    )
    subject = f"hookgate: new secret for {source.name}"
    sns.publish(TopicArn=settings.topic_arn, Subject=subject, Message=text)
