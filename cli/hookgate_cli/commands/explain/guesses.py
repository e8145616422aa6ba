"""The known ways to get a signature wrong, each as a change that would undo it.

Only `explain` guesses. To the receiver, a signature matches or it does not.
"""

import base64
import codecs
import gzip
import io
import json
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import permutations, product
from urllib.parse import parse_qsl, quote, quote_plus, unquote, urlencode, urlsplit

from hookgate import Scheme, VerificationError, verify
from hookgate.aws.gateway import MAX_BODY_BYTES
from hookgate.signing.algorithms import DECODE
from hookgate.signing.reading import fields
from hookgate.signing.reading.field_template import Template, as_text
from hookgate.signing.reading.request import Request
from hookgate_cli.commands.explain.capture import Capture


@dataclass(frozen=True)
class Reading:
    """One way to take a capture: as it is, or with some mistakes undone."""

    scheme: Scheme
    capture: Capture
    secret: str = field(repr=False)
    constants: dict[str, str]

    def failure(self) -> VerificationError | None:
        request = self.capture
        try:
            verify(
                *(self.scheme, self.secret, request.headers, request.body),
                url=request.url,
                method=request.method,
                now=request.received_at,
                constants=self.constants,
            )
        except VerificationError as error:
            return error
        return None

    def request(self) -> Request:
        return Request(self.capture.headers, self.capture.body)

    def signing(self, **changes: object) -> "Reading":
        signatures = tuple(replace(each, **changes) for each in self.scheme.signatures)  # type: ignore[arg-type]
        return replace(self, scheme=replace(self.scheme, signatures=signatures))


@dataclass(frozen=True)
class Guess:
    """A mistake that may explain a failure, with the reading that undoes it."""

    code: str
    finding: str
    remedy: str
    attempt: Reading


_RAW = "Verify the bytes exactly as they arrived, before anything parses or rewrites them."


def about_the_secret(attempt: Reading) -> Iterator[Guess]:
    secret = attempt.secret
    store = "Store the secret exactly as the sender shows it."
    options = [
        ("secret_quoted", "The secret has stray quotes around it.", secret.strip("\"'`“”‘’")),  # noqa: RUF001
        ("secret_whitespace", "The secret has stray white space.", "".join(secret.split())),
        ("secret_whitespace", "The sender's secret ends in a newline.", secret + "\n"),
        ("secret_whitespace", "The secret ends in a written-out \\n.", secret.removesuffix("\\n")),
        ("secret_prefix", "The secret's prefix whsec_ is missing.", "whsec_" + secret),
        ("secret_prefix", "The secret's prefix whpk_ is missing.", "whpk_" + secret),
        (
            "secret_prefix",
            "The sender signs without the prefix whsec_.",
            secret.removeprefix("whsec_"),
        ),
    ]
    for code, finding, text in options:
        remedy = "Enter it at the sender again, without one." if text[-1:] == "\n" else store
        yield Guess(code, finding, remedy, replace(attempt, secret=text))
    for encoding, prefix in product(("hex", "base64", "text"), ("", "whsec_")):
        how = "as plain text" if encoding == "text" else f"decoded from {encoding}"
        yield Guess(
            "secret_decoding",
            f"The sender uses the secret {how}{f', after dropping {prefix}' if prefix else ''}.",
            own_scheme(attempt, f'key_encoding = "{encoding}" and key_prefix = "{prefix}"'),
            attempt.signing(key_encoding=encoding, key_prefix=prefix, bare_key="decode"),
        )
    finding = "The secret was stored base64-encoded."
    with suppress(ValueError):
        text = DECODE["base64"](secret).decode()
        yield Guess("secret_decoding", finding, store, replace(attempt, secret=text))


