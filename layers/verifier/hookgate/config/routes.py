"""Routes: where deliveries go besides the main queue. docs/routes.md explains each option."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal
from urllib.parse import urlsplit

from hookgate.config.event_filter import mistake_in
from hookgate.config.headers import looks_like_credential, mistake_in_header
from hookgate.config.strict_toml import TomlTable
from hookgate.errors import suggest
from hookgate.signing.as_sender.signer import why_cannot_sign
from hookgate.signing.scheme import Scheme

FOR_URLS = ("sign_as", "timeout_seconds", "headers", "overlap_seconds", "keep_connections")
ROUTE_OPTIONS = ("sources", "events", "to", "max_per_second", *FOR_URLS)
_QUEUE_ARN = r"arn:aws[a-z-]*:sqs:[a-z0-9-]+:\d{12}:[\w-]{1,80}(\.fifo)?"

Kind = Literal["http", "bus", "queue", "sqs"]


@dataclass(frozen=True)
class Route:
    """A rule that sends some deliveries to a target other than the main queue."""

    name: str
    kind: Kind
    to: str
    sources: tuple[str, ...]  # empty means all
    events: tuple[str, ...]
    signs_as_sender: bool
    timeout_seconds: int
    headers: Mapping[str, str] = field(default_factory=dict, hash=False)
    max_per_second: float | None = None
    overlap_seconds: int = 86400
    keep_connections: bool = True

    def takes(self, source: str) -> bool:
        return not self.sources or source in self.sources


def build_route(name: str, values: object, known_sources: Collection[str]) -> Route:
    table = TomlTable(f"[routes.{name}]", values, ROUTE_OPTIONS)
    to = table.get("to", "").strip()
    kind = _kind(table, to)
    for option in ("sources", "events"):
        if table.values.get(option) == []:
            raise table.error(option, "is empty, which would match nothing; leave it out")
    for option in FOR_URLS:
        if option in table.values and kind != "http":
            raise table.error(option, "has no effect unless 'to' is a URL")
    for source in table.texts("sources"):
        if source not in known_sources:
            raise table.error(
                "sources", f"has the unknown source {source!r}{suggest(source, known_sources)}"
            )
    return Route(
        name=name,
        kind=kind,
        to=to,
        sources=table.texts("sources"),
        events=table.texts("events"),
        signs_as_sender=table.choice("sign_as", ("sender", "standard-webhooks")) == "sender",
        timeout_seconds=table.number("timeout_seconds", 10, least=1, most=30),
        headers=_headers(table, name),
        max_per_second=_rate(table),
        overlap_seconds=table.number("overlap_seconds", 86400, least=0),
        keep_connections=table.get("keep_connections", True),
    )


def _headers(table: TomlTable, route: str) -> dict[str, str]:
    headers = table.mapping("headers")
    if len({name.lower() for name in headers}) < len(headers):
        raise table.error("headers", "names one header twice, in different letter cases")
    for name, value in headers.items():
        mistake = mistake_in_header(name, value)
        if mistake:
            raise table.error("headers", f"has {name!r}, which {mistake}")
        if looks_like_credential(name, value):
            raise table.error(
                "headers",
                f"has {name!r}, which looks like a credential and does not belong in this file; "
                f"remove it, and run: hookgate secret set {route} --route --header {name}",
            )
    return {name.lower(): value.strip() for name, value in headers.items()}


def _rate(table: TomlTable) -> float | None:
    rate = table.values.get("max_per_second")
    if rate is None:
        return None
    if isinstance(rate, str):
        raise table.error("max_per_second", "must be a number without quotes")
    if isinstance(rate, bool) or not isinstance(rate, int | float) or not 0.01 <= rate <= 1000:
        raise table.error("max_per_second", "must be a number from 0.01 to 1000")
    return rate


def _kind(table: TomlTable, to: str) -> Kind:
    if to.lower() in ("bus", "queue"):
        return "bus" if to.lower() == "bus" else "queue"
    if re.fullmatch(_QUEUE_ARN, to, re.ASCII):
        return "sqs"
    if re.match(r"https://(sqs\.[a-z0-9-]+|queue)\.amazonaws\.com", to):
        raise table.error("to", "is a queue's URL; give its ARN")
    if "://" not in to:
        raise table.error("to", 'must be an https:// URL, "bus", "queue" or an SQS queue\'s ARN')
    problem = mistake_in_url(to)
    if problem:
        raise table.error("to", problem)
    return "http"


def mistake_in_url(url: str) -> str | None:
    try:
        parts = urlsplit(url)
        parts.port  # noqa: B018 - it raises on a bad one
    except ValueError:
        return "is not a valid URL"
    if not parts.hostname or not re.fullmatch(r"[!-~]+", url):
        return "must be a full URL in ASCII, with no spaces"
    if "@" in parts.netloc or "#" in url:
        return "cannot hold a user name, a password or a #"
    if parts.scheme != "https" and not (parts.scheme == "http" and is_loopback(url)):
        return "must start with https://; plain HTTP is for this machine only"
    return None


def is_loopback(url: str) -> bool:
    return urlsplit(url).hostname in ("localhost", "127.0.0.1", "::1")


def why_not_as_sender(scheme: Scheme) -> str | None:
    reason = why_cannot_sign(scheme)
    if reason:
        return reason
    if scheme.signatures[0].location.fields[0].kind not in ("header", "query"):
        return "its signature is inside the body, which is passed on unchanged"
    return None


def route_mistakes(route: Route, schemes: Mapping[str, Scheme]) -> Iterator[str]:
    """Given the scheme of each source that the route takes."""
    where = f"[routes.{route.name}]"
    if re.search(r"\$\{|\{\{|://\$", " ".join([route.to, *route.headers.values()])):
        yield (
            f"{where}: variables are not filled in; give each stack its own value in a table "
            f"[stacks.STACK.routes.{route.name}]"
        )
    if route.signs_as_sender:
        yield from _sources_it_cannot_sign_for(route, schemes)
    for pattern in route.events:
        mistakes = [mistake_in(pattern, scheme) for scheme in schemes.values()]
        if mistakes and all(mistakes):
            yield f"{where}: events has {pattern!r}, which {mistakes[0]}"


def _sources_it_cannot_sign_for(route: Route, schemes: Mapping[str, Scheme]) -> Iterator[str]:
    start = f'[routes.{route.name}]: sign_as cannot be "sender" for'
    reasons = {source: why_not_as_sender(scheme) for source, scheme in schemes.items()}
    unfit = [source for source, reason in reasons.items() if reason]
    if len(unfit) > 1 and not route.sources:
        yield (
            f"{start} every source, since hookgate cannot sign as {len(unfit)} of them do; "
            'name the ones that it takes, as in sources = ["stripe"]'
        )
        return
    for source in unfit:
        yield f"{start} the source '{source}': {reasons[source]}"
