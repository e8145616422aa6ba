"""`route test`, test deliveries on routes, and how an app's failure reads."""

import hmac
import json
import threading
from contextlib import contextmanager
from dataclasses import replace

import flask
import pytest
from click.testing import CliRunner
from werkzeug.serving import make_server

from hookgate.aws import read_message
from hookgate.aws.storage.backlog import Backlog, Job
from hookgate.aws.storage.journeys import Attempt
from hookgate_cli.app import hookgate
from hookgate_cli.commands import send
from hookgate_cli.commands.doctor import routes as doctor
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.refusals import refusals
from hookgate_cli.queries.route_test import judge
from hookgate_cli.sending import probe
from hookgate_cli.terminal.replies import advice, one_line
from testkit.senders import OTHER_SEED, SEED, compact, deliver
from testkit.senders.unusual import adyen_item
from testkit.world import DUPLICATE, QUEUED, SETTINGS, World
from tests.support.command import run
from tests.support.forwarding import as_sender
from tests.support.memory_stack import findings, use_routing
from tests.support.routing import ROUTE_SECRET, routing

TOML = as_sender("github", "archive = true")
TEST = {"X-Hookgate-Test": "1", "X-GitHub-Delivery": "probe"}


def checking(secret, status=200):
    def answer(request, _):
        expected = "sha256=" + hmac.new(secret.encode(), request.body, "sha256").hexdigest()
        return status if request.headers["x-hub-signature-256"] == expected else 401

    return answer


@pytest.fixture
def routes(monkeypatch):
    with routing(toml=TOML) as routes:
        routes.app.answer = checking(ROUTE_SECRET)
        yield use_routing(routes, monkeypatch)


def apps(**options):
    return findings(lambda stack: doctor.apps(stack, **{"may_send": True, **options}))


@pytest.mark.parametrize(
    ("answer", "words", "status"),
    [
        (checking(ROUTE_SECRET), "It works", "pass"),
        (checking(ROUTE_SECRET, 404), "404 is no failure", "pass"),
        (checking("another"), "hookgate secret show app --route", "fail"),
        (lambda *_: 200, "accepts forgeries", "warn"),
        (lambda *_: (301, {"Location": "/hook/?token=abc"}), "redirects to /hook/", "fail"),
        (lambda *_: 502, "cannot be reached", "fail"),
        (lambda *_: None, "cannot be reached", "fail"),
        (lambda *_: (400, {}, b"<h1>Bad Request (400)</h1>"), "ALLOWED_HOSTS", "fail"),
        (lambda *_: (403, {}, b"CSRF verification failed"), "before your handler", "fail"),
        (lambda *_: (500, {}, b"<title>RuntimeError\n  at /hook</title>"), "a slash", "warn"),
        (lambda *_: 404, "Check the URL's path", "warn"),
    ],
)
def test_it_says_which_case_it_is_and_so_does_doctor(routes, answer, words, status):
    routes.deploy(TOML + 'events = ["nothing"]')
    routes.app.answer = answer
    said = run("route test app", fails=status != "pass")
    assert (words in said, "token=abc" in said) == (True, False)
    assert [(found, words in text) for found, text in apps()] == [(status, True)]
    assert {each.headers["x-hookgate-test"] for each in routes.app.requests} == {"1"}
    assert (routes.aws.route_items, routes.aws.objects) == ({}, {})


@pytest.mark.parametrize(
    ("right", "wrong", "verdict"),
    [
        (200, 400, "works"),
        (204, 500, "works"),
        (400, 401, "works"),
        (500, 401, "works"),
        (400, 400, "other_secret"),
        (403, 401, "other_secret"),
        (401, 200, "accepts_forgeries"),
        (500, 500, "unclear"),
        (200, None, "unclear"),
        (200, 429, "unclear"),
        (200, 503, "unclear"),
    ],
)
def test_what_two_statuses_show(right, wrong, verdict):
    assert judge(Attempt(0, right), Attempt(0, wrong)) == verdict


