"""`verify` beside the senders' own verifiers, and beside a bare HMAC."""

import base64
import hmac
import timeit
from collections.abc import Callable

from slack_sdk.signature import SignatureVerifier
from standardwebhooks.webhooks import Webhook
from stripe import WebhookSignature

import hookgate
from benchmarks.receivers import json_body

SECRET = "whsec_" + base64.b64encode(b"k" * 32).decode()
Work = Callable[[], object]


def contenders(scheme: str, body: bytes) -> list[Work]:
    """Each SDK gets its fastest form: made once, and asked not to parse where it allows that."""
    headers = hookgate.sign(scheme, SECRET, body)
    slack, standard, key = SignatureVerifier(SECRET), Webhook(SECRET), SECRET.encode()
    theirs: dict[str, Work] = {
        "stripe": lambda: WebhookSignature.verify_header(
            body.decode(), headers["Stripe-Signature"], SECRET, 300
        ),
        "standard-webhooks": lambda: standard.verify(body, headers, json_parse=False) or True,
        "slack": lambda: slack.is_valid_request(body, headers),
    }
    return [
        lambda: hookgate.verify(scheme, SECRET, headers, body),
        theirs[scheme],
        lambda: hmac.digest(key, body, "sha256"),
    ]


def report() -> None:
    print(f"\n{'verify, best of 25, us':<38}  hookgate  their SDK  ratio  bare HMAC  ratio")
    for size, label in ((20_000, "20 KB"), (1_000_000, "1 MB")):
        for scheme in ("stripe", "standard-webhooks", "slack"):
            works, number = contenders(scheme, json_body(size)), 20_000_000 // size
            if not all(work() for work in works):
                raise RuntimeError(f"{scheme}'s SDK refused the request")
            runs = [[timeit.timeit(work, number=number) for work in works] for _ in range(25)]
            ours, sdk, bare = (min(each) / number * 1e6 for each in zip(*runs, strict=True))
            print(f"{f'{scheme}, {label}':<38}{ours:>10.1f}{sdk:>11.1f}{ours / sdk:>7.2f}", end="")
            print(f"{bare:>11.1f}{ours / bare:>7.2f}")
