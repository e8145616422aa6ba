"""The secrets behind `events/`. Only the dry run accepts them; a deployed function never does."""

import hashlib

from hookgate.signing.algorithms import DECODE, ENCODE
from hookgate.signing.scheme import Scheme

# The HMAC key, and the private key of both pairs.
SEED = b"hookgate-sample-never-use-in-aws"
TOKEN = "hookgate-sample-token"

_PUBLIC_KEYS = {
    "ed25519": bytes.fromhex("482588f1c0bbbb2062b0247d8d2fa3632d00d1c797ad3a259d02fe5e38a8a36b"),
    "ecdsa-p256": bytes.fromhex(
        "3059301306072a8648ce3d020106082a8648ce3d03010703420004"
        "96febdaf050f311d1cec99e79640b1d40fc2d3d7f3542afdf124cdd6a744a92f"
        "a7ff87ff3b8f170fcc52ca4024401c736fb5ea75943f92fded95f4a18f53a29d"
    ),
    "rsa-sha256": DECODE["base64"](
        "MIIBIjANBgkqhkiG9w0BAQEFAAOCAQ8AMIIBCgKCAQEAsi8VZdJ0evedtk60Ll9Qf98hWzlvq+QWti5SsBSoY/zS"
        "Lxyvg8NymNlfWsja70+uwpUxnns/hB6zQFef447F5ysFWKhfJxoqiImdh7ueRHtqt6ercAdEIWXDK0WSVTROLdbP"
        "SCwxmu5QGvLj1uts/0kiyBg06pxUK7KuJZ2EVmPyWleK30H+nuuudFzYaTHadDsZyKvjWPm2BAXTkqmBKea5o1Gr"
        "Zl7pk9ilnfL+qYDZeWE5LCw1x5dZlPjYiwUwNrOLdWvsSwzO0bxVzSi1PIPhcqrbkKYx/U7Nzjt9OGcneAEpHxL1"
        "lWJei8IDeOvMX26Qync+ZzwCd1pFZ61aTQIDAQAB"
    ),
}
# Mandrill signs every account's set-up test with this.
_MANDRILL_TEST_SECRET = b"test-webhook"
# Zendesk signs the test requests of every account with this.
_ZENDESK_TEST_SECRET = b"dGhpc19zZWNyZXRfaXNfZm9yX3Rlc3Rpbmdfb25seQ=="


def sample_secrets(scheme: Scheme) -> list[str]:
    """One for each of the scheme's ways of signing."""
    return [
        each.key_prefix + ENCODE[each.key_encoding](_PUBLIC_KEYS.get(each.algorithm, SEED))
        for each in scheme.signatures
        if each.needs_secret
    ]


def is_published(material: bytes) -> bool:
    ours = (SEED, hashlib.sha1(SEED).digest(), *_PUBLIC_KEYS.values())
    return material in (*ours, _MANDRILL_TEST_SECRET, _ZENDESK_TEST_SECRET)
