"""Options that few built-in schemes use, each in a scheme of its own."""

import hmac
import json
from dataclasses import FrozenInstanceError, dataclass, fields, replace
from hashlib import sha1, sha256

import pytest

from hookgate import Scheme, SignedRequest, get_scheme
from hookgate.signing.algorithms import decode_signature
from hookgate.signing.reading.field_template import Template
from testkit.senders import NOW, SEED, b64, compact
from testkit.world import World
from tests.support.own_scheme import check, mac, scheme_of, toml_of, verdict

UNSIGNED = "allow_unsigned_body = true\n"
EACH = f'block = "each-item"\neach = "[]"\nsignature = "{{json:sig}}"\n{UNSIGNED}'


def mac_under(key, data=b"{}"):
    return hmac.digest(key, data, "sha256").hex()


def test_a_signature_of_the_wrong_size_is_malformed():
    assert verdict("", mac("{}")[:-2]) == "signature_malformed"


def test_a_digest_of_the_bytes_or_of_the_key_may_stand_for_it():
    assert verdict('prehash = "sha256"', mac_under(SEED, sha256(b"{}").digest())) == "ok"
    assert verdict('key_digest = "sha1"', mac_under(sha1(SEED).digest())) == "ok"


@pytest.mark.parametrize(
    ("bare_key", "key", "expected"),
    [("decode", b"\xab", "ok"), ("text", b"ab", "ok"), ("refuse", b"\xab", "secret_unusable")],
)
def test_a_secret_without_its_prefix(bare_key, key, expected):
    options = f'key_encoding = "hex"\nkey_prefix = "k_"\nbare_key = "{bare_key}"'
    assert verdict(options, mac_under(key), secrets="ab") == expected


@pytest.mark.parametrize("secret", ["k_", " "])
def test_a_blank_secret_is_unusable(secret):
    signature = mac_under(secret.removeprefix("k_").encode())
    assert verdict('key_prefix = "k_"', signature, secrets=secret) == "secret_unusable"


def test_a_base64_secret_may_have_any_padding_but_no_stray_character():
    options = 'key_encoding = "base64"'
    assert verdict(options, mac_under(b"a"), secrets="YQ====") == "ok"
    assert verdict(options, mac_under(b"aa\x17"), secrets="YWEX") == "ok"
    assert verdict(options, mac_under(b"a"), secrets="Y****Q==") == "secret_unusable"


def test_a_base64_signature_may_lack_its_padding():
    options = 'encoding = "base64"'
    assert verdict(options, b64(bytes.fromhex(mac("{}"))).rstrip("=")) == "ok"


def test_a_prefix_may_name_a_constant():
    options = 'prefix = "{constant:id}|"'
    assert verdict(options, "a|" + mac("{}"), constants={"id": "a"}) == "ok"
    for prefix in ("|", "id|"):
        assert verdict(options, prefix + mac("{}")) == "signature_malformed"


def test_every_spelling_of_the_url_is_signed_with_the_constants():
    options = 'signed = "{url}{constant:id}{body}"\nurl_rules = ["either-port"]'
    for url, signed in [
        ("https://a.example/p", "https://a.example:443/p"),
        ("http://a.example", "http://a.example:80"),
        ("https://user@a.example:8443/p\n", "https://a.example/p\n"),
        ("https://a.example:8443/p", "https://a.example:8443/p"),
        ("no URL", "no URL"),
    ]:
        assert verdict(options, mac(signed + "1{}"), url=url, constants={"id": "1"}) == "ok"


@pytest.mark.parametrize(
    ("form", "text", "expected"),
    [
        ("utc", "2026-09-21T14:13:20", "ok"),
        ("utc", "2026-09-21T16:13:20+02:00", "ok"),
        ("rfc3339", "2026-09-21T14:13:20", "timestamp_malformed"),
        ("rfc3339", "2026-09-21T14:13:20.".ljust(63, "0") + "Z", "ok"),
        ("rfc3339", "2026-09-21T14:13:20.".ljust(63, "0") + "Zx", "timestamp_malformed"),
        ("seconds", f"0{NOW}", "timestamp_malformed"),
        ("seconds", f"+{NOW}", "timestamp_malformed"),
        ("seconds", "9" * 19, "timestamp_future"),
        ("seconds", "9" * 20, "timestamp_malformed"),
        ("seconds", f"{NOW}000", "timestamp_future"),
        ("milliseconds", f"{NOW}", "timestamp_stale"),
        ("seconds-or-milliseconds", "9" * 11, "timestamp_future"),
        ("seconds-or-milliseconds", "1" + "0" * 11, "timestamp_stale"),
    ],
)
def test_a_timestamp_in_each_format(form, text, expected):
    options = 'timestamp = "{header:At}"\nsigned = "{timestamp}.{body}"\n'
    options += f'timestamp_format = "{form}"'
    assert verdict(options, mac(text + ".{}"), headers={"At": text}) == expected


