"""What the page may ask for. Each answer is one of the queries, as JSON."""

import re
import shlex
import uuid
from collections import Counter
from datetime import UTC, datetime
from typing import Any

from flask import Blueprint, abort, request

from hookgate.aws import Message
from hookgate.aws.storage.journeys import STATES
from hookgate.aws.storage.outbox import MAIN
from hookgate.config.routes import Route
from hookgate_cli.deployed.stack import MAX_COUNTED, Stack
from hookgate_cli.queries import pages, routes
from hookgate_cli.queries.archive_reader import ArchiveReader, Selection, cursor, in_parallel
from hookgate_cli.queries.deliveries import (
    Deliveries,
    Found,
    Row,
    archived_json,
    attempt_json,
    journey_json,
    standing,
)
from hookgate_cli.queries.event_types import survey
from hookgate_cli.queries.refusals import refusals
from hookgate_cli.queries.replay import queue_again, renamed
from hookgate_cli.queries.route_test import run_route_test
from hookgate_cli.queries.sources import source_row
from hookgate_cli.terminal.flags import command_with
from hookgate_cli.terminal.json_layout import indent_json
from hookgate_cli.terminal.moments import HOW_TO_WRITE, parse_moment, stamp
from hookgate_cli.terminal.outcomes import remedy

Json = dict[str, Any]

MAX_BODY_SHOWN = 200_000
REFUSALS_SHOWN = 20
# For a source's types:
MOST_LISTED = 5000
MOST_READ = 200
SOURCES_SECONDS = 120  # how long the list goes by the routes that it knows
_CURSOR = r"\d{4}-\d\d-\d\dT[\d:.]{12}Z,[0-9a-f]{64}"
_ACTIONS = {"pause": routes.pause, "resume": routes.resume, "retry": routes.retry}


def make_api(stack: Stack) -> Blueprint:
    api = Blueprint("api", __name__)
    _add_deliveries(api, stack)
    _add_overviews(api, stack)
    return api


def _add_deliveries(api: Blueprint, stack: Stack) -> None:
    def find(address: str) -> Found:
        """An address is SOURCE,RECEIVED_AT,KEY."""
        is_valid = re.fullmatch(rf"[\w-]{{1,64}},{_CURSOR}", address)
        found = Deliveries(stack).at(*address.split(",")) if is_valid else None
        return found or abort(404, "It is not in the archive. It may have expired, or been erased.")

    @api.get("/deliveries")
    def deliveries() -> Json:
        before = request.args.get("before") or None
        if before and not re.fullmatch(_CURSOR, before):
            abort(400, "That is not a place in the list.")
        stack.look_again(unless_within=SOURCES_SECONDS)
        found = pages.page(stack, _filters(), before)
        return {**found._asdict(), "rows": list(map(_row, found.rows))}

    @api.get("/chart")
    def chart() -> Json:
        return pages.chart(stack, _filters())._asdict()

    @api.get("/deliveries/<address>")
    def delivery(address: str) -> Json:
        found = find(address)
        archived = found.archived
        message = found.message
        flags = {**stack.flags, "stack": stack.name}
        command = ["hookgate", "replay", archived.source, "--key", archived.key]
        command += [word for flag, value in flags.items() if value for word in (f"--{flag}", value)]
        return {
            **_row(Row(archived, {each.route: each.state for each in found.journeys})),
            **(_content(message) if message else {}),
            "to_main_queue": found.was_sent_to_main_queue,
            "journeys": list(map(journey_json, found.journeys)),
            "command": shlex.join(command),
        }

    @api.get("/journeys/<key>")
    def journeys(key: str) -> Json:
        found = Deliveries(stack).journeys(key) if re.fullmatch("[0-9a-f]{64}", key) else []
        return {"journeys": list(map(journey_json, found))}

    @api.post("/deliveries/<address>/replay")
    def replay(address: str) -> Json:
        message = find(address).message or abort(404, "The archive has no copy of its body.")
        if request.args.get("again") == "true":
            message = renamed(message, uuid.uuid4().hex)
        stack.look_again()  # it must go where it would go today
        sent_to = queue_again(stack, stack.source(message.source), message, None)
        names = [each for each in sent_to if each != MAIN]
        return {"key": message.key, "routes": names, "to_main_queue": MAIN in sent_to}


