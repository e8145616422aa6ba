"""Real sockets on loopback. The clock is the tests' own, so nothing depends on their speed."""

import select
import socket
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache

import pytest

from hookgate import SignedRequest
from hookgate.aws.runtime import http, socket_pool
from testkit.app_server import Handler, app_server
from testkit.fake_aws import FakeClock
from tests.support.tls import server_context, trusting_context

LARGE = b"x" * (16 << 20)  # more than the sockets' buffers hold
FAILED = b"HTTP/1.1 500 No\r\n"
CHUNKED = FAILED + b"Transfer-Encoding: chunked\r\n\r\n"


class SteppingClock:
    """Each look at it takes `step` seconds."""

    def __init__(self):
        self.time, self.step = 0.0, 0

    def now(self):
        self.time += self.step
        return self.time


@pytest.fixture
def clock():
    return SteppingClock()


@pytest.fixture
def client(clock):
    with closing(http.Client(cache(trusting_context), clock)) as client:
        yield client


@pytest.fixture(params=["http", "https"])
def app(request, tmp_path):
    tls = server_context(tmp_path) if request.param == "https" else None
    with app_server(keep_alive=True, tls=tls) as app:
        yield app


def post(client, url, body=b"{}", *, seconds=60, is_repeatable=True, headers=None):
    return client.send(http.HttpRequest("POST", url, headers or {}, body, is_repeatable), seconds)


def says(data, *, then_hangs_up=False):
    def answer(_, handler):
        handler.wfile.write(data)
        handler.close_connection = then_hangs_up

    return answer


def resolve_to(monkeypatch, ports):
    found = [(socket.AF_INET, socket.SOCK_STREAM, 0, "", ("127.0.0.1", port)) for port in ports]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: found)


