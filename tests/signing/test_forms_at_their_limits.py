"""Large and multipart forms are read field by field."""

import pytest

from hookgate.signing.reading.request import Request

LIMIT = 1 << 20


def multipart(*parts, content_type="multipart/form-data; boundary=B", before=b""):
    head = b'--B\r\nContent-Disposition: form-data; name="%s"\r\n\r\n'
    body = b"".join(head % name + value + b"\r\n" for name, value in parts)
    return Request({"Content-Type": content_type}, before + body + b"--B--\r\n")


def test_a_form_is_decoded_whole_up_to_ten_thousand_fields():
    assert Request({}, b"a=" + b"x" * LIMIT).form == [(b"a", b"x" * LIMIT)]
    assert len(Request({}, b"&".join([b"a"] * 10_000)).form) == 10_000
    assert Request({}, b"&".join([b"a"] * 10_001)).form is None


def test_one_field_is_still_found_in_a_larger_form():
    body = b"a.b=1+%%32&full=%s&over=%s&c+%%64" % (b"x" * LIMIT, b"x" * (LIMIT + 1))
    body += b"&" * 10_000
    request = Request({}, body)
    assert request.form_field(b"a.b") == b"1 2"
    assert len(request.form_field(b"full")) == LIMIT
    assert [request.form_field(name) for name in (b"over", b"absent", b"...")] == [b""] * 3
    assert list(request.form_names()) == [b"a.b", b"full", b"over", b"c d"]


@pytest.mark.parametrize("before", [b"", b"a preamble\r\n"])
@pytest.mark.parametrize(
    "content_type", ["multipart/form-data; boundary=B", 'Multipart/Form-Data; boundary="B"']
)
def test_a_part_is_found_by_its_name_in_any_case(content_type, before):
    parts = (b"One", b"1\r\n\r\n2"), (b"empty", b""), (b"one", b"second"), (b"last", b"3")
    request = multipart(*parts, content_type=content_type, before=before)
    found = [request.form_field(name) for name in (b"oNe", b"empty", b"last", b"absent")]
    assert found == [b"1\r\n\r\n2", b"", b"3", b""]
    assert list(request.form_names()) == [name for name, _ in parts]


def test_a_part_may_have_a_mebibyte():
    request = multipart((b"full", b"x" * LIMIT), (b"over", b"x" * (LIMIT + 1)))
    assert [len(request.form_field(name)) for name in (b"full", b"over")] == [LIMIT, 0]


@pytest.mark.parametrize("content_type", ["multipart/form-data", "text/plain; boundary=B"])
def test_parts_count_only_in_a_multipart_form(content_type):
    assert list(multipart((b"a", b"1"), content_type=content_type).form_names()) == []


def test_a_broken_part_is_no_field():
    head = b'--B\r\nContent-Disposition: form-data; name="a"\r\n'
    good = b'--B\r\nContent-Disposition: form-data; name="b"\r\n\r\n2\r\n--B--'

    def names(body):
        return list(Request({"Content-Type": "multipart/form-data; boundary=B"}, body).form_names())

    assert names(head + b"\r\nno boundary ends it") == []
    assert names(head + good) == [b"b"]
    assert names(head + b"X: " + b"x" * 8192 + b"\r\n\r\n1\r\n" + good) == [b"b"]