def about_the_body(attempt: Reading) -> Iterator[Guess]:
    body = attempt.capture.body

    def guess(
        code: str, finding: str, *changes: Callable[[], bytes], remedy: str = _RAW
    ) -> Iterator[Guess]:
        for change in changes:
            with suppress(ValueError, OSError, EOFError, RecursionError, zlib.error):
                capture = replace(attempt.capture, body=change())
                yield Guess(code, finding, remedy, replace(attempt, capture=capture))

    yield from guess(
        "newline_added",
        "A newline was added to the end of the body.",
        lambda: re.sub(rb"\r?\n\Z", b"", body),
        lambda: body.rstrip(b"\r\n"),
        remedy=f"If you saved it in an editor, that added it, so remove it. {_RAW}",
    )
    lost = "The body has lost its final newline."
    yield from guess("newline_lost", lost, lambda: body + b"\n", lambda: body + b"\r\n")
    yield from guess(
        "line_endings",
        "The body's newlines were converted between CRLF and LF.",
        lambda: body.replace(b"\r\n", b"\n"),
        lambda: re.sub(rb"\r?\n", b"\r\n", body),
    )
    yield from guess(
        "base64_not_decoded",
        "The body is still base64: it was not decoded.",
        lambda: base64.b64decode(body.strip(), validate=True),
        remedy="Decode the body whenever the event's isBase64Encoded is true.",
    )
    yield from guess(
        "form_field_signed",
        "The sender signed only the form's payload field, as Gitea does, and not the whole body.",
        lambda: Request({}, body).form_field(b"payload") or body,
        remedy="At the sender, choose the JSON content type.",
    )
    yield from guess(
        "compressed",
        "The sender signed the body before compressing it with gzip. "
        "hookgate checks only the bytes that arrive, and never decompresses.",
        lambda: gzip.GzipFile(fileobj=io.BytesIO(body)).read(MAX_BODY_BYTES),
        remedy="Turn compression off at the sender.",
    )
    yield from guess(
        "text_encoding",
        "The body's text encoding changed: a byte-order mark was added or lost.",
        lambda: body.removeprefix(codecs.BOM_UTF8),
        lambda: codecs.BOM_UTF8 + body,
    )
    for ours, theirs in permutations(("utf-8", "latin-1", "cp1252", "utf-16", "utf-16-le"), 2):
        finding = f"The body's text encoding changed: it was signed as {theirs}, but is now {ours}."
        yield from guess("text_encoding", finding, partial(_recode, body, ours, theirs))
    finding = "The body was parsed and re-serialised: the same data in other bytes."
    yield from guess("body_reserialised", finding, *_serialisations(body))


def _recode(body: bytes, ours: str, theirs: str) -> bytes:
    return body.decode(ours).encode(theirs)


def _serialisations(body: bytes) -> Iterator[Callable[[], bytes]]:
    try:
        document = json.loads(body)
    except (ValueError, RecursionError):
        pairs = parse_qsl(body.decode("latin-1"), keep_blank_values=True, encoding="latin-1")
        for order, via, safe in product((pairs, sorted(pairs)), (quote, quote_plus), ("", "*")):
            yield urlencode(order, safe=safe, encoding="latin-1", quote_via=via).encode
        return
    layouts: list[tuple[int | str | None, tuple[str, str]]] = [
        (None, (",", ":")),
        (None, (", ", ": ")),
        *((indent, (",", ": ")) for indent in (2, 4, "\t")),
    ]
    for (indent, separators), escaped, ordered in product(layouts, (False, True), (False, True)):
        text = json.dumps(
            document, indent=indent, separators=separators, ensure_ascii=escaped, sort_keys=ordered
        )
        # PHP escapes slashes, and Go escapes HTML's special characters.
        like_go = re.sub("[<>&]", lambda m: f"\\u{ord(m[0]):04x}", text)
        for each in dict.fromkeys([text, text.replace("/", "\\/"), like_go]):
            yield each.encode
            yield (each + "\n").encode


def about_the_signature(attempt: Reading) -> Iterator[Guess]:
    ours = attempt.scheme.signatures[0]
    for prefix in dict.fromkeys(["", "sha256=", "sha1=", "v0=", "v1=", "v1,"]):
        finding = f"The signature's prefix is '{prefix}', not '{ours.prefix}'."
        if not prefix:
            finding = f"The signature's prefix '{ours.prefix}' is missing."
        remedy = own_scheme(attempt, f'prefix = "{prefix}"')
        yield Guess("signature_prefix", finding, remedy, attempt.signing(prefix=prefix))
    if ours.algorithm != "token":
        other = "base64" if ours.encoding == "hex" else "hex"
        finding = f"The signature is {other} where the scheme expects {ours.encoding}."
        remedy = own_scheme(attempt, f'encoding = "{other}"')
        yield Guess("signature_encoding", finding, remedy, attempt.signing(encoding=other))
    if ours.algorithm.startswith("hmac"):
        for algorithm in ("hmac-sha1", "hmac-sha256", "hmac-sha512"):
            finding = f"The sender uses {algorithm}, not {ours.algorithm}."
            remedy = own_scheme(attempt, f'algorithm = "{algorithm}"')
            yield Guess("algorithm", finding, remedy, attempt.signing(algorithm=algorithm))
    if ours.timestamp and ours.signed:
        yield from _other_unit_signed(attempt, as_text(ours.timestamp.read(attempt.request())))


