"""What `make fuzz` has found, and the near relatives of each finding."""

import hmac

import pytest

from hookgate import SignedRequest
from hookgate.signing.reading import forms
from hookgate.signing.reading.request import Request
from testkit.senders import FORM, NOW, SEED
from testkit.world import QUEUED, World

REPEATED = (401, "field_repeated")
MULTIPART = "multipart/form-data; boundary=b"
PART = '--b\r\nContent-Disposition: form-data; name="{}"\r\n\r\n{}\r\n'
MAC = hmac.new(SEED, f"{NOW}t1".encode(), "sha256").hexdigest()
SIGNED = PART.format("timestamp", NOW) + PART.format("signature", MAC) + PART.format("token", "t1")
AGAIN, END = PART.format("token", "t2"), "--b--\r\n"


@pytest.mark.parametrize(
    ("spelling", "name", "value"),
    [
        (b"data%5Bid%5d", b"data[id]", b"1"),
        (b"%74oken", b"token", b"1"),
        (b"a+b%20c", b"a b c", b"1"),
        (b"a%zz", b"a%zz", b"1"),
        (b"a+b", b"a+b", b""),
        (b"%41", b"%41", b""),
        (b"Token", b"token", b""),
    ],
)
@pytest.mark.parametrize("padding", [0, 1 << 20])
def test_a_name_is_decoded_in_a_form_of_any_size(spelling, name, value, padding):
    assert Request(FORM, b"text=%s&%s=1" % (b"x" * padding, spelling)).form_field(name) == value


def to_mailgun(body, content_type=MULTIPART):
    sent = SignedRequest({"Content-Type": content_type}, body.encode(), None, "POST")
    return World().store("mailgun").post("mailgun", sent).outcome


AMBIGUOUS = {
    "a line that only starts like the boundary": SIGNED + "--bx\r\n\r\nmore\r\n" + END,
    "a first boundary within a line": "x" + SIGNED + END,
    "fields after the end": END + SIGNED + END,
    "no end": SIGNED + AGAIN,
    "a part after a bare LF": PART.format("other", "x\n" + AGAIN) + SIGNED + END,
    "a part after a bare CR": PART.format("other", "x\r" + AGAIN) + SIGNED + END,
    "a folded header": AGAIN.replace("; ", ";\r\n ") + SIGNED + END,
    "a parameter before the name": AGAIN.replace("; ", "; a=b; ") + SIGNED + END,
    "a parameter after the name": AGAIN.replace('"token"', '"token"; a=b') + SIGNED + END,
    "an encoded name": AGAIN.replace('="token"', "*=utf-8''%74oken") + SIGNED + END,
    "a long head": AGAIN.replace("--b", "--b\r\nA: " + "x" * 9000) + SIGNED + END,
    "too many parts": SIGNED + PART.format("a", "") * forms.MAX_FORM_FIELDS + AGAIN + END,
    "an encoded value": SIGNED.replace('n"', 'n"\r\nContent-Transfer-Encoding: base64') + END,
}


@pytest.mark.parametrize("case", AMBIGUOUS)
def test_signed_fields_are_refused_in_a_form_that_parsers_read_differently(case):
    assert to_mailgun(AMBIGUOUS[case]) == REPEATED


def test_a_form_has_one_boundary():
    assert (
        to_mailgun(SIGNED + END, 'multipart/form-data; a="; boundary=b;"; boundary=c') == REPEATED
    )


@pytest.mark.parametrize(
    "head",
    [
        'Content-Disposition: form-data; name="a \\"b\\"; c"',
        "content-disposition: form-data; name=a\r\nContent-Length: 1",
        'Content-Type: text/plain\r\nContent-Disposition: form-data; name="a"',
        'Content-Disposition: form-data; name="a"\r\nContent-Transfer-Encoding: 8bit',
        'Content-Disposition: form-data; name=a; filename="é"\r\nContent-Transfer-Encoding: base64',
        "Content-Disposition: form-data; name=a; filename*=utf-8''" + "%C3%A9" * 500,
    ],
    ids=["escapes", "no quotes", "type first", "8bit", "an encoded file", "a long file name"],
)
@pytest.mark.parametrize("declared", ["boundary=b", 'charset=UTF-8; boundary="b"'])
def test_the_usual_spellings_of_a_form_still_pass(head, declared):
    body = f"A preamble\r\n--b\r\n{head}\r\n\r\nx --b\r\n{SIGNED}{END}"
    assert to_mailgun(body, f"multipart/form-data; {declared}") == QUEUED


def test_a_part_is_not_read_under_a_name_that_others_would_unescape():
    request = Request({"Content-Type": MULTIPART}, (PART.format(r"a\\b", "1") + END).encode())
    assert request.form_field(rb"a\\b") == b""
