"""A template may only fail with ConfigError, and reading a request only with VerificationError.

An input is a template, a URL, lines of headers and a body, joined by zero bytes.
"""

from contextlib import suppress
from functools import partial

from hookgate.errors import ConfigError, VerificationError
from hookgate.signing.reading import fields
from hookgate.signing.reading.field_template import Template, as_text
from hookgate.signing.reading.request import Request
from hookgate.signing.verifying.repeated_fields import refuse_repeated_fields
from testkit.fuzz.samples import sample_requests, sample_sources

WORDS = [
    *(f"{{{kind}}}".encode() for kind in fields.PLAIN),
    *(f"{kind}:".encode() for kind in (*fields.NAMED, "item")),
    *(b"{{", b"}}", b"|", b"[]", b".", b",", b"null", b"true", b"{}", b'""', b"NaN", b"[" * 64),
    *(b"\\ud800", b"\\udc80", b"\\n", b"\xff", b"\xed\xa0\x80", b"\xff\xfe", b"%ff", b"?a=", b"&"),
]
ITEM = partial(fields.item, signature=fields.header("stripe-signature"), separator=",")


def seeds():
    sources = sample_sources()
    for name, request in sample_requests():
        scheme = sources[name].scheme
        templates = [scheme.delivery_id, scheme.event_type, scheme.dedup_key, *scheme.event_names]
        templates += [t for each in scheme.signatures for t in (each.location, each.signed)]
        headers = "\n".join(f"{header}:{value}" for header, value in request.headers.items())
        for template in filter(None, templates):
            yield f"{template.text}\0{request.url}\0{headers}\0".encode() + request.body
    for kind in fields.NAMED:  # no built-in scheme uses some of them
        for body in (b'{"a":"{\\"b\\":1}","b":true}', b'{"a":[{"b":"x"},{"b":2}]}', b"a=%7B%7D"):
            for path in ("a", "a.b", "a[].b", "a,b"):
                yield f"{{{kind}:{path}}}\0https://example.com/?a=1\0a:a,b\nb:1\0".encode() + body


def check(data):
    *texts, body = (data + b"\0" * (3 - data.count(b"\0"))).split(b"\0", 3)
    text, url, lines = (each.decode("utf-8", "surrogateescape") for each in texts)
    try:
        template = Template(text, ITEM)
    except ConfigError:
        return
    headers = dict(line.partition(":")[::2] for line in lines.split("\n"))
    request = Request(headers, body, url or None, "POST", {"a": "constant"})
    with suppress(VerificationError):
        refuse_repeated_fields(request, template.fields)
    with suppress(VerificationError):
        assert isinstance(as_text(template.read(request)), str)
        chunks, items = template.chunks(request), template.items(request)
        assert all(isinstance(chunk, bytes) for chunk in chunks or ())
        assert all(isinstance(item, str) for item in items)
        assert template.rows(request) == (items if all(items) else None)
        assert template.chunks(request) == chunks  # what the request has cached changes nothing