def _add_overviews(api: Blueprint, stack: Stack) -> None:
    @api.get("/stack")
    def about() -> Json:
        archived = ArchiveReader(stack).sources()
        return {
            "name": stack.name,
            "sources": sorted({*archived, *stack.sources.declared}),
            "archives": stack.sources.archives,
            "has_tenants": stack.has_tenants,
            "command": command_with(stack.flags),
        }

    @api.get("/queue")
    def queue() -> Json:
        return {
            "waiting": stack.depth("QueueUrl"),
            "in_flight": stack.in_flight("QueueUrl"),
            "dead_letters": stack.depth("DeadLetterQueueUrl"),
        }

    @api.get("/refused")
    def refused() -> Json:
        since = _moment("since") or _read_moment("1h")
        found = refusals(stack, datetime.fromisoformat(since).timestamp())
        groups = [
            {
                "count": len(each),
                "tenants": Counter(x["tenant"] for x in each if x.get("tenant")).most_common(30),
                "remedy": remedy(each[0]["outcome"]),
                "latest": each[:REFUSALS_SHOWN],
            }
            for each in found.groups
        ]
        return {"groups": groups, "is_whole": found.is_whole}

    @api.get("/sources")
    def sources() -> Json:
        stack.look_again()
        names = dict.fromkeys([*stack.sources.declared, *stack.stages_in_use])
        rows = in_parallel(lambda name: source_row(stack, stack.source(name), False), names)
        return {"sources": list(rows)}

    @api.get("/sources/<name>/types")
    def types(name: str) -> Json:
        source = stack.source(name)
        seen = survey(ArchiveReader(stack), source, most_listed=MOST_LISTED, most_read=MOST_READ)
        return {
            "archives": source.archive,
            "types": [
                {"type": each, "kept": seen.kept[each], "dropped": seen.dropped[each]}
                for each in seen.types
            ],
            "unmatched": [each._asdict() for each in seen.unmatched],
            "looked_at": seen.looked_at,
            "is_whole": seen.is_whole,
        }

    @api.get("/routes")
    def all_routes() -> Json:
        def row(route: Route) -> Json:
            return routes.route_row(stack, route) | {"kind": route.kind}

        if request.args.get("is_first"):
            stack.look_again()
        return {
            "routes": list(in_parallel(row, stack.sources.routes.values())),
            "most": MAX_COUNTED,
        }

    @api.get("/routes/<name>/attempts")
    def attempts(name: str) -> Json:
        return {"counts": routes.recent_attempts(stack, stack.route(name).name)}

    @api.post("/routes/<name>/test")
    def test(name: str) -> Json:
        found = run_route_test(stack, name)
        answers = {"right": attempt_json(found.right), "wrong": attempt_json(found.wrong)}
        return found._asdict() | answers

    @api.post("/routes/<name>/<any(pause, resume, retry):action>")
    def act(name: str, action: str) -> Json:
        return {"said": _ACTIONS[action](stack, name)}


def _filters() -> pages.Filters:
    given = request.args
    source = given.get("source") or None
    state = given.get("state") or None
    if state not in (None, "queued", "filtered", *STATES):
        abort(400, "There is no such state. Choose one from the list.")
    if source and not re.fullmatch(r"[\w-]{1,64}", source):
        abort(400, "There is no such source. Choose one from the list.")
    events = tuple(filter(None, map(str.strip, given.get("type", "").split(","))))
    wanted = Selection(_moment("since"), _moment("until"), events)
    wanted.tenant = given.get("tenant", "").strip() or None
    if wanted.since and wanted.until and wanted.since > wanted.until:
        abort(400, "Since is later than Until.")
    return pages.Filters(
        source, wanted, state, given.get("text") or None, given.get("id", "").strip() or None
    )


def _moment(name: str) -> str | None:
    text = request.args.get(name, "").strip()
    try:
        return _read_moment(text) if text else None
    except (ValueError, OverflowError):
        abort(400, f"For {name.title()}, {HOW_TO_WRITE}.")


def _read_moment(text: str) -> str:
    return stamp(parse_moment(text, datetime.now(UTC)))


def _row(row: Row) -> Json:
    each = row.archived
    return {
        **archived_json(each),
        "address": f"{each.source},{cursor(each)}",
        "routes": row.routes,
        "standing": standing(row),
    }


def _content(message: Message) -> Json:
    try:
        exact: str | None = message.body.decode()
    except UnicodeDecodeError:
        exact = None
    indented = indent_json(message.body) if exact else None
    shown = indented.decode() if indented else exact or ""
    return {
        "event_type": message.event_type,  # an object's name may hold only the start of these
        "delivery_id": message.delivery_id,
        "headers": message.headers,
        "query": message.query or message.unsigned_query,
        "size": len(message.body),
        "exact": exact,
        "shown": shown[:MAX_BODY_SHOWN],
        "is_json": bool(indented),
        "is_cut": len(shown) > MAX_BODY_SHOWN,
    }
