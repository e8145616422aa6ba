"""Each route's secret, permission and backlog, and whether the router is running at all."""

import json
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from fnmatch import fnmatchcase
from itertools import islice

from hookgate import SecretError
from hookgate.aws.storage.journeys import DEAD
from hookgate.config.routes import Route
from hookgate.signing.secret import check_secret
from hookgate_cli.commands.doctor.findings import Check, Finding
from hookgate_cli.deployed.release import TOO_OLD
from hookgate_cli.deployed.stack import MAX_COUNTED, Stack
from hookgate_cli.queries.route_test import ACCEPTS_FORGERIES, UNCLEAR, WORKS, run_route_test
from hookgate_cli.queries.routes import RouteState, outlook, route_state
from hookgate_cli.secrets.route_secrets import RouteSecrets
from hookgate_cli.terminal.moments import duration
from hookgate_cli.terminal.replies import describe_attempt

OVERDUE_SECONDS = 300
MOST_CHECKED = 200  # dead deliveries, for a replay under a new key
CATCHING_UP_SECONDS = 10  # a backlog that takes less is not worth a word
_UNREAD = {
    "RoutingQueueUrl": (
        "Nothing reads the routing queue.",
        "Deliveries wait 10 days, then expire.",
    ),
    "SlowRoutingQueueUrl": ("Nothing reads SlowRoutingQueue.", "Until then, no backlog is sent."),
}


def routes(stack: Stack) -> Iterator[Finding]:
    dead = _dead_sources(stack)
    for route in stack.sources.routes.values():
        findings = []
        trouble = _trouble(stack, route)
        if trouble:
            detail = f"The route '{route.name}' {trouble[0]}."
            findings.append(Finding("routes", "fail", detail, trouble[1]))
        flow = _flow(stack, route)
        if flow:
            findings.append(flow)
        for source, count in dead[route.name].items():
            detail = f"The route '{route.name}' has given up on {count} from '{source}'."
            remedy = f"To send them again: hookgate replay {source} --missed --route {route.name}"
            findings.append(Finding("routes", "warn", detail, remedy))
        all_well = f"The route '{route.name}' is set up, and retrying nothing."
        yield from findings or [Finding("routes", "pass", all_well)]


def _dead_sources(stack: Stack) -> defaultdict[str, Counter[str]]:
    """For each route, how many of each source's deliveries are dead there."""
    dead: defaultdict[str, Counter[str]] = defaultdict(Counter)
    if stack.sources.routes and stack.release.records_attempts:
        for n, journey in enumerate(islice(stack.journeys.in_state(DEAD, "", ""), MAX_COUNTED)):
            replay = stack.replays.latest(journey.key, journey.route) if n < MOST_CHECKED else None
            if replay and replay.key != journey.key:  # its copy has a record of its own
                continue
            dead[journey.route][journey.source] += 1
    return dead


def _flow(stack: Stack, route: Route) -> Finding | None:
    name = route.name
    now = time.time()
    state = route_state(stack, name)
    controls = state.controls
    count = state.waiting + state.retrying
    if controls.paused_at:
        how_long = duration(now - controls.paused_at)
        detail = f"The route '{name}' has been paused for {how_long}, with {count} waiting."
        return Finding("routes", "warn", detail, f"hookgate route resume {name}")
    due_at = max(state.first_due_at or now, controls.resumed_at)
    if now - max(due_at, controls.worked_at, controls.failed_at) > OVERDUE_SECONDS:
        detail = f"The route '{name}' has {count} in its backlog, and nothing is working on it."
        remedy = "See that UnparkFunction's schedule is on, and read its log and the router's."
        return Finding("routes", "fail", detail, remedy)
    if state.down_since:
        remedy = "Mend the app. To see what it answers: hookgate tail"
        return Finding("routes", "warn", outlook(name, state) or "", remedy)
    if now - due_at > OVERDUE_SECONDS or (state.seconds_left or 0) > CATCHING_UP_SECONDS:
        behind = (
            f"The route '{name}' is {duration(now - due_at)} behind, with {count} in its backlog."
        )
        return Finding(
            "routes", "warn", outlook(name, state) or behind, _to_go_faster(route, state)
        )
    if state.retrying:
        remedy = (
            "`hookgate deliveries list --state retrying` shows them. Once the cause is mended: "
            f"hookgate route retry {name}"
        )
        detail = f"The route '{name}' is retrying {state.retrying} of its deliveries."
        return Finding("routes", "warn", detail, remedy)
    return None