def test_doctor_says_when_it_did_not_test(routes):
    assert [(s, "--no-deliveries" in text) for s, text in apps(may_send=False)] == [("skip", True)]
    run("route pause app")
    assert [(s, "it is paused" in text) for s, text in apps()] == [("skip", True)]
    assert routes.app.requests == []
    assert "It works" in run("route test app")


def test_what_cannot_be_tested_is_named(routes):
    routes.deploy(
        TOML + 'sources = ["github"]\n[sources.b]\nscheme = "acs"\n[routes.q]\nto = "bus"'
    )
    assert "takes only github" in run("route test app --source b", fails=True)
    assert "does not lead to a URL" in run("route test q", fails=True)
    del routes.aws.secrets["hookgate/test.routes/app"]
    assert "secret set app --route" in run("route test app", fails=True)


def test_it_keeps_to_the_routes_limit(routes):
    routes.deploy(TOML + "max_per_second = 0.5")
    began = routes.clock.now()
    run("route test app")
    assert routes.clock.now() - began >= 2


def test_a_token_goes_where_the_sender_last_put_it(routes):
    routes.deploy(as_sender("token", "archive = true"))
    sent = deliver("token", seed=b"", headers={"Authorization": f"Bearer {SEED.decode()}"})
    routes.world.store("token").post("token", sent)
    routes.app.answer = lambda got, _: 200 if ROUTE_SECRET in got.headers["authorization"] else 401
    assert "It works" in run("route test app")


def test_a_sender_that_we_cannot_sign_as_gets_a_sample_too(routes):
    routes.deploy('[sources.discord]\nscheme = "discord"\n[routes.app]\nto = "{url}"')
    routes.app.answer = lambda *_: 200
    run("route test app", fails=True)
    assert [each.headers["webhook-signature"][:3] for each in routes.app.requests] == ["v1,"] * 2


@contextmanager
def flask_app():
    app = flask.Flask("shop")
    app.config["TRUSTED_HOSTS"] = ["127.0.0.1"]
    app.post("/hook/")(lambda: "")
    server = make_server("127.0.0.1", 0, app)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    try:
        yield server.port
    finally:
        server.shutdown()


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("http://127.0.0.1:{}/hook", "/hook/\n  signed wrongly"),
        ("http://127.0.0.1:{}/hook", "If only the last slash differs"),
        ("http://localhost:{}/hook/", "Add it to the app's allowed hosts"),
        ("http://127.0.0.1:{}/other", "ms  404 Not Found: The requested URL was not"),
    ],
)
def test_a_stock_frameworks_refusal_is_explained(routes, url, words):
    with flask_app() as port:
        routes.deploy(TOML.replace("{url}", url.format(port)))
        assert words in run("route test app", fails=True)


def test_a_test_delivery_is_tried_once_and_counts_for_nothing(routes):
    routes.app.answer = lambda *_: 500
    for n in range(25):
        routes.accept(headers={**TEST, "X-GitHub-Delivery": f"probe{n}"})
        routes.poll()
    assert (len(routes.app.requests), routes.backlog(), routes.aws.invoked) == (25, [], [])
    assert not any(each.metrics for each in routes.reports)
    assert (routes.controls.read("app").failing, findings(doctor.routes)[0][0]) == (0, "pass")
    assert "This is a test delivery" in run("deliveries show probe1")
    assert all(
        "failed" in each and "(test)" in each for each in run("deliveries list").splitlines()
    )
    assert "(test)  attempt 1" in run("tail --no-follow")
    routes.clock.sleep(600)
    run("replay github --missed --route app --yes")
    assert routes.on(SETTINGS.routing_queue_url) == []


def test_a_test_that_succeeds_does_not_end_an_outage(routes):
    routes.controls.add_failures("app", routes.controls.read("app"), list("12345"), 1, 1)
    routes.accept(headers=TEST)
    routes.poll()
    assert (len(routes.app.requests), routes.controls.read("app").failing) == (1, 5)


@pytest.mark.parametrize("why", ["large", "paused"])
def test_a_test_that_must_not_be_sent_is_skipped_and_not_kept(routes, why):
    routes.controls.set("app", paused_at=why == "paused")
    routes.accept(headers={**TEST, "X-Hookgate-Test": why})
    routes.poll()
    assert (routes.app.requests, routes.backlog()) == ([], [])
    assert "Route app: skipped" in run("deliveries show probe")


