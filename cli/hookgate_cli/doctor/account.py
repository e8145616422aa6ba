"""What only a real account can show: its limits, and whether anyone is listening."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from hookgate_cli.doctor.findings import Check, Finding
from hookgate_cli.stack import Stack

ENOUGH_CONCURRENCY = 50


def concurrency(stack: Stack) -> Iterator[Finding]:
    limits = stack.client("lambda").get_account_settings()["AccountLimit"]
    free = limits.get("UnreservedConcurrentExecutions", limits["ConcurrentExecutions"])
    detail = f"Lambda may run {free} functions at once in this Region."
    if free >= ENOUGH_CONCURRENCY:
        yield Finding("concurrency", "pass", detail)
    else:
        remedy = (
            "A burst would be refused. In Service Quotas, raise Lambda's concurrent executions."
        )
        yield Finding("concurrency", "warn", detail, remedy)


def subscription(stack: Stack) -> Iterator[Finding]:
    pages = stack.client("sns").get_paginator("list_subscriptions_by_topic")
    found = list(pages.paginate(TopicArn=stack.outputs["TopicArn"]).search("Subscriptions[]"))
    confirmed = [each for each in found if each["SubscriptionArn"].startswith("arn:")]
    # Only an email address is shown: another kind of endpoint may hold a token.
    waiting = [
        each["Endpoint"] if each["Protocol"] == "email" else f"An {each['Protocol']} endpoint"
        for each in found
        if each["SubscriptionArn"] == "PendingConfirmation"
    ]
    for who in waiting:
        remedy = "Open the link in the message from AWS Notifications, which may be in spam."
        yield Finding("subscription", "warn", f"{who} has not confirmed, so gets no alarm.", remedy)
    if confirmed:
        yield Finding("subscription", "pass", f"Confirmed subscribers to alarms: {len(confirmed)}.")
    elif not waiting:
        remedy = "Deploy with AlarmEmail, or subscribe to the stack's TopicArn."
        yield Finding("subscription", "warn", "Nobody is subscribed to the alarms.", remedy)


def alarms(stack: Stack) -> Iterator[Finding]:
    pages = stack.client("cloudformation").get_paginator("list_stack_resources")
    names = {
        each["PhysicalResourceId"]: each["LogicalResourceId"]
        for each in pages.paginate(StackName=stack.name).search("StackResourceSummaries[]")
        if each["ResourceType"] == "AWS::CloudWatch::Alarm" and each.get("PhysicalResourceId")
    }
    found = stack.client("cloudwatch").describe_alarms(AlarmNames=list(names))["MetricAlarms"]
    firing = [each for each in found if each["StateValue"] == "ALARM"]
    for each in firing:
        detail = f"{names[each['AlarmName']]} is firing."
        yield Finding("alarms", "fail", detail, each.get("AlarmDescription", "See docs/alarms.md."))
    if not firing:
        yield Finding("alarms", "pass", f"None of the {len(found)} alarms is firing.")


def reader(stack: Stack) -> Iterator[Finding]:
    arn = stack.outputs["QueueArn"]
    mappings = stack.client("lambda").list_event_source_mappings(EventSourceArn=arn)
    if any(each["State"] == "Enabled" for each in mappings["EventSourceMappings"]):
        yield Finding("reader", "pass", "A Lambda function reads the queue.")
    elif _was_polled(stack, arn.rpartition(":")[2]):
        yield Finding("reader", "pass", "Something has polled the queue in the last hour.")
    else:
        remedy = "Attach a consumer (docs/messages.md). Messages wait 10 days, then expire."
        yield Finding("reader", "warn", "Nothing has read the queue in the last hour.", remedy)


def _was_polled(stack: Stack, queue: str) -> bool:
    now = datetime.now(UTC)
    return any(
        point["Sum"]
        for metric in ("NumberOfEmptyReceives", "NumberOfMessagesReceived")
        for point in stack.client("cloudwatch").get_metric_statistics(
            Namespace="AWS/SQS",
            MetricName=metric,
            Dimensions=[{"Name": "QueueName", "Value": queue}],
            StartTime=now - timedelta(hours=1),
            EndTime=now,
            Period=300,
            Statistics=["Sum"],
        )["Datapoints"]
    )


CHECKS: dict[str, Check] = {
    each.__name__: each for each in (concurrency, subscription, alarms, reader)
}
