"""Adyen's standard webhooks: each item of the body carries an HMAC of eight of its own fields."""

from hookgate.errors import VerificationError
from hookgate.signing.algorithms import ENCODE
from hookgate.signing.reading.request import Request, to_bytes
from hookgate.signing.reading.uncommon_fields import json_or_empty
from hookgate.signing.verifying.blocks.each_item import items_of, signed_batch
from hookgate.signing.verifying.blocks.inputs import Inputs
from hookgate.signing.verifying.delivery import Signed
from hookgate.signing.verifying.matching import mismatch, offered_signatures

ITEMS = "notificationItems[].NotificationRequestItem"
SIGNATURE = "additionalData.hmacSignature"
SIGNED = (
    *("pspReference", "originalReference", "merchantAccountCode", "merchantReference"),
    *("amount.value", "amount.currency", "eventCode", "success"),
)
# Adyen puts one item in a JSON request. Each of a batch is looked up among the repeats, so a long
# batch of captured items must not be able to outlast that check.
MAX_ITEMS = 20


def check(inputs: Inputs) -> Signed:
    items = items_of(inputs.request, ITEMS, MAX_ITEMS)
    return signed_batch(inputs.request, ITEMS, [_check_item(inputs, item) for item in items])


def _check_item(inputs: Inputs, item: Request) -> tuple[int, bytes, dict[str, object]]:
    offered = offered_signatures(inputs.signature, item)
    values = {}
    for name in SIGNED:
        value = json_or_empty(name)(item)
        if not isinstance(value, str):
            raise VerificationError("signed_field_missing", f"{name} is not plain text")
        values[name] = value
    joined = ":".join(values.values())
    if _split_again(joined) != list(values.values()):
        raise VerificationError("signed_field_missing", "a colon could belong to another field")
    text = to_bytes(joined)
    for index, checker in inputs.checkers:
        if checker.matches([text], offered):
            # Spelt afresh, as the key is made from it and base64 may come without its padding.
            return index, text, {**values, SIGNATURE: ENCODE["base64"](offered[0])}
    raise mismatch("the secret or the signed bytes differ")


def _split_again(joined: str) -> list[str]:
    """The one reading of the signed text that we accept, so that no text can move between fields.

    A colon belongs to merchantReference. But a report's pspReference is a file's name, which can
    hold a time, and there the empty originalReference shows where it ends.
    """
    start, value, currency, event_code, success = joined.rsplit(":", 4)
    if event_code == "REPORT_AVAILABLE" and "::" in start:
        file_name, _, rest = start.partition("::")
        references = [file_name, "", *rest.split(":", 1)]
    else:
        references = start.split(":", 3)
    return [*references, value, currency, event_code, success]
