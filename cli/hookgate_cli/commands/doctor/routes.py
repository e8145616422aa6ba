"""Each route's secret, permission and backlog, and whether the router is running at all."""

import json
import time
from collections.abc import Iterator
from fnmatch import fnmatchcase

from hookgate import SecretError
from hookgate.config.routes import Route
from hookgate.signing.secret import check_secret
from hookgate_cli.commands.doctor.findings import Check, Finding
from hookgate_cli.moments import duration
from hookgate_cli.queries.routes import route_state
from hookgate_cli.route_secrets import RouteSecrets
from hookgate_cli.stack import Stack

OVERDUE_SECONDS = 300


def routes(stack: Stack) -> Iterator[Finding]:
    for route in stack.sources.routes.values():
        if trouble := _trouble(stack, route):
            yield Finding("routes", "fail", f"The route '{route.name}' {trouble[0]}.", trouble[1])
        state = _flow(stack, route.name)
        if not trouble or state.status != "pass":
            yield state


def _flow(stack: Stack, name: str) -> Finding:
    state, now = route_state(stack, name), time.time()
    controls, count = state.controls, state.waiting + state.retrying
    if controls.paused_at:
        how_long = duration(now - controls.paused_at)
        detail = f"The route '{name}' has been paused for {how_long}, with {count} waiting."
        return Finding("routes", "warn", detail, f"hookgate route resume {name}")
    # A worker is started every minute, and notes when it last had the lease.
    idle_since = max(state.first_due_at or now, controls.resumed_at, controls.worked_at)
    if now - idle_since > OVERDUE_SECONDS:
        detail = f"The route '{name}' has {count} in its backlog, and nothing is working on it."
        remedy = "See that UnparkFunction's schedule is on, and read its log and the router's."
        return Finding("routes", "fail", detail, remedy)
    if (late := now - max(state.first_due_at or now, controls.resumed_at)) > OVERDUE_SECONDS:
        detail = f"The route '{name}' is {duration(late)} behind, with {count} in its backlog."
        remedy = "If this keeps growing, raise its max_per_second or RouterConcurrency."
        return Finding("routes", "warn", detail, remedy)
    if state.retrying:
        remedy = (
            "`hookgate deliveries list --state retrying` shows them. Once the cause is mended: "
            f"hookgate route retry {name}"
        )
        detail = f"The route '{name}' is retrying {state.retrying} of its deliveries."
        return Finding("routes", "warn", detail, remedy)
    return Finding("routes", "pass", f"The route '{name}' is set up, and retrying nothing.")


def _trouble(stack: Stack, route: Route) -> tuple[str, str] | None:
    if route.kind == "sqs":
        allowed = stack.parameters.get("RouteQueueArns", "").split(",")
        if not any(fnmatchcase(route.to, each) for each in allowed):
            return "may not send to its queue", f"Deploy with {route.to} in RouteQueueArns."
    if route.kind == "http":
        remedy = f"Store one: hookgate secret set {route.name} --route"
        secrets = RouteSecrets(stack, route.name)
        if not (secret := secrets.read()).listed:
            return "has no secret to sign with", remedy
        try:
            for scheme in secrets.schemes:
                check_secret(scheme, secret.signing(time.time()))
        except SecretError as error:
            return f"cannot sign: {error.detail}", remedy
    return None


def router(stack: Stack) -> Iterator[Finding]:
    if not (stack.sources.routes and "RouterFunctionArn" in stack.outputs):
        return
    functions, arn = stack.functions, stack.outputs["RouterFunctionArn"]
    queue = stack.outputs["RoutingQueueUrl"].rpartition("/")[2]
    mappings = functions.list_event_source_mappings(FunctionName=arn)["EventSourceMappings"]
    states = [each["State"] for each in mappings if each["EventSourceArn"].endswith(f":{queue}")]
    if not {"Enabled", "Updating"} & set(states):
        remedy = "Turn RouterFunction's SQS trigger back on. Deliveries wait 10 days, then expire."
        yield Finding("router", "fail", "Nothing reads the routing queue.", remedy)
        return
    # An empty batch sends nothing, and shows whether it starts. It raises if it may not run.
    reply = functions.invoke(FunctionName=arn, Payload=json.dumps({"Records": []}))
    if reply.get("FunctionError"):
        yield Finding("router", "fail", "The router crashes.", "Read RouterFunction's log.")
    else:
        yield Finding("router", "pass", "The router runs, and reads the routing queue.")


CHECKS: dict[str, Check] = {"routes": routes, "router": router}