def _to_go_faster(route: Route, state: RouteState) -> str:
    if route.max_per_second and state.controls.sent_per_second > 0.8 * route.max_per_second:
        return "It is at its max_per_second. If the app can take more, raise that."
    remedy = "If the app can take more requests at once, raise RouterConcurrency"
    return remedy + (", and perhaps its max_per_second." if route.max_per_second else ".")


def _trouble(stack: Stack, route: Route) -> tuple[str, str] | None:
    if route.kind == "sqs":
        allowed = stack.parameters.get("RouteQueueArns", "").split(",")
        if not any(fnmatchcase(route.to, each) for each in allowed):
            return "may not send to its queue", f"Deploy with {route.to} in RouteQueueArns."
    if route.kind == "http":
        remedy = f"Store one: hookgate secret set {route.name} --route"
        secrets = RouteSecrets(stack, route.name)
        secret = secrets.read()
        if not secret.listed:
            return "has no secret to sign with", remedy
        try:
            for scheme in secrets.schemes:
                check_secret(scheme, secret.signing(time.time()))
        except SecretError as error:
            return f"cannot sign: {error.detail}", remedy
    return None


def apps(stack: Stack, *, may_send: bool) -> Iterator[Finding]:
    """Only a test shows that an app has the route's secret."""
    for route in stack.sources.routes.values():
        if route.kind != "http":
            continue
        why_not = None
        if not may_send:
            why_not = "of --no-deliveries"
        elif not stack.release.tests_routes:
            why_not = TOO_OLD
        elif stack.controls.read(route.name).paused_at:
            why_not = "it is paused"
        elif _trouble(stack, route):
            why_not = "it cannot sign"
        if why_not:
            detail = f"The app of '{route.name}' was not tested, because {why_not}."
            yield Finding("app", "skip", detail, f"hookgate route test {route.name}")
            continue
        found = run_route_test(stack, route.name)
        detail = f"The route '{route.name}' was tested. {found.sentence}"
        if found.verdict == WORKS:
            yield Finding("app", "pass", detail)
            continue
        detail += f" It answered: {describe_attempt(found.right)}"
        is_refusing = found.verdict not in (ACCEPTS_FORGERIES, UNCLEAR)
        yield Finding("app", "fail" if is_refusing else "warn", detail, found.remedy)


def router(stack: Stack) -> Iterator[Finding]:
    if not (stack.sources.routes and stack.release.names_its_router):
        return
    functions = stack.functions
    arn = stack.outputs["RouterFunctionArn"]
    mappings = functions.list_event_source_mappings(FunctionName=arn)["EventSourceMappings"]
    polled = {
        each["EventSourceArn"].rpartition(":")[2]
        for each in mappings
        if each["State"] in ("Enabled", "Updating")
    }
    for output, (detail, meanwhile) in _UNREAD.items():
        if stack.outputs[output].rpartition("/")[2] not in polled:
            remedy = f"Turn RouterFunction's SQS trigger back on. {meanwhile}"
            yield Finding("router", "fail", detail, remedy)
            return
    # An empty batch sends nothing, and shows whether it starts. It raises if it may not run.
    reply = functions.invoke(FunctionName=arn, Payload=json.dumps({"Records": []}))
    if reply.get("FunctionError"):
        yield Finding("router", "fail", "The router crashes.", "Read RouterFunction's log.")
    else:
        yield Finding("router", "pass", "The router runs, and reads the routing queue.")


CHECKS: dict[str, Check] = {"routes": routes, "router": router}
