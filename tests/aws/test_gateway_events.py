"""What is read from each kind of gateway event, and what is replied."""

import base64
from dataclasses import replace

import pytest

from hookgate import Sources, VerificationError
from hookgate.aws.gateway import GatewayEvent, http_reply, read_event
from hookgate.config.schemes import get_scheme

NOW, LIMIT = 5000, 4 << 20
HTTP_API = {
    "rawPath": "/live/webhooks/shop",
    "rawQueryString": "a=1&a=2&b=+",
    "headers": {"X-One": "1", "x-two": "a,b"},
    "requestContext": {
        "domainName": "example.com",
        "timeEpoch": 1500,
        "http": {"method": "put", "sourceIp": "203.0.113.1"},
    },
    "body": "text",
}
REST_API = {
    "httpMethod": "put",
    "path": "/webhooks/shop",
    "queryStringParameters": {"a": "2", "b": " "},
    "multiValueQueryStringParameters": {"a": ["1", "2"]},
    "headers": {"X-One": "1", "x-two": "b", "x-null": None},
    "multiValueHeaders": {"x-two": ["a", "b"], "X-One": [], "x-junk": "no list"},
    "requestContext": {
        "domainName": "example.com",
        "path": "/live/webhooks/shop",
        "requestTimeEpoch": 1500,
        "identity": {"sourceIp": "203.0.113.1"},
    },
    "body": "text",
}
READ = GatewayEvent(
    source="shop",
    method="PUT",
    address="203.0.113.1",
    url="https://example.com/live/webhooks/shop",
    query="a=1&a=2&b=+",
    headers={"x-one": "1", "x-two": "a,b"},
    received_at=1.5,
    encoded_body="text",
    is_base64=False,
)


@pytest.mark.parametrize("event", [HTTP_API, REST_API], ids=["2.0", "1.0"])
def test_both_payload_versions_are_read_alike(event):
    assert read_event(event, NOW) == READ


def test_what_an_event_leaves_out_is_empty():
    read = read_event({"httpMethod": "GET"}, NOW)
    assert read == GatewayEvent("", "GET", "", None, "", {}, NOW, "", False)
    assert (read.full_url(), read.is_test) == ("", False)


def test_the_path_parameter_names_the_source_and_else_the_path():
    event = {"httpMethod": "POST", "path": "/webhooks/shop/"}
    assert read_event(event, NOW).source == "shop"
    assert read_event(event | {"pathParameters": {"source": "other"}}, NOW).source == "other"


def test_a_public_url_replaces_all_but_the_query():
    assert READ.full_url() == "https://example.com/live/webhooks/shop?a=1&a=2&b=+"
    assert READ.full_url("https://example.org/in") == "https://example.org/in?a=1&a=2&b=+"


@pytest.mark.parametrize(("at", "expected"), [(0, NOW), (1, 0.001), (1e14, NOW), ("1500", NOW)])
def test_an_impossible_time_of_arrival_gives_way_to_ours(at, expected):
    event = {"httpMethod": "POST", "requestContext": {"requestTimeEpoch": at}}
    assert read_event(event, NOW).received_at == expected


@pytest.mark.parametrize(
    "event",
    [
        None,
        {"body": "text"},
        {"httpMethod": "POST", "body": {"already": "parsed"}},
        {"httpMethod": "POST", "body": "a", "isBase64Encoded": True},
    ],
)
def test_what_no_gateway_would_send_is_invalid(event):
    with pytest.raises(VerificationError) as refusal:
        read_event(event, NOW).body()
    assert refusal.value.reason == "event_invalid"


@pytest.mark.parametrize("is_base64", [True, False])
def test_a_body_may_have_four_mebibytes_and_no_more(is_base64):
    def body_of(size):
        text = base64.b64encode(b"x" * size).decode() if is_base64 else "x" * size
        return replace(READ, encoded_body=text, is_base64=is_base64).body()

    assert len(body_of(LIMIT)) == LIMIT
    with pytest.raises(VerificationError) as refusal:
        body_of(LIMIT + 1)
    assert refusal.value.reason == "body_too_large"


@pytest.mark.parametrize(
    ("outcome", "status", "more"),
    [
        ("queued", 200, {}),
        ("method_not_allowed", 405, {"allow": "POST, GET"}),
        ("in_flight", 503, {"retry-after": "30"}),
    ],
)
def test_a_reply_names_its_outcome_and_says_what_to_do_next(outcome, status, more):
    usual = {"content-type": "application/json", "x-content-type-options": "nosniff"}
    assert http_reply(outcome, replace(get_scheme("twilio"), replies={})) == {
        "statusCode": status,
        "headers": {**usual, "x-hookgate-outcome": outcome, **more},
        "body": f'{{"outcome": "{outcome}"}}',
    }


def test_a_sender_gets_its_own_reply_for_each_kind_of_outcome():
    scheme = Sources(b"""
        sources.s.scheme = "own"
        [schemes.own]
        extends = "github"
        replies.accepted = { body = "yes", status = 202 }
        replies.rejected = { body = "no" }
        replies.unavailable = { body = "later" }
    """)["s"].scheme
    replies = [http_reply(each, scheme) for each in ("queued", "body_invalid", "in_flight")]
    found = [(each["statusCode"], each["body"]) for each in replies]
    assert found == [(202, "yes"), (400, "no"), (503, "later")]


@pytest.mark.parametrize(
    ("path", "named"),
    [
        ("/webhooks/stripe/", ("stripe", "")),
        ("/webhooks/shop/acme/", ("shop", "acme")),
        ("/webhook/stripe", ("/webhook/stripe", "")),
        ("/prod/webhooks/stripe", ("stripe", "")),
    ],
)
def test_a_path_that_fits_no_route(path, named):
    context = {"http": {"method": "POST"}}
    event = read_event({"routeKey": "$default", "rawPath": path, "requestContext": context}, 0)
    assert (event.source, event.tenant) == named