def about_the_separators(attempt: Reading) -> Iterator[Guess]:
    ours = attempt.scheme.signatures[0]
    for other in (",", ";", " ", "&") if ours.separator else ():
        finding = f"The header's items are separated by '{other}', not by '{ours.separator}'."
        remedy = own_scheme(attempt, f'separator = "{other}"')
        yield Guess("separator", finding, remedy, attempt.signing(separator=other))
    item = partial(fields.item, signature=ours.location.read, separator=ours.separator)
    text = ours.signed.text if ours.signed else ""
    for other in (".", ":", "", "|", ",", "-", " ", "\n") if "}" in text[:-1] else ():
        signed = re.sub(r"\}[^\w{}]?\{", "}" + other + "{", text)
        finding = f"The sender joins the signed parts with {json.dumps(other)}."
        remedy = own_scheme(attempt, f"signed = {json.dumps(signed)}")
        yield Guess(
            "separator",
            finding,
            remedy,
            attempt.signing(signed=Template(signed, item)),
        )


def _other_unit_signed(attempt: Reading, sent: str) -> Iterator[Guess]:
    if not re.fullmatch("[0-9]{10}|[0-9]{13}", sent):
        return
    other = sent[:10] if len(sent) == 13 else sent + "000"
    headers = {name: value.replace(sent, other) for name, value in attempt.capture.headers.items()}
    yield Guess(
        "timestamp_unit",
        "The timestamp is in milliseconds in one place and in seconds in the other: "
        "the header and the signed text differ.",
        "Have the sender sign exactly the timestamp that it sends.",
        replace(attempt, capture=replace(attempt.capture, headers=headers)),
    )


def about_the_url(attempt: Reading) -> Iterator[Guess]:
    capture = attempt.capture
    if not (attempt.scheme.signs_url and capture.url):
        return
    try:
        url = urlsplit(capture.url)
    except ValueError:
        return
    forwarded = [capture.headers.get(name, "") for name in ("host", "x-forwarded-host")]
    hosts = [url.netloc, url.hostname, f"{url.hostname}:443", *forwarded]
    bare = url.path.rstrip("/")
    paths = [url.path, bare, bare + "/", re.sub("^/[^/]+", "", bare)]
    paths += [f"/{stage}{bare}" for stage in ("prod", "Prod", "dev", "staging", "v1", "api")]
    queries = [url.query, "", unquote(url.query), "&".join(sorted(url.query.split("&")))]
    choices = (dict.fromkeys(each) for each in (filter(None, hosts), paths, queries))
    for scheme, host, path, query in product(("https", "http"), *choices):
        base = f"{scheme}://{host}{path}"
        # The query itself is not shown: people keep passwords there.
        how = ""
        remedy = f'Set public_url = "{base}" on the source.'
        if query != url.query:
            how = " with the query respelt" if query else " without the query"
            remedy = "Register the URL exactly as the sender calls it, and let no proxy alter it."
        yield Guess(
            "other_url",
            f"The sender signed another URL: {base}{how}",
            remedy,
            replace(attempt, capture=replace(capture, url=base + (f"?{query}" if query else ""))),
        )


def about_the_scheme(attempt: Reading, others: list[Scheme]) -> Iterator[Guess]:
    # Several senders sign alike. The likeliest is the one whose other headers are there too.
    def familiar(scheme: Scheme) -> int:
        templates = (scheme.delivery_id, scheme.event_type, scheme.signatures[0].location)
        named = {each.fields[0].name.lower() for each in templates if each}
        return len(named & attempt.capture.headers.keys())

    for scheme in sorted(others, key=familiar, reverse=True):
        finding = f"The request is signed under another scheme: {scheme.name}."
        remedy = f'Set scheme = "{scheme.name}" on the source.'
        yield Guess("other_scheme", finding, remedy, replace(attempt, scheme=scheme))


def about_the_header(attempt: Reading) -> Iterator[Guess]:
    for name in attempt.capture.headers:
        if re.fullmatch(r"[\w-]+", name):
            location = Template(f"{{header:{name}}}")
            remedy = own_scheme(attempt, f'signature = "{location.text}"')
            finding = f"The signature is in another header: {name}."
            yield Guess("other_header", finding, remedy, attempt.signing(location=location))


def own_scheme(attempt: Reading, keys: str) -> str:
    return (
        "If the signing code is yours, mend it there. Otherwise give the source a scheme of its "
        f'own, with extends = "{attempt.scheme.name}" and {keys}.'
    )