def test_an_unsigned_timestamp_must_still_be_there():
    options = 'timestamp = "{header:At}"\nallow_unsigned_timestamp = true'
    assert verdict(options, mac("{}")) == "timestamp_missing"


@pytest.mark.parametrize(
    ("pattern", "constants", "value", "expected"),
    [
        ("{constant:id}", {"id": "a b,c"}, "a b", "ok"),
        ("{constant:id}", {"id": "a b,c"}, "c", "ok"),
        ("{constant:id}", {}, "", "field_mismatch"),
        ("a.b", {}, "a\nb", "ok"),
        (r"\d", {}, "\u0663", "field_mismatch"),
    ],
)
def test_a_required_field(pattern, constants, value, expected):
    options = f"require.\"header:A\" = '{pattern}'"
    assert verdict(options, mac("{}"), headers={"A": value}, constants=constants) == expected


def test_a_skipped_requirement_does_not_skip_the_next():
    options = 'require = { "header:A" = "{constant:id}", "header:B" = "b" }\n'
    assert verdict(options + 'optional_constants = ["id"]', mac("{}")) == "field_mismatch"


def test_a_requirement_reads_only_the_start_of_a_body():
    body = "a" * 4096 + "b"
    assert verdict('require.body = "a+"', mac(body), body.encode()) == "ok"


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (b'{"b":"x"}', "ok"),
        (b'{"b":"y"}', "field_mismatch"),
        (b'{"b":"y","b":"x"}', "field_repeated"),
    ],
)
def test_each_copy_of_a_signed_value_is_checked(body, expected):
    options = f'{UNSIGNED}signed = "{{header:A|header:B}}"\n'
    options += 'copies = { a = "{header:A|header:C}", b = "{header:A|header:B}" }'
    assert verdict(options, mac("x"), body, {"B": "x"}) == expected


@pytest.mark.parametrize(
    ("field", "body", "query"),
    [
        ("json:a", '{"a":"1","A":"2"}', ""),
        ("json:id", '{"id":"1","\u0130d":"2"}', ""),
        ("json:id", '{"id":"1","\u0131d":"2"}', ""),
        ("json_or_empty:a", '{"a":"1","a":"2"}', ""),
        ("json_has:a", '{"a":"1","a":"2"}', ""),
        ("json_count:a", '{"a":[],"a":[]}', ""),
        ("json_lines:a,b", '{"b":"1","b":"2"}', ""),
        ("json_inside:a.b", '{"a":"1","a":"2"}', ""),
        ("json_token:a.b", '{"a":"1","a":"2"}', ""),
        ("form:a", "%FF=0&a=1&a=2", ""),
        ("form_json:a.b.c", "a=1&a=2", ""),
        ("form_json:a[].b", "a=1&a=2", ""),
        ("form_xml:a.b", "a=1&a=2", ""),
        ("query:a", "", "a=1&a=2"),
        pytest.param("query:a", "", "&" * 10_000, id="a query too long to check"),
    ],
)
def test_a_required_field_of_any_kind_is_given_once(field, body, query):
    options, url = f'require."{field}" = ".*"', f"https://example.com/?{query}"
    assert verdict(options, mac(body), body.encode(), url=url) == "field_repeated"


def test_a_signed_field_is_given_once_and_others_may_repeat():
    options = UNSIGNED + 'signed = "{json:a}"\nrequire."header:b" = ".*"'
    assert verdict(options, mac("1"), b'{"a":"0","a":"1"}') == "field_repeated"
    assert verdict(options, mac("1"), b'{"a":"1","b":1,"b":2}') == "ok"
    assert verdict('require = { "header:b" = "", "form:a" = "" }', mac("b&b"), b"b&b") == "ok"


@pytest.mark.parametrize(
    ("field", "body"), [("json:a[].b", '{"a":null}'), ("json_inside:a.b", '{"a":{"b":1,"b":2}}')]
)
def test_a_field_of_another_shape_is_absent_and_not_repeated(field, body):
    assert verdict(f'require."{field}" = ""', mac(body), body.encode()) == "ok"


