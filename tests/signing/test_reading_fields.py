"""What each field of a template reads. Signed bytes, IDs and keys are all made of these."""

import base64
import json

import pytest

from hookgate import ConfigError, VerificationError
from hookgate.signing.reading import fields
from hookgate.signing.reading.field_template import Template, as_text
from hookgate.signing.reading.request import Request, Unparsed, parse_json
from testkit.senders import compact
from testkit.senders.unusual import b64url

URL = "https://example.com/a/b?q=One+%FF&q=two&empty=&next=a?b"
EMPTY_SHA256 = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"


def read(text, body=b"", headers=None, url=URL):
    body = body if isinstance(body, bytes) else compact(body)
    return Template(text).read(Request(headers or {}, body, url))


def check(cases):
    assert [(text, body, read(text, body)) for text, body, _ in cases] == cases


def test_json_values():
    check(
        [
            ("{json:a.b}", {"a": {"b": 1.10}}, "1.1"),
            ("{json:a}", b'{"a":12345678901234567890.10}', "12345678901234567890.10"),
            ("{json:a}", b'{"a":"raw\ttab \xff"}', "raw\ttab \udcff"),
            ("{json:a}", '{"a":"wide"}'.encode("utf-16"), "wide"),
            ("{json:a}", {"a": " "}, None),
            ("{json:a}", {"a": True}, None),
            ("{json:a[]}", {"a": "no list"}, None),
            ("{json:[].a}", [{"a": "1,2"}, {}, {"a": "%2C"}], ["1%2C2", "", "%252C"]),
            ("{json_has:a.b.c}", {"a": {"b": {"c": False}}}, "c"),
            ("{json_has:a.b}", {"a": {"b": None}}, None),
            ("{json_count:a}", {"a": [1, 2]}, "2"),
            ("{json_count:a}", {"a": "12"}, None),
            ("{json_count:[].a}", [{"a": []}, {"a": []}], None),
            ("{json_without:n}", {"z": "1", "n": 1, "a": "2"}, '{"a": "2", "z": "1"}'),
            ("{json_without:n}", [{"n": 1, "a": "2"}, "n"], '[{"a": "2"}, "n"]'),
            ("{json_without:n}", b"no JSON", None),
            ("{json_or_empty:a}", {"a": True}, "true"),
            ("{json_or_empty:a}", {"a": "text"}, "text"),
            ("{json_or_empty:a}", {}, ""),
            ("{json_or_empty:a}", {"a": {}}, None),
            ("{json_or_empty:a[]}", {"a": ["text"]}, ""),
            ("{json_inside:m.a}", {"m": '{"a":"inner"}'}, "inner"),
            ("{json_token:t.a}", {"t": "x." + b64url(b'{"a":"???>>>"}') + ".y"}, "???>>>"),
            ("{json_token:t.a}", {"t": "no token"}, None),
            ("{json_other_name:id}", {"id": 1, "ping": 1}, "ping"),
            ("{json_other_name:id}", {"id": 1, "a": 1, "b": 1}, None),
            ("{json_other_name:id}", ["ping"], None),
        ]
    )


def test_lines_of_json_have_only_one_reading():
    lines = "{json_lines:A,B,C,D}"
    check(
        [
            (lines, {"C": "3", "A": "1\n2", "B": None}, "A\n1\n2\nC\n3\n"),
            (lines, {"A": "1 B 2"}, "A\n1 B 2\n"),
            (lines, {"B": "2"}, "B\n2\n"),
            (lines, {"A": "1", "B": "2\n3"}, None),
            (lines, {"A": "1", "B": []}, None),
            (lines, {"A": "1\nB\n2", "C": "3"}, None),
            (lines, {"A": "0\n0\n1\nB\n2", "C": "3"}, None),
            (lines, {"A": "1\nB\n2", "B": "3"}, "A\n1\nB\n2\nB\n3\n"),
            (lines, {"A": "1\nD\n2", "C": "3"}, "A\n1\nD\n2\nC\n3\n"),
            (lines, [], None),
        ]
    )


def test_the_url_and_its_query():
    check(
        [
            ("{query:q}", b"", "One \udcff"),
            ("{query:empty}", b"", None),
            ("{query:absent}", b"", None),
            ("{query_in_lower_case:q}", b"", "one \udcff"),
            ("{query_in_lower_case:absent}", b"", None),
            ("{raw_query}", b"", "q=One+%FF&q=two&empty=&next=a?b"),
            ("{method}", b"", "POST"),
        ]
    )
    assert read("{raw_query}", url=None) == ""


def test_form_values():
    check(
        [
            ("{form:a}", b"b=0&a=1+%FF=&a=2", "1 \udcff="),
            ("{form:a}", b"b=0", None),
            ("{form_json:p.a}", b'p={"a":"1"}', "1"),
            ("{sorted_form}", b"b=2&&a=1&a=1", b"a1b2"),
        ]
    )
    assert read("{sorted_form}", b"a=1", {"Content-Type": "text/plain"}) is None
    assert read("{sorted_form}", b"", {"Content-Type": "text/plain"}) == b""
    assert read("{form:a}", b"a=1", {"Content-Type": " Application/X-WWW-Form-Urlencoded"}) == "1"


