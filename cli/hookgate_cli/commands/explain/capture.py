"""Read a captured request: a gateway event, raw HTTP, or one of the forms that people paste."""

import codecs
import json
import re
from dataclasses import dataclass, field

from hookgate import HookgateError
from hookgate.aws.gateway import read_event
from hookgate_cli.commands.explain import pasted


class CaptureError(HookgateError):
    """The file holds no request that can be read."""


@dataclass(frozen=True)
class Capture:
    """A request as someone recorded it."""

    method: str
    url: str | None
    headers: dict[str, str] = field(repr=False)
    body: bytes = field(repr=False)
    received_at: float


def read_capture(data: bytes, now: float) -> Capture:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or 0 in data[:2]:
        form = "utf-16" if 0 not in data[:2] else "utf-16-be" if data[0] == 0 else "utf-16-le"
        data = data.decode(form, "replace").encode()
    raw = data.removeprefix(codecs.BOM_UTF8).lstrip(b"\r\n")
    if b"\n" not in raw:
        raw = raw.replace(b"\r", b"\n")
    if re.match(rb"[A-Z]+ \S+( HTTP/[\d.]+)? *(\r?\n|$)", raw):
        return _from_http(raw, now)
    rewritten = pasted.as_http(raw)
    if rewritten:
        return _from_http(rewritten, now)
    try:
        document = json.loads(data)
    except (ValueError, RecursionError):
        raise CaptureError(
            "the file is not a gateway event (JSON), a raw request (POST /path HTTP/1.1), "
            "headers with a body, or a curl command"
        ) from None
    event = read_event(document, now)
    url = event.full_url() if event.url else None
    return Capture(event.method, url, dict(event.headers), event.body(), event.received_at)


def _from_http(raw: bytes, now: float) -> Capture:
    head, body = [*re.split(rb"\r?\n\r?\n", raw, maxsplit=1), b""][:2]
    first, *lines = re.split(r"\r?\n", head.decode("utf-8", "replace").rstrip())
    method, target = first.split()[:2]
    headers: dict[str, str] = {}
    for number, line in enumerate(lines, 2):
        name, colon, value = line.partition(":")
        if not colon or not re.fullmatch(r"[\w.-]+", name):
            raise CaptureError(f"line {number} is not a header; a blank line must precede the body")
        name = name.lower()
        value = value.strip()
        headers[name] = f"{headers[name]},{value}" if name in headers else value
    length = headers.get("content-length", "")
    if "chunked" in headers.get("transfer-encoding", "").lower():
        body = _unchunk(body)
    elif re.fullmatch("[0-9]{1,9}", length) and not body[int(length) :].strip(b"\r\n"):
        body = body[: int(length)]  # a newline that an editor added is not part of the request
    url = f"https://{headers['host']}{target}" if "host" in headers else None
    return Capture(method, target if "://" in target.partition("?")[0] else url, headers, body, now)


def _unchunk(data: bytes) -> bytes:
    """Join the chunks. Many tools have done so already, and then the body stays as it is."""
    size_line = re.compile(rb"(?:\r?\n)?([0-9a-fA-F]{1,8})[^\r\n]{0,100}(?:\r?\n|$)")
    chunks: list[bytes] = []
    at = 0
    while found := size_line.match(data, at):
        size = int(found[1], 16)
        if not size:
            return b"".join(chunks)
        at = found.end() + size
        chunks.append(data[found.end() : at])
    return data