def test_a_test_that_an_earlier_release_kept_retrying_ends(routes):
    routes.accept(headers=TEST)
    message = read_message(routes.on(SETTINGS.routing_queue_url)[0].body)
    Backlog(routes.aws, "bucket").add(Job("app", "1", message, failures=40), 1, 1)
    routes.app.answer = lambda *_: 413
    routes.work()
    assert (len(routes.app.requests), routes.backlog()) == (1, [])


def test_refused_tests_stand_apart_from_a_senders_refusals(routes):
    for headers in ({}, TEST):
        routes.world.send("github", seed=OTHER_SEED, headers=headers)
    groups = refusals(Stack(), 0).groups
    assert [[line.get("test") for line in each] for each in groups] == [[None], [True]]


@pytest.mark.parametrize(("options", "warns"), [("", False), ("--type issues", True)])
def test_send_prints_the_apps_answer_and_warns_of_a_real_type(routes, monkeypatch, options, warns):
    def post(url, signed):
        headers = routes.world.post(url.rpartition("/")[2], signed).reply["headers"]
        routes.poll()
        facts = (headers["x-hookgate-key"], (headers["x-hookgate-routes"],))
        return probe.ReceiverReply(200, headers["x-hookgate-outcome"], 1, *facts)

    monkeypatch.setattr(send, "post", post)
    routes.app.answer = checking("another")
    done = CliRunner().invoke(hookgate, f"send github {options}".split(), catch_exceptions=False)
    assert done.stdout.splitlines()[:2] == ["200 queued", "Route app: failed  401  0 ms"]
    assert ("validly signed, by way of app." in done.stderr, done.exit_code) == (warns, 0)


def test_only_a_test_is_told_its_key(routes):
    assert "x-hookgate-key" not in routes.world.post("github", deliver("github")).reply["headers"]


def test_show_gives_the_latest_attempt_first_and_the_whole_reply_on_request(routes):
    page = b"<html><head><style>p{}</style></head><body>Oh &lt;no&gt;\x1b<br>  at line 1</body>"
    for routes.status in (500, (413, {}, page)):
        routes.app.answer = lambda *_: routes.status
        if routes.backlog():
            routes.work(seconds=160)
        else:
            routes.accept(headers={"X-GitHub-Delivery": "1"})
            routes.poll()
    latest, word, first = run("deliveries show 1").partition("Route app")[2].splitlines()[1:4]
    assert (latest.endswith("413  0 ms  Oh <no>\\x1b"), "limit" in word) == (True, True)
    assert first.endswith("500  0 ms")
    assert "at line 1" in run("deliveries show 1 --replies")
    assert json.loads(run("deliveries show 1 --json"))["routes"][0]["attempts"][0]["status"] == 500


def test_replay_to_gives_the_apps_reason(routes):
    routes.accept()
    routes.app.answer = lambda *_: (400, {}, b"No signatures found")
    said = run(f"replay github -y --to {routes.app.url}", fails=True)
    assert ("No signatures found" in said, "another secret" in said) == (True, True)


@pytest.mark.parametrize(
    ("status", "reply", "words"),
    [
        (400, "<!DOCTYPE html><html><title>DisallowedHost\n at /hook</title>", "allowed hosts"),
        (403, "Blocked hosts: abc.example", "allowed hosts"),
        (403, "<h1>Forbidden</h1><p>CSRF verification failed.</p>", "CSRF check"),
        (500, "KeyError", None),
    ],
)
def test_advice(status, reply, words):
    found = advice(Attempt(0, status, reply=reply))
    assert words in found if words else found is None


def test_a_reply_is_cut_to_one_line_and_only_a_page_loses_its_markup():
    assert one_line("a <b>\n" * 99) == ("a <b> " * 99)[:157] + "..."


