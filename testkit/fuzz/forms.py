"""Forms must read as urllib.parse and the email package read them.

An input is a content type, a newline and a body.
"""

from email import message_from_bytes
from email.utils import collapse_rfc2231_value
from urllib.parse import parse_qsl

from hookgate.errors import VerificationError
from hookgate.signing.reading import forms
from hookgate.signing.reading.field_template import Field
from hookgate.signing.reading.request import FORM_TYPE, Request
from hookgate.signing.verifying.repeated_fields import refuse_repeated_fields
from testkit.fuzz.samples import sample_requests

WORDS = [
    *(b"&", b"=", b"+", b"%", b"%74", b"%5B", b"token", b"TOKEN", b"&token=", b"\r\n", b"\r\n\r\n"),
    *(b"\r\n--b\r\n", b"\r\n--b--\r\n", b"; boundary=", b'; filename="f"', b"; name=token"),
    b'Content-Disposition: form-data; name="token"\r\n',
    *(b"Content-Transfer-Encoding: base64\r\n", b"Content-Type: text/plain\r\n", b"; charset=x"),
]


def seeds():
    for _, request in sample_requests():
        content_type = request.headers.get("content-type", "")
        if content_type == FORM_TYPE:
            yield content_type.encode() + b"\n" + request.body
            yield as_multipart([*forms.all_fields(request.body), (b"token", b"1")])
    yield as_multipart([(b"token", b"1"), (b"other", b"2"), (b'file"; filename="f', b"3")])


def as_multipart(pairs):
    part = b'--b\r\nContent-Disposition: form-data; name="%s"\r\n\r\n%s\r\n'
    return b"multipart/form-data; boundary=b\n%s--b--\r\n" % b"".join(part % p for p in pairs)


def check(data):
    content_type, _, body = data.partition(b"\n")
    request = Request({"content-type": content_type.decode("latin-1")}, body)
    names = list(request.form_names())
    if request.form is None:
        check_multipart(request, content_type, names)
    else:
        check_urlencoded(request, names)


def check_urlencoded(request, names):
    pairs = parse_qsl(request.body.decode("latin-1"), keep_blank_values=True, encoding="latin-1")
    theirs = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in pairs]
    assert request.form == theirs
    # A name of over 256 bytes is skipped, and each byte can take three to spell.
    assert [n for n in names if len(n) <= 85] == [n for n, _ in theirs if 0 < len(n) <= 85]
    for name in some_of(names):
        values = [value for each, value in theirs if each == name]
        assert request.form_field(name) == values[0]
        assert is_given_once(request, name) == (len(values) == 1) or has_other_case(name, names)
        if len(values) == 1:  # the way in which a form of over 1 MiB is read
            assert forms.one_field(request.body, name) == values[0]


def check_multipart(request, content_type, names):
    read = {name: request.form_field(name) for name in some_of(names)}
    accepted = {name: v for name, v in read.items() if v and is_given_once(request, name)}
    if not accepted or not (content_type.isascii() and content_type.decode().isprintable()):
        return
    theirs = parts_by_email(content_type, request.body)
    if theirs is None:
        return
    for name, value in accepted.items():
        assert [v for each, v in theirs if each == name.decode()] == [value], (name, theirs)


def parts_by_email(content_type, body):
    """Each part that is not a file, or None if the email package finds fault with the form."""
    try:
        message = message_from_bytes(b"Content-Type: %s\r\n\r\n%s" % (content_type, body))
        if not message.is_multipart() or any(each.defects for each in message.walk()):
            return None
        parts = [part for part in message.get_payload() if not is_file(part)]
        names = [part.get_param("name", "", "content-disposition") for part in parts]
        names = [collapse_rfc2231_value(n) if isinstance(n, tuple) else n for n in names]
    except (ValueError, TypeError):
        return None
    if any(part.is_multipart() for part in parts):  # it has parsed the value too, and kept no bytes
        return None
    return [(name, part.get_payload(decode=True)) for name, part in zip(names, parts, strict=True)]


def is_file(part):
    return part.get_param("filename", None, "content-disposition") is not None


def some_of(names):
    """A few of the names that a scheme could ask for."""
    usable = (n for n in dict.fromkeys(names) if n.isascii() and n.decode().isprintable())
    return [name for name in usable if 0 < len(name) <= 85 and name == name.strip()][:4]


def has_other_case(name, names):
    return any(n != name and (n.lower() == name.lower() or not n.isascii()) for n in names)


def is_given_once(request, name):
    try:
        refuse_repeated_fields(request, [Field("form", name.decode())])
    except VerificationError:
        return False
    return True
