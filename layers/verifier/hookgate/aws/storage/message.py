"""The queue message: a JSON envelope around the exact body. docs/messages.md defines it."""

import binascii
import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any

from hookgate.errors import HookgateError
from hookgate.signing.reading.request import LARGE_TEST, TEST_HEADER, Request, to_bytes

if TYPE_CHECKING:
    from mypy_boto3_s3 import S3Client

VERSION = 1
MAX_MESSAGE_BYTES = (1 << 20) - 2048  # the rest of SQS's limit is for the attributes
# SQS has refused HTTP requests over 1,662,976 bytes. This leaves room for the other parameters.
MAX_WIRE_BYTES = 1_650_000
MAX_LABEL = 16_384

# In the envelope only if they have a value.
_OPTIONAL = ("unsigned_query", "replay_of", "tenant", "ordered_by", "signature_places")


class MessageError(HookgateError, ValueError):
    """The text is not a message that this version can read."""


@dataclass(frozen=True)
class Message:
    """A delivery as a consumer gets it. `body` is the bytes that the sender signed."""

    key: str
    source: str
    delivery_id: str | None
    event_type: str | None
    received_at: str
    method: str
    query: str | None = field(repr=False)
    headers: dict[str, str] = field(repr=False)
    body: bytes = field(repr=False)
    unsigned_query: str | None = field(default=None, repr=False)
    replay_of: str | None = None
    tenant: str | None = None
    ordered_by: str | None = field(default=None, repr=False)  # the value of the source's order_by
    signature_places: dict[str, str] | None = field(default=None, repr=False)  # as_sender/places.py

    @property
    def is_test(self) -> bool:
        """Whether `hookgate send`, `doctor` or `route test` made it. Do no real work for one."""
        return TEST_HEADER in self.headers

    @property
    def is_large_test(self) -> bool:
        return self.headers.get(TEST_HEADER) == LARGE_TEST

    def request(self) -> Request:
        """Enough of the request to read its type again."""
        query = self.query or self.unsigned_query
        return Request(self.headers, self.body, query and f"?{query}", self.method)


def label(text: str | None, most: int = MAX_LABEL) -> str | None:
    """A sender's text, bounded. A cut one ends in a hash of the whole, so it stays unique."""
    if text is not None and len(text) > most:
        text = f"{text[:100]}...sha256:{hashlib.sha256(to_bytes(text)).hexdigest()}"
    return text and well_formed(text)


def well_formed(text: str) -> str:
    # Many languages' JSON parsers refuse a lone surrogate.
    return text if text.isascii() else text.encode("utf-8", "backslashreplace").decode()


def inline_envelope(message: Message) -> str | None:
    """The envelope with the body inside it, or None if SQS would not take that much."""
    if len(message.body) > MAX_MESSAGE_BYTES:
        return None
    text = whole_envelope(message)
    # The request is JSON too, so each quote and backslash is escaped once more on the wire.
    on_the_wire = len(text) + text.count('"') + text.count("\\")
    return text if len(text) <= MAX_MESSAGE_BYTES and on_the_wire <= MAX_WIRE_BYTES else None


def whole_envelope(message: Message, **more: object) -> str:
    """The envelope with the body inside it, whatever its size."""
    if len(message.body) <= MAX_MESSAGE_BYTES:  # escapes could make a larger one six times as long
        with suppress(UnicodeDecodeError):
            return _envelope(message, body_encoding="utf-8", body=message.body.decode(), **more)
    encoded = binascii.b2a_base64(message.body, newline=False).decode()
    return _envelope(message, body_encoding="base64", body=encoded, **more)


def pointer_envelope(message: Message, bucket: str, object_name: str, digest: str) -> str:
    where = {"bucket": bucket, "key": object_name, "size": len(message.body), "sha256": digest}
    return _envelope(message, body_encoding="s3", body=None, s3=where)


def _envelope(message: Message, **body: object) -> str:
    # JSON's ASCII escapes keep out every character that SQS forbids, and make length equal size.
    fields = {k: v for k, v in vars(message).items() if v is not None or k not in _OPTIONAL}
    return json.dumps({"version": VERSION, **fields, **body}, separators=(",", ":"))


def read_message(sqs_body: str | bytes, *, s3: "S3Client | None" = None) -> Message:
    """Open a queue message. A body that went to S3 is fetched, with `s3` or a default client."""
    try:
        envelope = json.loads(sqs_body)
        version = envelope["version"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise MessageError("not a hookgate message: no JSON object with a version") from None
    if version != VERSION:
        raise MessageError(f"this hookgate reads version {VERSION} messages only; upgrade it")
    try:
        fields = {
            name: envelope.get(name) if name in _OPTIONAL else envelope[name]
            for name in Message.__match_args__
        }
        fields["body"] = _body(envelope, s3)
    except MessageError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError):
        raise MessageError("the message is damaged: a field is missing or malformed") from None
    return Message(**fields)


def read_without_body(sqs_body: str) -> Message | None:
    """What is known of a message whose body cannot be had. None if the rest is damaged too."""
    try:
        return read_message(
            json.dumps(json.loads(sqs_body) | {"body_encoding": "utf-8", "body": ""})
        )
    except (ValueError, TypeError, RecursionError):
        return None


def _body(envelope: dict[str, Any], s3: "S3Client | None") -> bytes:
    encoding = envelope["body_encoding"]
    if encoding == "utf-8":
        return str.encode(envelope["body"])
    if encoding == "base64":
        return binascii.a2b_base64(envelope["body"], strict_mode=True)
    if encoding != "s3":
        raise MessageError("the message's body_encoding is unknown")
    where = envelope["s3"]
    body = (s3 or _default_s3()).get_object(Bucket=where["bucket"], Key=where["key"])["Body"].read()
    if hashlib.sha256(body).hexdigest() != where["sha256"]:
        raise MessageError("the body in S3 is not the one that was queued")
    return body


@cache
def _default_s3() -> "S3Client":
    from hookgate.aws.runtime.clients import Clients  # the library alone needs no SDK

    return Clients().s3