@pytest.mark.parametrize("mark", ["1", "large"])
@pytest.mark.parametrize("name", ["github", "stripe", "shopify", "slack", "gitlab"])
def test_a_real_event_marked_as_a_test_does_not_displace_the_senders_copy(name, mark):
    with routing(toml=as_sender(name)) as routes:
        sent = deliver(name)
        marked = replace(sent, headers={**sent.headers, "X-Hookgate-Test": mark})
        routes.app.answer = lambda *_: 503
        outcomes = [routes.world.post(name, marked).outcome for _ in range(2)]
        routes.poll()
        routes.app.answer = lambda *_: 200
        routes.app.requests.clear()
        outcomes.append(routes.world.post(name, sent).outcome)
        routes.poll()
        assert outcomes == [QUEUED, DUPLICATE, QUEUED]
        assert ["x-hookgate-test" in each.headers for each in routes.app.requests] == [False]


def test_the_mark_does_not_let_a_delivery_in_again(routes):
    sent = deliver("github")
    marked = replace(sent, headers={**sent.headers, "X-Hookgate-Test": "1"})
    outcomes = [routes.world.post("github", each).outcome for each in (sent, marked)]
    assert outcomes == [QUEUED, DUPLICATE]


@pytest.mark.parametrize(
    ("reads", "words"), [("authorization", "It works"), ("x-hookgate-token", "in another place")]
)
def test_a_token_whose_place_is_unknown_stays_out_of_the_url(monkeypatch, reads, words):
    with routing(toml=as_sender("token")) as routes:
        use_routing(routes, monkeypatch)
        routes.app.answer = lambda got, _: (
            200 if ROUTE_SECRET in got.headers.get(reads, "") else 401
        )
        assert words in run("route test app", fails=words != "It works")
        assert [each.path for each in routes.app.requests] == ["/hook", "/hook"]


def test_a_sample_need_not_meet_what_the_scheme_requires(routes):
    scheme = '[schemes.own]\nextends = "stripe"\nrequire."json:account" = "acct_1"\n'
    routes.deploy(scheme + '[sources.own]\nscheme = "own"\n[routes.app]\nto = "{url}"\n')
    routes.app.answer = lambda *_: 200
    assert "accepts forgeries" in run("route test app", fails=True)


def test_during_an_overlap_it_passes_only_an_app_that_has_the_new_secret(monkeypatch):
    def stripe_app(secret):
        def answer(request, _):
            time, *entries = request.headers["stripe-signature"].split(",")
            made = hmac.new(secret.encode(), f"{time[2:]}.".encode() + request.body, "sha256")
            return 200 if f"v1={made.hexdigest()}" in entries else 401

        return answer

    with routing(toml=as_sender("stripe")) as routes:
        use_routing(routes, monkeypatch)
        previous = {"secret": ["whsec_old_one"], "until": routes.clock.now() + 600}
        overlap = {"secret": "whsec_new_one", "previous": previous}
        routes.aws.store("hookgate/test.routes/app", json.dumps(overlap))
        routes.app.answer = stripe_app("whsec_old_one")
        assert "another secret" in run("route test app", fails=True)
        routes.app.answer = stripe_app("whsec_new_one")
        assert "It works" in run("route test app")


def test_a_route_without_a_secret_is_not_blamed_on_the_app(routes):
    routes.aws.store("hookgate/test.routes/app", "{}")
    assert "The router sent nothing: it has no secret" in run("route test app", fails=True)


def test_marked_items_neither_repeat_real_ones_nor_displace_them():
    world = World().store("adyen")

    def send(references, **headers):
        items = [adyen_item(SEED, each) for each in references]
        body = compact({"hookgate_test": 1, "notificationItems": items})
        return world.send("adyen", body=body, headers=headers)

    mark = {"X-Hookgate-Test": "1"}
    assert [send("1"), send("32"), send("12", **mark)] == [QUEUED, QUEUED, DUPLICATE]
    assert [send("45", **mark), send("4", **mark), send("4")] == [QUEUED, DUPLICATE, QUEUED]


def test_an_app_that_tells_the_two_apart_works_whatever_its_page_says():
    right = Attempt(0, status=400, reply="<h1>Bad Request (400)</h1>")
    assert judge(right, Attempt(0, status=401)) == "works"