@contextmanager
def silent_peer():
    """It takes connections, and neither reads nor writes."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


@pytest.fixture
def hanging(monkeypatch, clock):
    """Connecting to port 0 uses up all the time that it is given. Lists those times."""
    given, connect = [], socket.socket.connect

    def hang(sock, address):
        if address[1]:
            return connect(sock, address)
        given.append(sock.gettimeout())
        clock.time += sock.gettimeout()
        raise TimeoutError

    monkeypatch.setattr(socket.socket, "connect", hang)
    return given


@pytest.mark.parametrize(("seconds", "longest_wait"), [(8, 99), (99, 8)])
def test_a_hosts_addresses_share_the_time(client, hanging, monkeypatch, seconds, longest_wait):
    resolve_to(monkeypatch, [0] * 4)
    with pytest.raises(TimeoutError):
        client.send(http.HttpRequest("GET", "http://app.test/", {}), seconds, longest_wait)
    assert hanging == [4, 2, 1, 1]


def test_a_dead_address_leaves_time_for_the_next(client, app, hanging, monkeypatch):
    resolve_to(monkeypatch, [0, app.server_port, 0])
    assert post(client, f"{app.url.partition(':')[0]}://app.test/").status == 200
    assert (hanging, app.requests[0].headers["host"]) == ([30], "app.test")


def test_a_lookup_that_hangs_is_left_behind(client, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: released.wait())
    with pytest.raises(TimeoutError):
        post(client, "http://app.test/", seconds=0.01)
    released.set()


@pytest.mark.parametrize("error", [socket.gaierror, UnicodeError])
def test_a_lookup_that_fails_is_an_os_error(client, monkeypatch, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(socket, "getaddrinfo", fail)
    with pytest.raises(socket.gaierror):
        post(client, "http://app.test/")


def test_the_handshake_gets_only_what_is_left(client, hanging, monkeypatch):
    given, shake = [], ssl.SSLSocket.do_handshake

    def record(sock):
        given.append(sock.gettimeout())
        shake(sock)

    monkeypatch.setattr(ssl.SSLSocket, "do_handshake", record)
    with silent_peer() as port:
        resolve_to(monkeypatch, [0, port])
        with pytest.raises(TimeoutError):
            post(client, "https://app.test/", seconds=0.5)
    assert given == [0.25]


def test_a_peer_that_never_reads_is_given_up_on(client):
    with silent_peer() as port, pytest.raises(TimeoutError):
        post(client, f"http://127.0.0.1:{port}/", LARGE, seconds=0.05)


def test_each_part_of_a_body_gets_only_what_is_left(client, clock, monkeypatch):
    given = []

    def send_one_byte(sock, _data):
        given.append(sock.gettimeout())
        clock.time += 20
        return 1

    monkeypatch.setattr(socket.socket, "send", send_one_byte)
    with silent_peer() as port, pytest.raises(TimeoutError):
        post(client, f"http://127.0.0.1:{port}/")
    assert given == [60, 40, 20]


def drips(start, clock):
    def answer(_, handler):
        handler.wfile.write(start)
        clock.step = 5
        while not select.select([handler.connection], [], [], 0.005)[0]:
            handler.wfile.write(b"a")

    return answer


def test_headers_that_drip_are_a_timeout(client, app, clock):
    app.answer = drips(FAILED + b"X-Slow: ", clock)
    with pytest.raises(TimeoutError):
        post(client, app.url)


def test_a_body_that_drips_is_cut_off_and_its_start_is_kept(client, app, clock):
    app.answer = drips(FAILED + b"\r\nno such customer", clock)
    reply = post(client, app.url)
    assert (reply.status, reply.body[:16], reply.is_whole) == (500, b"no such customer", False)
    assert len(reply.body) < http.MAX_REPLY_BYTES


@pytest.mark.parametrize(
    ("data", "body", "is_whole"),
    [
        (FAILED + b"Content-Length: 4\r\n\r\noops", b"oops", True),
        (FAILED + b"Content-Length: 9\r\n\r\noops", b"oops", False),
        (FAILED + b"\r\noops", b"oops", True),
        (CHUNKED + b"2\r\noo\r\n2\r\nps\r\n0\r\n\r\n", b"oops", True),
        (CHUNKED + b"2\r\noo\r\n9\r\nps", b"oops", False),
        (CHUNKED + b"4\r\noops\r\n", b"oops", False),
        (FAILED + b"\r\n" + b"x" * 65536, b"x" * 65536, True),
        (FAILED + b"\r\n" + b"x" * 65537, b"x" * 65536, False),
    ],
    ids=range(8),
)
def test_a_reply_has_the_start_of_its_body_and_says_if_that_is_all(
    client, app, data, body, is_whole
):
    app.answer = says(data, then_hangs_up=True)
    reply = post(client, app.url)
    assert (reply.status, reply.body, reply.is_whole) == (500, body, is_whole)


def test_a_chunk_of_negative_size_does_not_lift_the_limit(client, app):
    app.answer = says(CHUNKED + b"-1\r\n" + b"x" * 200_000, then_hangs_up=True)
    reply = post(client, app.url)
    assert (len(reply.body) <= http.MAX_REPLY_BYTES, reply.is_whole) == (True, False)


def test_an_app_may_answer_before_it_reads_the_body(client, app, monkeypatch):
    monkeypatch.setattr(Handler, "do_POST", lambda handler: handler.send_error(413))
    monkeypatch.setattr(Handler, "disable_nagle_algorithm", True)
    assert post(client, app.url, LARGE).status == 413


def test_a_header_stays_on_its_line(client, app):
    post(client, app.url, headers={"X-Text": "a\r\nX-No: 1\0", "X-Bytes": b"b\nc"})
    got = app.requests[0].headers
    assert (got["x-text"].strip(), got["x-bytes"], "x-no" in got) == ("a  X-No: 1", "b c", False)


def test_nothing_private_shows_in_an_error_or_a_repr(client, app):
    app.answer = says(b"private\r\n")
    for url in (app.url, app.url + "?private value"):
        with pytest.raises(ConnectionError) as caught:
            post(client, url)
        assert (str(caught.value), caught.value.__suppress_context__) == ("", True)
    request = http.HttpRequest("GET", "/private", {"a": "private"}, b"private")
    assert "private" not in repr([request, http.HttpReply(500, body=b"private")])


def test_a_certificate_for_another_name_is_refused(clock, tmp_path):
    client = http.Client(lambda: trusting_context(check_hostname=True), clock)
    with app_server(tls=server_context(tmp_path)) as app, pytest.raises(ssl.SSLError) as caught:
        post(client, app.url)
    assert ("mismatch" in str(caught.value), app.requests) == (True, [])


def test_batches_from_new_threads_use_the_same_connections(client, app, monkeypatch):
    together = threading.Barrier(10)

    def answer(request, _):
        together.wait(60)
        return 200, {"X-Echo": request.body.decode()}

    def deliver(text):
        reply = http.send_delivery(SignedRequest({}, text.encode(), app.url, "POST"), 60)
        return reply.headers["x-echo"]

    app.answer = answer
    monkeypatch.setattr(http, "web", client)
    for batch in range(3):
        texts = [f"{batch}.{n}" for n in range(10)]
        with ThreadPoolExecutor(10) as threads:
            assert list(threads.map(deliver, texts)) == texts
    assert len(app.connections) == 10


@pytest.mark.parametrize(
    ("data", "connections"),
    [
        (FAILED + b"Content-Length: 2\r\n\r\nno", 1),
        (CHUNKED + b"2\r\nno\r\n0\r\n\r\n", 1),
        (FAILED + b"Connection: close\r\nContent-Length: 0\r\n\r\n", 2),
        (FAILED + b"Content-Length: 99999\r\n\r\n" + b"x" * 65537, 2),
        (CHUNKED + b"no size\r\n", 2),
        (b"HTTP/1.1 101 Switching Protocols\r\n\r\n", 2),
    ],
    ids=["whole", "chunked", "closing", "too long", "damaged", "not final"],
)
def test_a_connection_is_kept_only_after_a_finished_reply(client, app, data, connections):
    app.answer = says(data)
    post(client, app.url)
    app.answer = lambda *_: 200
    assert (post(client, app.url).status, len(app.connections)) == (200, connections)


def test_the_answer_is_what_follows_any_interim_replies(client, app):
    interim = b"HTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n"
    app.answer = says(interim + b"HTTP/1.1 201 Created\r\nContent-Length: 2\r\n\r\nok")
    replies = [post(client, app.url) for _ in range(2)]
    assert [(each.status, each.body, each.is_whole) for each in replies] == [(201, b"ok", True)] * 2
    assert len(app.connections) == 1


@pytest.mark.parametrize(("idle", "connections"), [(49, 1), (50, 2), (-1, 2)])
def test_a_connection_that_idled_through_a_freeze_is_dropped(client, app, clock, idle, connections):
    post(client, app.url)
    clock.time += idle
    assert (post(client, app.url).status, len(app.connections)) == (200, connections)


def test_a_connection_that_the_peer_closed_costs_nothing(client, app):
    post(client, app.url)
    socket.socket.shutdown(app.connections[0], socket.SHUT_RDWR)
    assert (post(client, app.url).status, len(app.requests)) == (200, 2)


def test_what_a_peer_sent_unasked_is_not_taken_for_a_reply(clock):
    pool, (ours, theirs) = socket_pool.SocketPool(clock), socket.socketpair()
    with theirs:
        pool.keep("app", ours)
        theirs.sendall(b"HTTP/1.1 408 Request Timeout\r\n\r\n")
        assert (pool.take("app"), ours.fileno()) == (None, -1)


@pytest.mark.parametrize(
    ("last_words", "is_repeatable", "arrivals", "connections"),
    [(b"", True, 2, 2), (b"HTT", True, 1, 1), (b"", False, 1, 2)],
    ids=["once more", "not after part of a reply", "not if it may not arrive twice"],
)
def test_what_is_sent_again_when_a_connection_breaks(
    client, app, last_words, is_repeatable, arrivals, connections
):
    post(client, app.url)
    app.answer = says(last_words, then_hangs_up=True)
    with pytest.raises(ConnectionError):
        post(client, app.url, is_repeatable=is_repeatable)
    assert (len(app.requests) - 1, len(app.connections)) == (arrivals, connections)


def test_a_request_that_is_sent_again_keeps_its_deadline(client, app, clock):
    def hang_up_late(_, handler):
        clock.time += 60
        handler.close_connection = True

    post(client, app.url)
    app.answer = hang_up_late
    with pytest.raises(TimeoutError):
        post(client, app.url)
    assert len(app.connections) == 1


def test_the_pool_is_bounded_and_keeps_hosts_apart(client, monkeypatch):
    monkeypatch.setattr(socket_pool, "MAX_IDLE_SOCKETS", 2)
    with app_server(keep_alive=True) as app:
        resolve_to(monkeypatch, [app.server_port])
        opened = []
        for host in "abccba":
            post(client, f"http://{host}.test/")
            opened.append(len(app.connections))
    assert opened == [1, 2, 3, 3, 3, 4]


def test_a_request_waits_for_its_turn_connected_and_with_its_time_stopped():
    def wait():
        seen.append(len(app.requests))
        clock.sleep(60)

    seen, clock = [], FakeClock()
    with app_server() as app:
        request = http.HttpRequest("POST", app.url, {}, b"x", when_ready=wait)
        assert (http.Client(None, clock).send(request, 5).status, seen) == (200, [0])
