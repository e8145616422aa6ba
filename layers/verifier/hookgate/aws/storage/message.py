"""The queue message: a JSON envelope around the exact body. docs/messages.md defines it."""

import binascii
import hashlib
import json
import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from itertools import compress
from typing import TYPE_CHECKING, Any

from hookgate.config.sources import Source
from hookgate.errors import HookgateError
from hookgate.signing.delivery import Delivery
from hookgate.signing.request import Request, to_bytes

if TYPE_CHECKING:
    from mypy_boto3_s3 import S3Client

VERSION = 1
MAX_MESSAGE_BYTES = (1 << 20) - 2048  # the rest of SQS's limit is for the attributes
# SQS has refused HTTP requests over 1,662,976 bytes. This leaves room for the other parameters.
MAX_WIRE_BYTES = 1_650_000
MAX_LABEL = 16_384

_OPTIONAL = ("unsigned_query", "replay_of")  # in the envelope only if they have a value
_CREDENTIAL = re.compile(
    r"signature|hmac|secret|passw|cookie|credential|authoriz|authentic|jwt|api[-_]?key"
    r"|token|(^|[-_])(auth|sig)($|[-_])|(access|private|shared|subscription)[-_]key"
)


class MessageError(HookgateError, ValueError):
    """The text is not a message that this version can read."""


@dataclass(frozen=True)
class Message:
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

    def request(self) -> Request:
        """Enough of the request to read its type again."""
        query = self.query or self.unsigned_query
        return Request(self.headers, self.body, query and f"?{query}", self.method)


def make_message(source: Source, delivery: Delivery, key: str, received_at: float) -> Message:
    request = delivery.request
    hidden = {*source.scheme.signature_headers, source.secret_header}
    moment = datetime.fromtimestamp(received_at, UTC).isoformat(timespec="milliseconds")
    return Message(
        key=key,
        source=source.name,
        delivery_id=label(delivery.delivery_id),
        event_type=label(delivery.event_type),
        received_at=moment.replace("+00:00", "Z"),
        method=request.method,
        query=label(request.raw_query or None) if delivery.signature.signs_url else None,
        headers={
            name: _well_formed(value)
            for name, value in request.headers.items()
            if name not in hidden and not _CREDENTIAL.search(name)
        },
        body=_without_its_secret(delivery),
        unsigned_query=label(unsigned_query(delivery) or None),
    )


def _without_its_secret(delivery: Delivery) -> bytes:
    """The one change ever made to a body, for senders that put the secret itself in it."""
    body, field = delivery.request.body, delivery.signature.location.fields[0]
    if delivery.signature.algorithm != "token" or field.kind != "json":
        return body
    name = re.escape(to_bytes(field.name.rpartition(".")[2]))
    return re.sub(rb'("%s"\s*:\s*)"(?:[^"\\]|\\.)*+"' % name, rb'\1"[removed]"', body)


def unsigned_query(delivery: Delivery) -> str:
    """It proves nothing, and is where people put passwords. But without a body, it is the data."""
    if delivery.signature.signs_url or delivery.request.body:
        return ""
    fields = delivery.request.raw_query.split("&")
    names = (each.partition("=")[0] for each in fields)
    ours = {field.name for field in delivery.signature.location.fields}
    kept = (name not in ours and not _CREDENTIAL.search(name.lower()) for name in names)
    return "&".join(compress(fields, kept))


def label(text: str | None, most: int = MAX_LABEL) -> str | None:
    """A sender's text, bounded. A cut one ends in a hash of the whole, so it stays unique."""
    if text is not None and len(text) > most:
        text = f"{text[:100]}...sha256:{hashlib.sha256(to_bytes(text)).hexdigest()}"
    return text and _well_formed(text)


def _well_formed(text: str) -> str:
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
