"""Routing's part of the function that runs every minute."""

import zlib
from collections.abc import Mapping
from contextlib import suppress

from hookgate.aws.routing.lease import LEASE_SECONDS, Lease
from hookgate.aws.runtime.clients import AWS_ERRORS, Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.settings import Settings
from hookgate.aws.storage.backlog import Backlog
from hookgate.aws.storage.route_controls import Controls, RouteControls
from hookgate.config.routes import Route

TERM_SECONDS = 600  # less than Lambda lets a dispatcher run


def tend_backlogs(
    routes: Mapping[str, Route], settings: Settings, clients: Services, clock: Clock, report: Report
) -> None:
    """If any route has a backlog, see that a dispatcher runs, and report how late it is."""
    backlog = Backlog(clients, settings.bucket_name)
    names = backlog.routes()
    if not names:
        return
    late = 0.0
    now = clock.now()
    for name in names:
        controls = Controls()
        with suppress(*AWS_ERRORS):  # no dispatcher can run then either, so the lateness is real
            controls = RouteControls(clients, settings.route_table_name).read(name)
        controls = controls.applied_to(routes.get(name))
        first = None if controls.paused_at else next(backlog.still_to_send(name), None)
        if first:
            due_at = min(first.due_at, controls.down_since(now) or now)
            late = max(late, now - max(due_at, controls.resumed_at))
    if late:
        report.count("BacklogLateSeconds", late)

    # A running dispatcher makes way when its time is up, or when a deploy has changed the routes.
    lease = Lease(clients, settings.route_table_name, clock)
    is_new_term = lease.begin_term(zlib.crc32(f"{now // TERM_SECONDS} {routes}".encode()))
    wait_until = now + LEASE_SECONDS * 3 / 4 if is_new_term else now  # an attempt may be under way
    while not lease.start_dispatcher(settings.backlog_function, names[0]):
        if clock.now() >= wait_until:
            return
        clock.sleep(1)
