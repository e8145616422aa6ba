import ssl

import pytest

from hookgate.aws.intake.sender_hosts import fetch_over_https
from hookgate.aws.runtime import http
from hookgate.aws.runtime.clock import Clock
from testkit.app_server import app_server
from tests.support.tls import server_context, trusting_context


def test_plain_http_is_never_fetched():
    with app_server() as app, pytest.raises(ConnectionError):
        fetch_over_https(app.url)
    assert not app.requests


def test_a_fetch_wants_a_trusted_whole_200_and_follows_no_redirect(tmp_path, monkeypatch):
    def answer(request, handler):
        if request.path == "/moved":
            return 302, {"Location": "/10"}
        size = int(request.path[1:])
        handler.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: %d\r\n\r\n" % size + b"k" * size)
        return None

    with app_server(answer, tls=server_context(tmp_path)) as app:
        base = app.url.removesuffix("/hook")
        with pytest.raises(ssl.SSLCertVerificationError):
            fetch_over_https(base + "/10")
        monkeypatch.setattr(http, "web", http.Client(trusting_context, Clock()))
        assert fetch_over_https(base + "/10") == b"k" * 10
        for path in ("/moved", "/65537"):
            with pytest.raises(ConnectionError):
                fetch_over_https(base + path)
    assert [each.path for each in app.requests] == ["/10", "/moved", "/65537"]