def test_xml_is_read_only_near_its_top_and_before_its_subject():
    def kind(xml, text="{form_xml:p.kind}"):
        return read(text, b"p=" + base64.encodebytes(xml).replace(b"+", b"%2B"))

    assert kind(b'<n><kind type="a">check</kind></n>') == "check"
    assert kind(b"<a.b>check<", "{form_xml:p.a.b}") == "check"
    assert kind(b"<subject><kind>inner</kind><subject>") is None
    assert kind(b" " * 3000 + b"<kind>check</kind>" + b" " * 9000) == "check"
    assert kind(b" " * 3072 + b"<kind>check</kind>") is None
    assert read("{form_xml:p.kind}", b"p=*") is None


def test_listed_headers_must_all_be_there_and_include_the_list():
    def listed(names):
        return read("{listed_headers:List}", headers={"List": names, "A": " 1 "})

    assert listed("List, A") == "a:1;list:List, A"
    assert [listed("a"), listed("list,b")] == [None, None]


def test_an_empty_header_is_absent():
    assert read("{header:A|header:B}", headers={"A": "", "B": "b"}) == "b"
    assert read("{header:A}", headers={"A": 1}) is None


def test_a_repeated_header_is_joined_with_commas():
    assert read("{header:Ab}", headers={"ab": "1", "AB": "2", "Ab": "1", "aB": None}) == "1,2"


def test_items_of_a_signature_header():
    def item(text, value):
        template = Template(text, lambda prefix: fields.item(prefix, fields.header("s"), ","))
        return template.read(Request({"s": value}, b""))

    assert item("{item:t}", "tt=0, t=1,t=2") == item("{item:t=}", "t=1") == "1"
    assert item("{item:v1=}", "v1=1") == item("{item:v1}", "v1=1") == "1"
    assert item("{item:key-1}", "key-1=1") == "1"
    assert item("{item:#}", " first ,t=1") == "first"
    assert [item("{item:t}", "t="), item("{item:#}", ",a"), item("{item:t}", "")] == [None] * 3


def test_a_hash_in_the_query_must_be_the_bodys():
    def bound(query, body=b""):
        return read("{body_hash_in_query:h}", body, url=f"https://example.com/?{query}")

    assert [bound(f"h={EMPTY_SHA256.upper()}"), bound("other=1")] == [b"", None]
    for query in (f"h={EMPTY_SHA256}", "&" * 10_000):
        with pytest.raises(VerificationError) as refusal:
            bound(query, b"another body")
        assert refusal.value.reason == "signature_mismatch"


def test_a_template_joins_text_and_fields():
    request = Request({"A": "\ud800"}, compact({"n": ["1", "2"], "m": ["3"], "gap": ["4", None]}))

    def each_way(text):
        template = Template(text)
        return template.chunks(request), template.items(request), template.rows(request)

    assert each_way("{{{ header : a }}}") == ([b"{", b"\xed\xa0\x80", b"}"], *[["{\ud800}"]] * 2)
    assert each_way("n{json:n[]}") == ([b"n", b"1,2"], ["n1", "n2"], ["n1", "n2"])
    assert each_way("{json:gap[]}!") == (None, ["4!", ""], None)
    assert each_way("{json:absent}!") == (None, [""], None)
    assert each_way("{json:n[]}{json:m[]}")[1:] == ([""], None)
    assert each_way("{json:gap[]|json:m[]}")[1] == ["3"]
    assert each_way("{json:gap[]|json:absent}")[1] == ["4", ""]
    assert Template("{json:m[]}!").read(request) == ["3!"]
    assert [as_text(["1", "2"]), as_text(b"\xff"), as_text(None)] == ["1,2", "\udcff", ""]


@pytest.mark.parametrize(
    "text", ["{body}{", "{body}}", "text", "{body:name}", "{header}", "{item:t}", "{nothing}"]
)
def test_a_template_that_cannot_be_read_is_refused(text):
    with pytest.raises(ConfigError):
        Template(text)


def test_json_is_parsed_up_to_its_limit():
    assert len(parse_json(b"[" + b"0," * 399_999 + b"0]")) == 400_000
    assert parse_json(b"[" + b"0," * 400_000 + b"0]") is Unparsed.TOO_COMPLEX
    assert parse_json(json.dumps("X" * 400_001).encode()) == "X" * 400_001
    assert parse_json(b"[" * 100_000) is Unparsed.TOO_COMPLEX


def test_a_request_knows_when_it_was_not_parsed_whole():
    as_json = {"Content-Type": "application/json"}
    assert Request(as_json, b"[" * 100_000).is_too_complex
    assert Request({}, b"&" * 10_000).is_too_complex
    assert not Request({}, b"&" * 9_999).is_too_complex
    assert not Request(as_json, b"{}").is_too_complex
