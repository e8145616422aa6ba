"""The dispatcher's loop: hand the routers what is due, until nothing is due soon.

It reads no body and calls no app. One serves every route.
"""

import math
from collections.abc import Mapping
from contextlib import suppress

from hookgate.aws.routing.due import POLL_SECONDS, Due
from hookgate.aws.routing.flow import TICK_SECONDS, Flow
from hookgate.aws.routing.hints import START_SECONDS
from hookgate.aws.routing.lease import LEASE_SECONDS, Lease, News
from hookgate.aws.runtime.clients import AWS_ERRORS, Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.storage.backlog import Backlog
from hookgate.aws.storage.outbox import send_all
from hookgate.aws.storage.route_controls import CONTROLS_SECONDS, RouteControls
from hookgate.config.routes import Route
from hookgate.errors import HookgateError


class Dispatcher:
    """Hands the names of due deliveries to the routers, for every route."""

    def __init__(
        self, routes: Mapping[str, Route], settings: Settings, clients: Services, clock: Clock
    ) -> None:
        self._routes = routes
        self._settings = settings
        self._clients = clients
        self._clock = clock
        self._backlog = Backlog(clients, settings.bucket_name)
        self._table = RouteControls(clients, settings.route_table_name)
        self._lease = Lease(clients, settings.route_table_name, clock)
        self._flows: dict[str, Flow] = {}
        self._refreshed_at = -math.inf
        self._news: News | None = None  # None unless we hold the lease

    def run(self, seconds: float, lease_from: str = "") -> None:
        """Raises at its end if something went wrong, so that an alarm can count it."""
        stop_at = self._clock.now() + seconds - 2 * LEASE_SECONDS
        self._news = self._lease.hold(lease_from)
        if not self._news:
            return
        term = self._news.term
        answered_at = self._clock.now()
        try:
            while self._news and self._news.term == term and self._clock.now() < stop_at:
                try:
                    if not self._take_a_turn(self._news):
                        break
                    answered_at = self._clock.now()
                except AWS_ERRORS:  # one failed call must not stop every route
                    if self._clock.now() - answered_at > START_SECONDS:
                        raise
                    self._clock.sleep(POLL_SECONDS)
        finally:
            self._finish()
        stuck = [name for name, flow in self._flows.items() if flow.stuck]
        if stuck:
            raise HookgateError(
                f"entries are stuck in the backlog of {stuck}; see the router's log"
            )

    def _take_a_turn(self, news: News) -> bool:
        """Whether to go on."""
        began = self._clock.now()
        self._settle(news)
        self._refresh()
        self._hand_out()
        next_at = self._next_work_at(news)
        if next_at > self._clock.now() + LEASE_SECONDS:  # the schedule is back by then
            return False
        wake_at = min(max(next_at, began + TICK_SECONDS), began + POLL_SECONDS)
        self._clock.sleep(max(0, wake_at - self._clock.now()))
        self._news = self._lease.hold()
        return True

    def _settle(self, news: News) -> None:
        for flow in self._flows.values():
            flow.settle(news.results, self._clock.now())

    def _refresh(self) -> None:
        """See which routes have a backlog, and what their controls say."""
        now = self._clock.now()
        if now - self._refreshed_at < POLL_SECONDS:
            return
        self._refreshed_at = now
        with_backlog = self._backlog.routes()
        for name in with_backlog:
            if name not in self._flows:
                due = Due(self._backlog, name)
                self._flows[name] = Flow(name, self._routes.get(name), due, now)
        for name, flow in list(self._flows.items()):
            if name in with_backlog or flow.under_way:
                flow.refresh(self._table, now)
            else:
                del self._flows[name]

    def _hand_out(self) -> None:
        for flow in sorted(self._flows.values(), key=lambda flow: flow.rested_at):
            hints = flow.new_hints(self._most_hints(flow), self._clock)
            entries = [{"MessageBody": each.text(), "MessageGroupId": each.route} for each in hints]
            # One that SQS may not have taken stays under way, until it counts as lost.
            list(send_all(self._clients, self._settings.slow_queue_url, entries))

    def _most_hints(self, flow: Flow) -> int:
        """Each router has a hint and a spare. But slow apps must leave half of them to the rest."""
        routers = int(self._settings.router_concurrency or 2)
        now = self._clock.now()
        if not flow.is_slow(now):
            return 2 * routers
        others = [other for other in self._flows.values() if other is not flow]
        slow = [other for other in others if other.is_slow(now)]
        quick_work_at = [other.next_work_at(now) for other in others if other not in slow]
        is_room_needed = min(quick_work_at, default=math.inf) < now + POLL_SECONDS
        share = routers // 2 if is_room_needed else routers
        if flow.is_down(now):  # probes never take them all, since other work may come
            probes = sum(len(other.under_way) for other in slow if other.is_down(now))
            share = share if probes < routers // 2 else 0
        return share - sum(len(other.under_way) for other in slow)

    def _next_work_at(self, news: News) -> float:
        now = self._clock.now()
        # A router that has woken us adds to a backlog for a while without waking us again.
        if now < news.woken_at + CONTROLS_SECONDS + 2 * POLL_SECONDS:
            latest = now + POLL_SECONDS
        else:
            latest = math.inf
        return min([latest, *(flow.next_work_at(now) for flow in self._flows.values())])

    def _finish(self) -> None:
        """Wait for the hints that are under way, or the next dispatcher would repeat them."""
        give_up_at = self._clock.now() + LEASE_SECONDS + POLL_SECONDS
        while self._news and self._clock.now() < give_up_at:
            with suppress(*AWS_ERRORS):
                self._settle(self._news)
                if not any(flow.under_way for flow in self._flows.values()):
                    self._lease.release()
                    return
                self._news = self._lease.hold()
            self._clock.sleep(TICK_SECONDS)