def test_a_batch_is_read_from_the_signed_fields_of_its_items():
    options = EACH + 'prefix = "{constant:id}="\nsigned = "{json:a.x}{json:a.y}{json:list[].n}"\n'
    options += 'delivery_id = "{json:[].a.x}{json:[].a.y}{constant:id}/{json:[].sig}"'
    item = {"a": {"x": 1, "y": 2, "z": 0}, "list": [{"n": 3}, {"n": 4}], "sig": "c=" + mac("123,4")}
    delivery = check(options, "", compact([item]), constants={"id": "c"})
    assert delivery.signed == [b"123,4"]
    assert delivery.delivery_id == f"12c/{item['sig']}"
    assert json.loads(delivery.signed_fields.content.body) == [
        {"a": {"x": "1", "y": "2"}, "list": [{"n": "3"}, {"n": "4"}], "sig": item["sig"]}
    ]
    assert (delivery.signed_fields.items, delivery.body_is_unsigned) == ((), False)


def test_an_item_may_sign_the_url_and_has_no_body_of_its_own():
    url = "https://example.com/"
    body = compact([{"sig": mac(url)}])
    assert verdict(EACH + 'signed = "{url}{body}"', "", body, url=url) == "ok"


def test_a_token_in_each_item_vouches_for_the_whole_body():
    body = compact([{"sig": SEED.decode()}])
    delivery = check(EACH + 'algorithm = "token"', "", body)
    assert (delivery.signed, delivery.signed_fields) == ([body], None)
    assert not delivery.body_is_unsigned


def test_an_id_may_come_from_beside_the_signed_fields_but_is_then_unprotected():
    body, options = compact([{"id": "1", "sig": mac("1")}]), EACH + 'signed = "{json:id}"\n'
    by_header = check(options + 'delivery_id = "{header:Id}"', "", body, {"Id": "h"})
    assert (by_header.delivery_id, by_header.body_is_unsigned) == ("h", True)
    assert not check(options + 'delivery_id = "{json:[].id}"', "", body).body_is_unsigned


def test_a_batchs_types_are_each_named_once():
    body = '["a","b","a"]'
    assert check('event_type = "{json:[]}"', mac(body), body.encode()).event_type == "a,b"
    assert check("", mac("{}")).event_type is None


def test_a_required_json_field_is_missing_unless_the_body_is_too_complex_to_tell():
    def missing(body):
        return check('require_json = ["id"]', mac(body), body.encode()).missing

    assert [missing('{"id":1}'), missing("{}"), missing("[" * 100_000)] == [[], ["id"], []]


@pytest.mark.parametrize(
    ("signed", "covered"),
    [
        ("{header:A}", "header:A constant:a signed"),
        ("{body}", "constant:a signed body json:a"),
        ("{url}", "constant:a signed url query:a raw_query"),
        ("{body_hash_in_query:h}", "constant:a signed"),
        ("{url}{body_hash_in_query:h}", "constant:a signed body json:a url query:a raw_query"),
    ],
)
def test_what_a_signature_covers(signed, covered):
    (signature,) = scheme_of(f'{UNSIGNED}signed = "{signed}"').signatures
    fields = ["header:A", "constant:a", "signed", "body", "json:a", "url", "query:a", "raw_query"]
    assert [f for f in fields if signature.covers(Template(f"{{{f}}}"))] == covered.split()
    assert signature.covers(Template("{url|constant:a}")) == ("url" in covered)


def handshake(options, body=b"", challenge="c"):
    start = '[[schemes.own.handshakes]]\nauth = "none"\nchallenge = "{header:C}"\n'
    toml = 'sources.s.constants.id = "ours"\n' + toml_of(options.replace("[[]]\n", start))
    request = SignedRequest({"C": challenge}, body, None, "POST")
    return World(toml).store("s").post("s", request)


ECHO = '[[]]\nwhen = { method = "POST" }\n'


@pytest.mark.parametrize(("kind", "body"), [("application/json", r"\""), ("text/plain", '"')])
def test_a_challenge_is_escaped_only_in_json(kind, body):
    options = f'{ECHO}reply.content_type = "{kind}"\nreply.headers.echo = "{{challenge}}"\n'
    reply = handshake(
        options + 'reply.body = "{challenge}{constant:id}{constant:unset}"', challenge='"'
    ).reply
    assert (reply["body"], reply["headers"]["echo"]) == (body + "ours", '"')


