"""Ask Stripe, through its own SDK, for its endpoints and events."""

import re
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar
from urllib.parse import quote

import click
import stripe

from hookgate_cli.reconciling.sender import Endpoint, Event
from hookgate_cli.terminal.console import plain, say

T = TypeVar("T")

PAGE = 100
MOST_TYPES = 20  # that one listing can name
WAITS = (1, 2, 4, 8, 16, 30, 60, 60)  # after a 429, which the SDK does not retry
THIN = "it takes thin events, which hookgate cannot list"
CONNECTED = "it takes the events of other accounts, which this key does not list"


class StripeRefused(click.ClickException):
    """The text never holds the key."""


class StripeApi:
    """Stripe's records."""

    name = "Stripe"
    days_listed = 30

    def __init__(self, key: str, base_url: str | None) -> None:
        stripe.enable_telemetry = False
        addresses: Any = {"api": base_url.rstrip("/")} if base_url else {}
        self._client = stripe.StripeClient(key, base_addresses=addresses, max_network_retries=2)
        self._key = key

    def endpoints(self) -> tuple[list[Endpoint], str | None]:
        found = {}
        for each in self._pages(self._client.v1.webhook_endpoints.list, {}):
            types = None if "*" in each.enabled_events else frozenset(each.enabled_events)
            reason = CONNECTED if getattr(each, "application", None) else None
            is_enabled = each.status == "enabled"
            found[each.id] = Endpoint(each.id, each.url, each.created, is_enabled, types, reason)
        try:
            unlistable = self._ask(self._unlistable_destinations)
        except StripeRefused as error:
            doubt = "Endpoints for thin events or other accounts could not be looked for"
            return list(found.values()), f"{doubt}: {error.message}"
        for endpoint in unlistable:
            known = found.get(endpoint.id, endpoint)
            found[endpoint.id] = replace(known, cannot_check=endpoint.cannot_check)
        return list(found.values()), None

    def _unlistable_destinations(self) -> list[Endpoint]:
        """Only Stripe's second API says which endpoints take thin events, or other accounts'."""
        found = []
        listing = self._client.v2.core.event_destinations.list(
            {"include": ["webhook_endpoint.url"]}
        )
        for destination in listing.auto_paging_iter():
            each = destination.to_dict()
            url = (each.get("webhook_endpoint") or {}).get("url")
            is_thin = each.get("event_payload") == "thin"
            is_of_others = bool(set(each.get("events_from") or ()) - {"self", "@self"})
            if url and (is_thin or is_of_others):
                reason = THIN if is_thin else CONNECTED
                found.append(
                    Endpoint(each["id"], url, 0, each["status"] == "enabled", None, reason)
                )
        return found

    def events(self, since: int, until: int, types: Collection[str] | None) -> Iterator[Event]:
        """Newest first. Not by delivery_success, which may omit a disabled endpoint's events."""
        wanted: dict[str, object] = {"created": {"gte": since, "lte": until}}
        if types and len(types) <= MOST_TYPES:
            wanted["types"] = sorted(types)
        for each in self._pages(self._client.v1.events.list, wanted):
            yield Event(each.id, each.type, each.created)

    def resend(self, event_id: str, endpoint_id: str) -> None:
        """The call that `stripe events resend` makes. It is not a documented API."""
        path = f"/v1/events/{quote(event_id, safe='')}/retry"
        self._ask(partial(self._client.raw_request, "post", path, webhook_endpoint=endpoint_id))

    def _pages(self, list_page: Callable[[Any], Any], wanted: dict[str, object]) -> Iterator[Any]:
        """By hand, since the SDK's own paging cannot go on after a 429."""
        place: dict[str, object] = {}
        while True:
            page = self._ask(partial(list_page, {**wanted, **place, "limit": PAGE}))
            if not isinstance(page, stripe.ListObject):
                raise StripeRefused("the reply is not one of Stripe's lists; check --api-base")
            yield from page.data
            if not (page.has_more and page.data):
                return
            place = {"starting_after": page.data[-1].id}

    def _ask(self, call: Callable[[], T]) -> T:
        waits = iter(WAITS)
        while True:
            try:
                return call()
            except stripe.StripeError as error:
                wait = next(waits, None) if error.http_status == 429 else None
                if wait is None:
                    raise StripeRefused(self._reason(error)) from None
            say(f"Stripe asks us to slow down. Waiting {wait} s.", err=True)
            time.sleep(wait)

    def _reason(self, error: stripe.StripeError) -> str:
        if isinstance(error, stripe.AuthenticationError):
            return "Stripe does not accept the key in STRIPE_API_KEY"
        if isinstance(error, stripe.APIConnectionError):
            return "Stripe's API could not be reached"
        text = str(error.user_message).replace(self._key, "[the key]")
        text = re.sub(r"\b[spr]k_[\w*.]+", "[the key]", text)  # Stripe quotes its ends
        return plain(f"Stripe answered {error.http_status}: {text[:500]}")
