"""Each route's secret, or its permission to send."""

from collections.abc import Iterator
from fnmatch import fnmatchcase

from hookgate import SecretError
from hookgate.config.routes import Route
from hookgate.signing.secret import check_secret
from hookgate_cli.commands.doctor.findings import Check, Finding
from hookgate_cli.stack import Stack
from hookgate_cli.stored_secrets import current_secret


def routes(stack: Stack) -> Iterator[Finding]:
    for name, route in stack.sources.routes.items():
        if trouble := _trouble(stack, route):
            yield Finding("routes", "fail", f"The route '{name}' {trouble[0]}.", trouble[1])
        elif waiting := stack.retrying(name):
            remedy = "RouterFunction's log gives the error. Each is retried for three days."
            yield Finding("routes", "warn", f"The route '{name}' is retrying {waiting}.", remedy)
        else:
            yield Finding("routes", "pass", f"The route '{name}' is set up, and retrying nothing.")


def _trouble(stack: Stack, route: Route) -> tuple[str, str] | None:
    if route.kind == "sqs":
        allowed = stack.parameters.get("RouteQueueArns", "").split(",")
        if not any(fnmatchcase(route.to, each) for each in allowed):
            return "may not send to its queue", f"Deploy with {route.to} in RouteQueueArns."
    if route.kind == "http":
        remedy = f"Store one: hookgate secret set {route.name} --route"
        if not (secret := current_secret(stack.route_secret(route))):
            return "has no secret to sign with", remedy
        try:
            for scheme in stack.signing_schemes(route):
                check_secret(scheme, secret)
        except SecretError as error:
            return f"cannot sign: {error.detail}", remedy
    return None


CHECKS: dict[str, Check] = {"routes": routes}
