"""`sam local invoke` with no account: really verify, against the sample secrets; queue nothing."""

import json
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

from hookgate.aws.intake.inbox import Inbox
from hookgate.aws.intake.store_once import StoreResult
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.secrets.in_force import LiveVersion
from hookgate.aws.secrets.store import CURRENT
from hookgate.aws.storage.keys import Keys
from hookgate.aws.storage.message import Message, inline_envelope, pointer_envelope
from hookgate.config.sources import Source, Sources
from hookgate.signing import samples
from hookgate.signing.reading.request import Request
from hookgate.signing.secret import Secret
from hookgate.signing.verifying.delivery import Delivery
from hookgate.signing.verifying.verifier import authenticate

T = TypeVar("T")

_SAMPLES = json.loads(Path(__file__).with_name("dry_run_samples.json").read_text())


class SampleSecrets:
    """Every source has the sample secret."""

    def check(self, source: Source, report: Report, test: Callable[[list[LiveVersion]], T]) -> T:
        tokens = {"verify_token": samples.TOKEN, "secret_header": samples.TOKEN}
        secrets = samples.sample_secrets(source.scheme)
        return test([LiveVersion(Secret(tuple(secrets), tokens), CURRENT, "sample")])

    def prove(self, source: Source, version: LiveVersion, report: Report) -> None:
        """No sample secret is ever pending."""


class NoQueue:
    """Keeps the message that would have been queued."""

    message: Message | None = None

    def put_once(
        self, source: Source, keys: Keys, message: Message, destinations: list[str], report: Report
    ) -> StoreResult:
        self.message = message
        return StoreResult("queued", is_settled=True)

    def pass_over(
        self, source: Source, keys: Keys, message: Message, report: Report
    ) -> StoreResult:
        return StoreResult("filtered", is_settled=True)


class SampleKeys:
    """Every address holds the sample certificate, and none is contacted."""

    def authenticate(
        self, source: Source, request: Request, at: float, address: str, report: Report
    ) -> Delivery:
        return authenticate(source.scheme, (), request, at, self._look_up)

    def _look_up(self, url: str, again: bool) -> bytes:
        pem = _SAMPLES["certificate"]
        is_one = url.endswith(".pem") or "/certs/" in url
        return str(pem if is_one else json.dumps({"sample": pem})).encode()


class NoSetUp:
    """Set-up steps that do nothing."""

    def confirm_subscription(self, url: str) -> None:
        """Nothing is confirmed."""

    def save_offered_token(self, source: str, value: str, is_signed: bool, report: Report) -> None:
        """Nothing is kept."""


class WithSamples(Mapping[str, Source]):
    """The user's sources, and one with sample constants for each scheme that must be declared."""

    def __init__(self, own: Callable[[], Mapping[str, Source]]) -> None:
        samples = Sources(_SAMPLES["sources"].encode())
        self._all: Mapping[str, Source] = ChainMap(cast("Any", own()), dict(samples))

    def __getitem__(self, name: str) -> Source:
        source = self._all[name]
        signatures = tuple(
            replace(each, trusted_roots=(_SAMPLES["root"],)) if each.trusted_roots else each
            for each in source.scheme.signatures
        )
        return replace(source, scheme=replace(source.scheme, signatures=signatures))

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def __len__(self) -> int:
        return len(self._all)


class NoMetrics:
    """Metrics that are not published."""

    def count(self, outcome: str, event: object, report: Report) -> None:
        """A dry run makes no metric."""


def receive(
    sources: Callable[[], Mapping[str, Source]], event: object, report: Report
) -> dict[str, Any]:
    queue = NoQueue()
    both = partial(WithSamples, sources)
    secrets = SampleSecrets()
    inbox = Inbox(
        both, secrets, SampleKeys(), None, queue, NoSetUp(), NoMetrics(), Clock(), secrets
    )
    response = inbox.receive(event, 0, report)
    report.fields["dry_run"] = True
    if queue.message is None:
        return response
    report.fields["outcome"] = "dry_run"
    envelope = inline_envelope(queue.message) or pointer_envelope(queue.message, "", "", "")
    body = {
        "outcome": "dry_run",
        "note": "Verified against the sample secret. This is a dry run: nothing was queued.",
        "would_queue": json.loads(envelope),
    }
    headers = {"content-type": "application/json", "x-hookgate-outcome": "dry_run"}
    return {"statusCode": 200, "headers": headers, "body": json.dumps(body)}