@pytest.mark.parametrize(("size", "outcome"), [(1024, "handshake"), (1025, "challenge_invalid")])
def test_a_challenge_may_have_1024_characters(size, outcome):
    options = ECHO + 'reply.body = "{challenge}"'
    assert handshake(options, challenge="c" * size).outcome[1] == outcome


@pytest.mark.parametrize(("size", "reply"), [(4096, "parsed c"), (4097, "unparsed c")])
def test_a_strangers_large_body_fits_only_a_handshake_that_does_not_parse_it(size, reply):
    options = '[[]]\nwhen = { "json:a" = "1" }\nreply.body = "parsed {challenge}"\n'
    options += ECHO + 'reply.body = "unparsed {challenge}"'
    assert handshake(options, b'{"a":1}'.ljust(size)).reply["body"] == reply


def test_of_ways_of_signing_that_get_as_far_the_first_gives_the_reason():
    options = 'signed = "{header:A}{body}"\n'
    options += 'alternatives = [{ signed = "{timestamp}{body}", timestamp = "{header:At}" }]'
    assert verdict(options, mac("{}")) == "signed_field_missing"


@pytest.mark.parametrize(
    ("age", "outcome"),
    [(600, "queued"), (601, "timestamp_stale"), (-301, "timestamp_future")],
)
def test_a_retry_may_be_late_but_not_early(age, outcome):
    options = 'signed = "{timestamp}.{body}"\ntimestamp = "{header:At}"\nretry_seconds = 600'
    headers = {"At": str(NOW - age), "Sig": mac(f"{NOW - age}.{{}}")}
    answer = (
        World(toml_of(options)).store("s").post("s", SignedRequest(headers, b"{}", None, "POST"))
    )
    assert answer.outcome[1] == outcome


def test_a_base64_signature_that_needs_no_padding_is_read_whole():
    assert decode_signature("base64", "YWEX") == b"aa\x17"


def test_a_constant_may_be_needed_only_while_another_has_some_value():
    scheme = replace(scheme_of(""), needs_constants=("a if b=c=d",))
    assert [list(scheme.constants_needed({"b": b})) for b in ("c=d", "c")] == [["a"], []]


def test_a_scheme_signs_the_url_if_any_of_its_ways_does():
    assert scheme_of('alternatives = [{ signed = "{url}{body}" }]').signs_url
    assert not scheme_of("").signs_url


@pytest.mark.parametrize(("signed", "is_covered"), [("json", True), ("json_has", False)])
def test_an_item_does_not_vouch_for_a_value_that_it_signs_only_in_part(signed, is_covered):
    options = f'{EACH}\nsigned = "{{{signed}:m}}"'
    text = "one" if is_covered else "m"
    delivery = check(options, "", json.dumps([{"m": "one", "sig": mac(text)}]).encode())
    assert bool(delivery.signed_fields.fields.count(("json", "[].m"))) == is_covered


RELEASED_ORDER = """
    name signatures tolerance_seconds methods require_json delivery_id event_type dedup_key
    equal_bodies_are_distinct retention_seconds replay_guard handshakes replies secret_from
    retries evidence timeout_seconds retry_seconds event_names event_synonyms event_pattern
    distinct_by secret_prefix wrong_secrets late_seconds needs_constants constant_patterns note
    formerly event_prefix never_filtered repeats_note products also_sends sends_several_signatures
    usual_headers
"""


def test_a_scheme_takes_its_fields_in_the_released_order():
    released = RELEASED_ORDER.split()
    assert [each.name for each in fields(Scheme)][: len(released)] == released
    stripe = get_scheme("stripe")
    values = [getattr(stripe, each.name) for each in fields(Scheme)]
    assert values[:3] == ["stripe", stripe.signatures, 300]
    assert repr(Scheme(*values)) == repr(stripe)
    assert Scheme(*values[:16], note="mine").note == "mine"
    with pytest.raises(FrozenInstanceError):
        stripe.nmae = "other"
    with pytest.raises(TypeError):
        Scheme(*values, "one more")

    @dataclass(frozen=True)
    class Mine(Scheme):
        owner: str = ""

    assert Mine(*values, "billing").owner == "billing"


def test_each_field_of_a_scheme_belongs_to_one_part():
    in_parts = [name for part in Scheme.__bases__ for name in part.__annotations__]
    assert sorted(["name", *in_parts]) == sorted(each.name for each in fields(Scheme))
