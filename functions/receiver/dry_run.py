"""`sam local invoke` with no account: really verify, against the sample secrets; queue nothing."""

import json
from collections.abc import Callable
from typing import Any, TypeVar

from hookgate.aws.intake.inbox import Inbox
from hookgate.aws.intake.keys import Keys
from hookgate.aws.message import Message, inline_envelope, pointer_envelope
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.report import Report
from hookgate.aws.secrets.in_force import LiveVersion
from hookgate.aws.secrets.store import CURRENT
from hookgate.config.sources import Source, Sources
from hookgate.signing import samples
from hookgate.signing.secret import Secret

T = TypeVar("T")


class SampleSecrets:
    def check(self, source: Source, report: Report, test: Callable[[list[LiveVersion]], T]) -> T:
        tokens = {"verify_token": samples.TOKEN, "secret_header": samples.TOKEN}
        secrets = samples.sample_secrets(source.scheme)
        return test([LiveVersion(Secret(tuple(secrets), tokens), CURRENT, "sample")])

    def prove(self, source: Source, version: LiveVersion, report: Report) -> None:
        """No sample secret is ever pending."""


class NoQueue:
    message: Message | None = None

    def put_once(
        self, source: Source, keys: Keys, message: Message, legs: list[str], report: Report
    ) -> str:
        self.message = message
        return "queued"

    def pass_over(self, source: Source, keys: Keys, message: Message, report: Report) -> None:
        """Nothing is remembered."""


class NoTally:
    def count(self, outcome: str, event: object, report: Report) -> None:
        """A dry run makes no metric."""


def receive(sources: Callable[[], Sources], event: object, report: Report) -> dict[str, Any]:
    queue = NoQueue()
    response = Inbox(sources, SampleSecrets(), queue, NoTally(), Clock()).receive(event, 0, report)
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
