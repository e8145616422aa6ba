"""Each sender's request, written out from its documentation. Nothing here uses hookgate's signer.

A sender is a function of a `Draft`. It returns the headers and the body.
"""

from testkit.senders import common, declared, plain, unusual
from testkit.senders.draft import (
    DECLARED,
    FORM,
    NOW,
    OTHER_SEED,
    SEED,
    SENDERS,
    b64,
    compact,
    deliver,
    secret_for,
)
from testkit.senders.keys import ed25519_key, p256_key

__all__ = [
    "DECLARED",
    "FORM",
    "NOW",
    "OTHER_SEED",
    "SEED",
    "SENDERS",
    "b64",
    "common",
    "compact",
    "declared",
    "deliver",
    "ed25519_key",
    "p256_key",
    "plain",
    "secret_for",
    "unusual",
]
