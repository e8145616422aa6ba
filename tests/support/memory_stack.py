"""Point the command line at a World, and put it on that World's clock."""

import io
import json
import time

from hookgate.aws.routing import handlers
from hookgate_cli.deployed.stack import Stack
from testkit.world import PREFIX


def use_world(world, monkeypatch):
    settings = world.settings
    outputs = {
        "WebhookBaseUrl": settings.webhook_base_urls,
        "SecretPrefix": PREFIX,
        "TableName": settings.table_name,
        "BucketName": settings.bucket_name,
        "QueueUrl": settings.queue_url,
        "DeadLetterQueueUrl": "https://sqs/dead-letters",
        "RoutingQueueUrl": settings.routing_queue_url,
        "SlowRoutingQueueUrl": settings.slow_queue_url,
        "RouteDeadLetterQueueUrl": settings.route_dead_letter_url,
        "ArchiveQueueUrl": settings.archive_queue_url,
        "RouteTableName": settings.route_table_name,
        "BacklogFunctionArn": settings.backlog_function,
        "RouterLogGroup": "router",
        "ReceiverLogGroup": settings.receiver_log_group,
    }
    world.clock.time = time.time()
    monkeypatch.setattr(time, "time", world.clock.now)
    monkeypatch.setattr(Stack, "__init__", lambda self: vars(self).update(name="test", flags={}))
    monkeypatch.setattr(
        Stack, "client", lambda _, name: getattr(world.aws, name.replace("lambda", "functions"))
    )
    monkeypatch.setattr(Stack, "outputs", outputs)
    monkeypatch.setattr(Stack, "parameters", {})
    monkeypatch.setattr(Stack, "sources", property(lambda _: world.sources))
    return world


def use_routing(routes, monkeypatch):
    """With its router, which the command line can then invoke."""

    def invoke(FunctionName, Payload, **more):
        if FunctionName != "router":
            return usual(FunctionName, Payload=Payload, **more)
        answer = handlers.route(json.loads(Payload), None)
        return {"Payload": io.StringIO(json.dumps(answer))}

    use_world(routes.world, monkeypatch)
    usual, routes.aws.invoke = routes.aws.invoke, invoke
    monkeypatch.setattr(handlers, "_targets", lambda _: routes.targets)
    monkeypatch.setitem(Stack.outputs, "RouterFunctionArn", "router")
    monkeypatch.setitem(Stack.parameters, "RouterMemory", "512")
    return routes


def findings(check):
    return [(each.status, f"{each.detail} {each.remedy or ''}") for each in check(Stack())]
