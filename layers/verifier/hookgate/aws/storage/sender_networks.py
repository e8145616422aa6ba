"""The networks that a source's authentic deliveries have come from.

They let nothing in. They only tell a sender with the wrong secret, which is worth an alarm, from
a stranger, who is not.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from ipaddress import ip_address, ip_network

from hookgate.aws.runtime.clients import AWS_ERRORS, Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.table import Item, Table, texts_in

MAX_NETWORKS = 1000
REREAD_SECONDS = 300  # so a flood of forgeries causes one read in this time


@dataclass
class _Known:
    """The networks of one source that this receiver knows of."""

    networks: set[str] = field(default_factory=set)
    read_at: float = -math.inf


class SenderNetworks:
    """Each source's networks, in the table and in memory."""

    def __init__(self, clients: Services, table: str, clock: Clock) -> None:
        self._table = Table(clients, table)
        self._clock = clock
        self._known: defaultdict[str, _Known] = defaultdict(_Known)

    def remember(self, source: str, address: str, report: Report) -> None:
        known = self._known[source]
        network = network_of(address)
        if not network or network in known.networks or len(known.networks) >= MAX_NETWORKS:
            return
        try:
            new = {":new": {"SS": [network]}}
            self._learn(
                known, self._table.update(_pk(source), None, "ADD networks :new", new) or {}
            )
        except AWS_ERRORS as error:
            report.note("NetworksFailed", error)

    def includes(self, source: str, address: str, report: Report) -> bool:
        known = self._known[source]
        network = network_of(address)
        if network not in known.networks and self._clock.now() - known.read_at >= REREAD_SECONDS:
            known.read_at = self._clock.now()
            try:
                self._learn(known, self._table.get(_pk(source)))
            except AWS_ERRORS as error:
                report.note("NetworksFailed", error)
        return network in known.networks

    def _learn(self, known: _Known, item: Item) -> None:
        known.networks.update(texts_in(item, "networks"))
        known.read_at = self._clock.now()


def _pk(source: str) -> str:
    return f"networks#{source}"


@lru_cache(maxsize=256)
def network_of(address: str) -> str | None:
    """A sender's machines are usually neighbours, so an address stands for its /24 or /48."""
    try:
        parsed = ip_address(address)
    except ValueError:
        return None
    parsed = getattr(parsed, "ipv4_mapped", None) or parsed
    return str(ip_network(f"{parsed}/{24 if parsed.version == 4 else 48}", strict=False))
