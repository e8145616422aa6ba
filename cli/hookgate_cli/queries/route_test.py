"""Test a route's app through the deployed router: one delivery signed rightly, and one wrongly."""

import json
import time
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import click

from hookgate import Source
from hookgate.aws import Message, MessageError
from hookgate.aws.storage.journeys import Attempt
from hookgate.aws.storage.message import whole_envelope
from hookgate.config.routes import Route
from hookgate_cli.deployed.release import too_old
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.archive_reader import ArchiveReader
from hookgate_cli.queries.newest_first import newest_first
from hookgate_cli.sending.probe import has_choice_of_places, sample_message
from hookgate_cli.terminal.moments import stamp_at
from hookgate_cli.terminal.replies import advice, why_turned_away

WORKS = "works"
OTHER_SECRET = "other_secret"
ACCEPTS_FORGERIES = "accepts_forgeries"
REDIRECTS = "redirects"
UNREACHABLE = "unreachable"
UNCLEAR = "unclear"
TURNED_AWAY = "turned_away"
NOT_SENT = "not_sent"
_FROM_A_PROXY = (502, 503, 504)


class RouteTest(NamedTuple):
    """An app's answers to a right and a wrong signature, and what they mean."""

    source: str
    right: Attempt
    wrong: Attempt
    verdict: str
    sentence: str
    remedy: str | None


def run_route_test(stack: Stack, name: str, source_name: str | None = None) -> RouteTest:
    route = stack.route(name)
    if route.kind != "http":
        raise click.ClickException(
            f"'{name}' does not lead to a URL, so nothing there checks a signature; "
            "to see that it takes deliveries, use: hookgate send SOURCE"
        )
    source = _source_for(stack, route, source_name)
    places = _latest_places(stack, source) if route.signs_as_sender else None
    right = _send(stack, name, _sample(source, places), is_forged=False)
    wrong = _send(stack, name, _sample(source, places), is_forged=True)
    verdict = judge(right, wrong)
    is_a_guess = route.signs_as_sender and not places and has_choice_of_places(source.scheme)
    if verdict == OTHER_SECRET and is_a_guess:
        sentence = "The app refuses our secret, but it may look for it in another place."
        remedy = (
            f"The test puts it where the latest archived delivery from '{source.name}' had it, "
            "and there is none. Turn the archive on, wait for a delivery, and test again."
        )
        return RouteTest(source.name, right, wrong, UNCLEAR, sentence, remedy)
    return RouteTest(source.name, right, wrong, verdict, *_explain(verdict, route, right, wrong))


def _source_for(stack: Stack, route: Route, name: str | None) -> Source:
    if name and not route.takes(stack.source(name).name):
        raise click.ClickException(
            f"the route '{route.name}' takes only {', '.join(route.sources)}, and not '{name}'"
        )
    candidates = [name] if name else [*route.sources, *stack.sources.declared]
    return stack.source(next(iter(candidates), None) or next(iter(stack.stages_in_use), "github"))


def _sample(source: Source, places: dict[str, str] | None) -> Message:
    message = sample_message(source)
    return replace(message, signature_places=places) if places else message


def _latest_places(stack: Stack, source: Source) -> dict[str, str] | None:
    """Where the sender itself puts its signature, which is where the app will look."""
    archive = ArchiveReader(stack)
    listed = newest_first(stack, [source.name], "", stamp_at(time.time() + 60))
    for each in islice(listed, 50):
        if not each.is_test:
            try:
                message = archive.read(each)
            except MessageError:
                continue
            return message.signature_places if message else None
    return None


def _send(stack: Stack, route: str, message: Message, is_forged: bool) -> Attempt:
    request = {"route": route, "message": whole_envelope(message), "is_forged": is_forged}
    reply = stack.functions.invoke(
        FunctionName=stack.release.output("RouterFunctionArn"),
        Payload=json.dumps({"RouteTest": request}),
    )
    answer = json.load(reply["Payload"])
    if reply.get("FunctionError"):
        if answer.get("errorType") == "KeyError":
            raise too_old()
        raise click.ClickException("the router failed; see RouterFunction's log")
    return Attempt(*answer["attempt"])


def judge(right: Attempt, wrong: Attempt) -> str:
    if not right.status and "did not answer" not in (right.error or ""):
        return NOT_SENT
    if not right.status or right.status in _FROM_A_PROXY:
        return UNREACHABLE
    if 300 <= right.status < 400:
        return REDIRECTS
    if wrong.status and 200 <= wrong.status < 300:
        return ACCEPTS_FORGERIES
    if wrong.status == right.status and why_turned_away(right):
        return TURNED_AWAY
    if right.status in (401, 403) or right.status == wrong.status == 400:
        return OTHER_SECRET
    if wrong.status in (None, right.status, 429, *_FROM_A_PROXY) or right.status == 429:
        return UNCLEAR
    return WORKS


def _explain(verdict: str, route: Route, right: Attempt, wrong: Attempt) -> tuple[str, str | None]:
    """A sentence, and what to do."""
    if verdict == WORKS:
        sentence = "It works: the app tells our signature from a forgery."
        if not 200 <= (right.status or 0) < 300:
            sentence += f" Its {right.status} is no failure, as it may not know the test's type."
        return sentence, None
    if verdict == OTHER_SECRET:
        remedy = f"Give the app the route's secret: hookgate secret show {route.name} --route"
        if not route.signs_as_sender:
            remedy += '. If it checks the sender\'s own signature, set sign_as = "sender".'
        sentence = "The app refuses our signature, so it seems to have another secret."
        if right.status == 400:
            sentence += " A 400 to both can also mean that it refuses the sample's content."
        return sentence, remedy
    if verdict == TURNED_AWAY:
        return "The app's framework refuses the request before your handler sees it.", advice(right)
    if verdict == NOT_SENT:
        return f"The router sent nothing: {right.error}", None
    if verdict == ACCEPTS_FORGERIES:
        remedy = "Have it check the signature first, before it skips a test or a type."
        return "The app accepts forgeries.", remedy
    if verdict == REDIRECTS:
        return "The app redirects.", advice(right)
    if verdict == UNREACHABLE:
        return "The app cannot be reached.", advice(right)
    remedy = advice(right) or advice(wrong) or "Have it answer 400 or 401 to a wrong signature."
    return "The answers do not show whether the app checks the signature.", remedy
