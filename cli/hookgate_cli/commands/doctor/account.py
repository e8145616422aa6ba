"""What only a real account can show: its limits, and whether anyone is listening."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from hookgate_cli.commands.doctor.findings import Check, Finding
from hookgate_cli.deployed.stack import Stack

ENOUGH_CONCURRENCY = 50


def resources(stack: Stack) -> Iterator[Finding]:
    """Each call fails, naming the cause, if the resource was deleted behind the stack's back."""
    for queue in ("QueueUrl", "DeadLetterQueueUrl"):
        stack.depth(queue)
    stack.client("dynamodb").describe_table(TableName=stack.outputs["TableName"])
    stack.client("s3").list_objects_v2(Bucket=stack.outputs["BucketName"], MaxKeys=1)
    yield Finding("resources", "pass", "The queues, the table and the bucket answer.")


def concurrency(stack: Stack) -> Iterator[Finding]:
    receiver = stack.resources("AWS::Lambda::Function")["ReceiverFunction"]
    found = stack.client("lambda").get_function_concurrency(FunctionName=receiver)
    reserved = found.get("ReservedConcurrentExecutions")
    if reserved is not None:
        detail = f"The receiver's reserved concurrency lets {reserved} run at once."
        if reserved >= ENOUGH_CONCURRENCY:
            yield Finding("concurrency", "pass", detail)
        else:
            remedy = "Raise or remove it, in the function's configuration."
            yield Finding("concurrency", "warn" if reserved else "fail", detail, remedy)
        return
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
    names = {name: ours for ours, name in stack.resources("AWS::CloudWatch::Alarm").items()}
    found = stack.client("cloudwatch").describe_alarms(AlarmNames=list(names))["MetricAlarms"]
    firing = [each for each in found if each["StateValue"] == "ALARM"]
    for each in firing:
        detail = f"{names[each['AlarmName']]} is firing."
        yield Finding(
            "alarms", "fail", detail, each.get("AlarmDescription", "See: hookgate docs alarms")
        )
    gone = [names[name] for name in names.keys() - {each["AlarmName"] for each in found}]
    if gone:
        remedy = "Take them out of the template and deploy, then put them back and deploy again."
        yield Finding("alarms", "fail", f"These were deleted: {', '.join(sorted(gone))}.", remedy)
    elif not firing:
        yield Finding("alarms", "pass", f"None of the {len(found)} alarms is firing.")


def parked(stack: Stack) -> Iterator[Finding]:
    count, since = stack.parked()
    if not count:
        yield Finding("parked", "pass", "No delivery is parked.")
        return
    minutes = int(datetime.now(UTC).timestamp() - (since or 0)) // 60
    detail = f"Parked in S3: {count}, the oldest for {minutes} min."
    remedy = "They are safe. If they stay while SQS is up, read UnparkFunction's log."
    yield Finding("parked", "fail" if minutes >= 5 else "warn", detail, remedy)


def archive(stack: Stack) -> Iterator[Finding]:
    if not (stack.sources.archives and stack.release.has_archive_queue):
        return
    waiting = stack.depth("ArchiveQueueUrl")
    if waiting:
        remedy = (
            "They are safe for 14 days. If they stay while S3 is up, read UnparkFunction's log."
        )
        yield Finding("archive", "warn", f"Copies that wait to be archived: {waiting}.", remedy)
    else:
        yield Finding("archive", "pass", "No copy is waiting to be archived.")


def reader(stack: Stack) -> Iterator[Finding]:
    arn = stack.outputs["QueueArn"]
    mappings = stack.client("lambda").list_event_source_mappings(EventSourceArn=arn)
    if any(each["State"] == "Enabled" for each in mappings["EventSourceMappings"]):
        yield Finding("reader", "pass", "A Lambda function reads the queue.")
    elif _was_polled(stack, arn.rpartition(":")[2]):
        yield Finding("reader", "pass", "Something has polled the queue in the last hour.")
    else:
        remedy = "Messages wait 10 days, then expire. To read them, see: hookgate docs messages"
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
    each.__name__: each
    for each in (resources, concurrency, subscription, alarms, parked, archive, reader)
}
