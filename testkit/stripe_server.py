"""The part of Stripe's API that `reconcile` uses, on loopback. Stripe's own SDK is its client."""

import json
import re
from contextlib import contextmanager
from urllib.parse import parse_qsl, urlsplit

from testkit.app_server import app_server

KEY = "rk_test_51NotARealKeyAtAll"


class FakeStripe:
    def __init__(self):
        self.endpoints, self.destinations, self.events = [], [], []  # events: oldest first
        self.resent = []
        self.on_resend = lambda event, endpoint: None
        self.refusals = {}  # for a path, the statuses to answer first; None lets one through

    def add_endpoint(self, url, created, types=("*",), **more):
        endpoint = {
            "id": f"we_{len(self.endpoints) + 1}",
            "object": "webhook_endpoint",
            "url": url,
            "created": int(created),
            "enabled_events": list(types),
            "status": "enabled",
            "application": None,
        }
        self.endpoints.append(endpoint | more)
        return self.endpoints[-1]

    def add_event(self, created, kind="invoice.paid"):
        event = {"id": f"evt_{len(self.events)}", "object": "event", "type": kind}
        self.events.append(event | {"created": int(created), "data": {"object": {}}})
        return self.events[-1]

    def answer(self, request, _):
        url = urlsplit(request.path)
        given = request.headers.get("authorization", "").removeprefix("Bearer ")
        if given != KEY:
            return _error(401, f"Invalid API Key provided: {given}")
        if self.refusals.get(url.path) and (status := self.refusals[url.path].pop(0)):
            return _error(status, f"The provided key '{KEY[:10]}***{KEY[-4:]}' ({KEY}) may not.")
        query = dict(parse_qsl(url.query or request.body.decode()))
        retry = re.fullmatch(r"/v1/events/evt_(\d+)/retry", url.path)
        if request.method == "POST" and retry:
            event = self.events[int(retry[1])]
            self.resent.append((event["id"], query["webhook_endpoint"]))
            self.on_resend(event, query["webhook_endpoint"])
            return _json(event)
        if (request.method, url.path) == ("GET", "/v1/webhook_endpoints"):
            return _page(url.path, reversed(self.endpoints), query)
        if (request.method, url.path) == ("GET", "/v1/events"):
            return self._list_events(query)
        if (request.method, url.path) == ("GET", "/v2/core/event_destinations"):
            return _json({"data": self.destinations, "next_page_url": None})
        return _error(404, "Unrecognized request URL")

    def _list_events(self, query):
        types = [value for name, value in query.items() if name.startswith("types[")]
        if len(types) > 20:
            return _error(400, "types may hold up to 20")
        first, last = int(query["created[gte]"]), int(query["created[lte]"])
        end = int(query.pop("starting_after", f"evt_{len(self.events)}").removeprefix("evt_"))
        older = (self.events[position] for position in reversed(range(end)))
        found = (
            x
            for x in older
            if first <= x["created"] <= last and x["type"] in (types or [x["type"]])
        )
        return _page("/v1/events", found, query)


def _page(path, newest_first, query):
    limit, rest = int(query.get("limit", 10)), iter(newest_first)
    if limit > 100:
        return _error(400, "limit is at most 100")
    if "starting_after" in query:
        next(each for each in rest if each["id"] == query["starting_after"])
    data = [each for _, each in zip(range(limit), rest, strict=False)]
    return _json({"object": "list", "url": path, "data": data, "has_more": any(rest)})


def _json(value, status=200):
    return status, {"Content-Type": "application/json"}, json.dumps(value).encode()


def _error(status, message):
    return _json({"error": {"type": "invalid_request_error", "message": message}}, status)


@contextmanager
def stripe_server():
    fake = FakeStripe()
    with app_server(fake.answer) as server:
        fake.url, fake.requests = server.url.removesuffix("/hook"), server.requests
        yield fake
