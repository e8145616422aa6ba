"""Who may ask the page's server anything. It needs no browser and no stack."""

from unittest.mock import MagicMock

import pytest

from hookgate_cli.page.admission import Tickets
from hookgate_cli.page.server import make_app

HOST = "127.0.0.1:8123"


@pytest.fixture
def tickets():
    tickets = Tickets()
    tickets.token = "the token"
    return tickets


@pytest.fixture
def ask(tickets):
    app = make_app(MagicMock(), tickets)
    app.add_url_rule("/api/any", "any", lambda: "private", methods=["GET", "POST"])

    def ask(path="/api/any", method="GET", **headers):
        headers = {"X-Token": "the token", "Host": HOST, **headers}
        with app.test_client().open(
            path, method=method, headers=headers, environ_overrides={"SERVER_PORT": "8123"}
        ) as reply:
            assert "default-src 'none'" in reply.headers["Content-Security-Policy"]
            return reply.status_code

    return ask


def test_the_page_itself_is_answered(ask):
    assert ask() == ask(method="POST", Origin=f"http://{HOST}") == 200


@pytest.mark.parametrize("token", ["", "the toke", "the token2", "THE TOKEN"])
def test_only_the_static_files_need_no_token(ask, token):
    paths = ("/api/any", "/", "/static/page.css")
    assert [ask(path, **{"X-Token": token}) for path in paths] == [403, 200, 200]


@pytest.mark.parametrize("host", ["example.com:8123", "localhost:8123", "127.0.0.1", f"{HOST}0"])
def test_another_name_for_this_machine_is_refused(ask, host):
    assert ask(Host=host) == ask("/", Host=host) == 403


@pytest.mark.parametrize("origin", ["https://example.com", "null", "http://127.0.0.1:8124"])
def test_another_sites_page_is_refused(ask, origin):
    assert ask(method="POST", Origin=origin) == 403


def test_a_ticket_works_once_and_is_no_token(ask, tickets):
    def trade(ticket):
        return ask("/api/token", "POST", **{"X-Ticket": ticket, "X-Token": ""})

    assert [trade(""), trade("None")] == [403, 403]
    replaced, ticket = tickets.issue(), tickets.issue()
    assert ask(**{"X-Token": ticket}) == 403
    assert [trade(replaced), trade("é"), trade(ticket), trade(ticket)] == [403, 403, 200, 403]
