"""The real SDK over real sockets, with our transport under it."""

import hmac
import time
from hashlib import sha256
from types import SimpleNamespace

import pytest
from botocore.exceptions import ClientError, ConnectionClosedError, ReadTimeoutError, SSLError
from botocore.httpsession import URLLib3Session
from botocore.loaders import Loader
from botocore.utils import parse_timestamp

from benchmarks.endpoint import SECRET, Handler, running_endpoint
from hookgate.aws.runtime import clients, shortcuts, transport
from hookgate.aws.runtime.clients import Clients
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.telemetry import Telemetry


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with running_endpoint(tmp_path_factory.mktemp("tls")) as endpoint:
        yield endpoint


@pytest.fixture
def endpoint(server, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
    monkeypatch.setenv("AWS_CA_BUNDLE", str(server.bundle))
    transport.tls_context.cache_clear()
    server.hung, server.calls = "", 0
    token = transport.call_deadline.set(time.time() + 600)
    yield server
    transport.call_deadline.reset(token)


@pytest.fixture
def sdk(endpoint):
    return Clients(with_deadlines=True)


def read(sdk):
    return sdk.secretsmanager.get_secret_value(SecretId="any")["SecretString"]


def test_all_clients_share_one_bundle_and_need_nothing_of_the_sdks_own_http(sdk, monkeypatch):
    monkeypatch.setattr(URLLib3Session, "send", lambda *_: pytest.fail("fell back"))
    assert read(sdk) == read(sdk) == SECRET
    sdk.sqs.send_message(QueueUrl="queue", MessageBody="text")
    sdk.s3.put_object(Bucket="bucket", Key="parked/a b", Body=b"x" * 2**21)
    assert transport.tls_context.cache_info().misses == 1


def test_a_certificate_that_is_not_trusted_is_refused(endpoint, monkeypatch):
    monkeypatch.delenv("AWS_CA_BUNDLE")
    monkeypatch.delenv("REQUESTS_CA_BUNDLE", raising=False)
    with pytest.raises(SSLError):
        read(Clients(with_deadlines=True))
    assert endpoint.calls == 0


def test_an_upload_on_a_connection_that_the_server_closed_costs_no_attempt(sdk, monkeypatch):
    def do_put(handler):
        bodies.append(handler.read_body())
        if len(bodies) == 2:
            handler.close_connection = True
        else:
            handler.reply(200, b"")

    bodies = []
    monkeypatch.setattr(Handler, "do_PUT", do_put)
    for _ in range(2):
        reply = sdk.s3.put_object(Bucket="bucket", Key="key", Body=b"x" * 300_000)
    assert reply["ResponseMetadata"]["RetryAttempts"] == 0
    assert bodies == [b"x" * 300_000] * 3


def test_a_reply_that_is_cut_short_never_reaches_the_sdks_parser(sdk, monkeypatch):
    def reply(handler, *_):
        handler.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n{}")
        handler.close_connection = True

    monkeypatch.setattr(Handler, "reply", reply)
    monkeypatch.setattr("botocore.endpoint.time.sleep", lambda _: None)
    with pytest.raises(ConnectionClosedError):
        read(sdk)


def test_a_hung_call_ends_at_its_deadline_and_is_not_retried(sdk, endpoint, monkeypatch):
    monkeypatch.setitem(clients.READ_SECONDS, "secretsmanager", 600)
    read(sdk)
    endpoint.hung = "secretsmanager"
    monkeypatch.setattr("botocore.endpoint.time.sleep", lambda _: pytest.fail("retried"))
    transport.call_deadline.set(time.time() + 0.05)
    with pytest.raises(ReadTimeoutError):
        read(sdk)


def test_an_upload_carries_its_digest_under_the_signature(sdk, monkeypatch):
    def do_put(handler):
        seen.append((handler.read_body(), handler.headers))
        handler.reply(200, b"")

    seen = []
    monkeypatch.setattr(Handler, "do_PUT", do_put)
    sdk.s3.put_object(Bucket="bucket", Key="key", Body=b"some bytes")
    ((body, headers),) = seen
    assert (body, headers["x-amz-content-sha256"]) == (b"some bytes", sha256(body).hexdigest())
    assert "x-amz-content-sha256" in headers["Authorization"]


def test_our_reader_of_models_finds_what_the_sdks_own_does():
    ours, theirs = Loader(file_loader=clients._PlainJson()), Loader()
    assert ours.load_data("endpoints") == theirs.load_data("endpoints")
    for kind in ("service-2", "endpoint-rule-set-1"):
        assert ours.load_service_model("sqs", kind) == theirs.load_service_model("sqs", kind)


@pytest.mark.parametrize("is_chunked", [False, True], ids=["whole", "in chunks"])
def test_an_upload_looks_on_the_wire_as_the_sdks_own_does(endpoint, monkeypatch, is_chunked):
    if is_chunked:  # as when our shortcuts do not fit the SDK
        monkeypatch.setattr(clients, "_quick_session", None)

    def do_put(handler):
        body = handler.read_body()
        assert ("Transfer-Encoding" in handler.headers) == is_chunked
        names = {name.lower() for name in handler.headers} - {"expect", "amz-sdk-invocation-id"}
        seen.append((handler.path, names, handler.headers["Host"], body))
        handler.reply(200, b"")

    seen = []
    monkeypatch.setattr(Handler, "do_PUT", do_put)
    for sdk in (Clients(), Clients(with_deadlines=True)):
        sdk.s3.put_object(Bucket="bucket", Key="parked/12:00 \u00e9", Body=bytes(range(256)) * 9000)
    assert seen[0] == seen[1]


@pytest.mark.parametrize("seconds", [1, 600], ids=["hurried", "patient"])
def test_one_failure_is_retried_and_a_refusal_keeps_its_details(sdk, monkeypatch, seconds):
    item = {"TableName": "table", "Item": {"pk": {"S": str(seconds)}}, "ConditionExpression": "new"}
    sdk.dynamodb.put_item(**item)
    statuses, reply = [500], Handler.reply
    monkeypatch.setattr(
        Handler, "reply", lambda s, n, b: reply(s, *(statuses.pop(), b"{}") if statuses else (n, b))
    )
    transport.call_deadline.set(time.time() + seconds)
    with pytest.raises(ClientError, match="ConditionalCheckFailed") as refusal:
        sdk.dynamodb.put_item(**item)
    assert (statuses, refusal.value.response["Item"]) == ([], item["Item"])


@pytest.mark.parametrize(
    "broken",
    ["transport.AWSResponse", "http.urlsplit", "clients._QuickLoader.load_service_model"],
)
def test_an_sdk_that_our_shortcuts_do_not_fit_still_works(endpoint, monkeypatch, broken):
    monkeypatch.setattr(f"hookgate.aws.runtime.{broken}", None)
    sdk = Clients(with_deadlines=True)
    assert read(sdk) == read(sdk) == SECRET


@pytest.fixture
def objects(monkeypatch):
    """Answers each GET with the next status, and keeps the requests."""

    def do_get(handler):
        seen.requests.append((handler.path, handler.headers))
        status = seen.statuses.pop(0) if seen.statuses else 200
        handler.reply(status, b"text" if status == 200 else b"<Error><Code>No</Code></Error>")

    seen = SimpleNamespace(requests=[], statuses=[])
    monkeypatch.setattr(Handler, "do_GET", do_get, raising=False)
    return seen


def test_an_object_is_read_at_the_sdks_own_url_and_signed_by_aws_formula(sdk, objects, monkeypatch):
    monkeypatch.setenv("AWS_SESSION_TOKEN", "token")
    assert [sdk.read_object("bucket", "backlog/a,b c+~") for _ in range(2)] == [b"text"] * 2
    (sdks_path, sdks_headers), (path, headers) = objects.requests
    assert (path, "User-Agent" in sdks_headers, "User-Agent" in headers) == (sdks_path, True, False)
    names = ["host", "x-amz-content-sha256", "x-amz-date", "x-amz-security-token"]
    lines = "".join(f"{name}:{headers[name]}\n" for name in names)
    request = f"GET\n{path}\n\n{lines}\n{';'.join(names)}\n{sha256(b'').hexdigest()}"
    scope, key = [headers["x-amz-date"][:8], "us-east-1", "s3", "aws4_request"], b"AWS4test"
    for part in scope:
        key = hmac.digest(key, part.encode(), "sha256")
    signed = ["AWS4-HMAC-SHA256", headers["x-amz-date"], "/".join(scope)]
    text = "\n".join([*signed, sha256(request.encode()).hexdigest()])
    assert headers["Authorization"].endswith(hmac.digest(key, text.encode(), "sha256").hex())


def test_any_other_answer_to_that_read_is_left_to_the_sdk(sdk, objects):
    objects.statuses = [200, 503, 200, 404, 404]
    assert [sdk.read_object("bucket", "name") for _ in range(2)] == [b"text"] * 2
    with pytest.raises(ClientError):
        sdk.read_object("bucket", "name")
    assert objects.statuses == []


@pytest.mark.parametrize("text", ["2026-01-02T03:04:05.678Z", "Fri, 02 Jan 2026 03:04:05 GMT", 1.5])
def test_a_time_is_read_as_the_sdk_would(text):
    assert clients._quick_timestamp(text) == parse_timestamp(text)


def test_a_shortcut_that_falls_back_is_logged_once(endpoint, monkeypatch, logged):
    monkeypatch.setattr(shortcuts, "_noted", set())
    monkeypatch.setattr(shortcuts, "_untold", [])
    monkeypatch.setattr(clients, "_quick_session", lambda: 1 / 0)
    monkeypatch.setattr(transport.Transport, "_send", lambda *_: [][0])
    telemetry = Telemetry()
    for _ in range(2):
        Clients(with_deadlines=True).secretsmanager.get_secret_value(SecretId="a")
        telemetry.publish("request", Report())
    assert [(each.get("shortcut"), each.get("error")) for each in logged()[1]] == [
        ("quick session", "ZeroDivisionError"),
        ("transport", "IndexError"),
        (None, None),
        (None, None),
    ]
