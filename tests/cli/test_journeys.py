"""Did it reach my app? The commands that say, and those that control a route."""

import json
import tracemalloc
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from click.testing import CliRunner
from standardwebhooks.webhooks import Webhook

from hookgate.aws import read_message
from hookgate.aws.storage import archive
from hookgate_cli.app import hookgate
from hookgate_cli.commands.doctor import routes as doctor
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries.routes import route_state
from hookgate_cli.terminal.moments import stamp_at
from testkit.senders import FORM, compact
from testkit.world import SETTINGS
from tests.support.command import run
from tests.support.memory_stack import findings, use_world
from tests.support.routing import APP, ROUTE_SECRET, routing

REFUSAL = b"no such customer \x1b[2J" + b"x" * 2000


def refuse_some(request, handler):
    if b"bad" not in request.body:
        return 200
    reply = REFUSAL.replace(b"such", request.headers.get("authorization", "such").encode())
    handler.wfile.write(b"HTTP/1.0 500 No\r\nContent-Length: %d\r\n\r\n%s" % (len(reply), reply))
    return None


@pytest.fixture
def routes(monkeypatch):
    with routing(toml=APP) as routes:
        use_world(routes.world, monkeypatch)
        routes.app.answer = refuse_some
        yield routes


def send(routes, delivery_id, body=b"{}", **headers):
    routes.accept(body=body, headers={"X-GitHub-Delivery": delivery_id, **headers})
    routes.poll()
    routes.clock.sleep(0.01)


def shown(key_or_id):
    return json.loads(run("deliveries show --json", key_or_id))


def listed(*options):
    lines = run("deliveries list --json", *options).splitlines()
    return [json.loads(line)["delivery_id"] for line in lines]


def test_a_senders_text_is_not_taken_for_a_hint(routes):
    routes.app.answer = lambda *_: (500, {}, b"reply: hookgate status")
    send(routes, "hookgate tail", **{"X-Note": "hookgate doctor"})
    said = run("deliveries show --replies --stack test", "hookgate tail")
    for text in (": hookgate tail\n", "| reply: hookgate status", "x-note: hookgate doctor"):
        assert text in said
    assert "--stack" not in said


def test_one_command_says_what_the_app_answered(routes):
    at = routes.clock.now()
    send(routes, "in_1", b"bad")
    reply = REFUSAL[:1024].decode()
    attempt = {"at": stamp_at(at), "status": 500, "error": None, "milliseconds": 0, "reply": reply}
    attempt |= {"summary": reply[:157] + "...", "advice": None}
    (route,) = shown("in_1")["routes"]
    assert route.pop("next_attempt_at") in (stamp_at(at + 25), stamp_at(at + 26))
    assert route == {"route": "app", "state": "retrying", "attempts": [attempt]}
    said = run("deliveries show", shown("in_1")["key"][:8])
    assert ("Route app: retrying" in said, "no such customer \\x1b" in said) == (True, True)
    assert "app=retrying" in run("deliveries list")
    tail = run("tail --no-follow")
    assert tail.index("200 queued") < tail.index("attempt 1: the app answered 500")
    assert '"route"' not in run("tail --no-follow --json")
    assert '"route"' in run("tail --no-follow --json --attempts")
    assert "customer" not in str(routes.aws.log_groups)
    assert read_message(run("deliveries show in_1 --json")).body == b"bad"


def test_one_that_the_router_has_not_seen_is_waiting(routes):
    routes.accept(headers={"X-GitHub-Delivery": "new"})
    assert [(each["state"], each["attempts"]) for each in shown("new")["routes"]] == [
        ("waiting", [])
    ]


def test_with_no_archive_the_attempts_are_still_found(routes):
    routes.deploy(
        APP.replace("true", "false").replace('"github"', '"github"\ndelivery_id = "{json:id}"')
    )
    send(routes, "unused", b'{"id":"bad_1"}')
    assert shown("bad_1")["routes"][0]["attempts"][0]["status"] == 500
    assert listed("--state", "retrying") == ["bad_1"]


def test_a_state_is_found_without_going_through_the_archive(routes):
    for n in range(30):
        send(routes, f"d{n}", b"bad" if n in (7, 9) else b"{}")
    routes.aws.calls.clear()
    assert listed("--state", "retrying") == ["d7", "d9"]
    assert ("get_object" not in routes.aws.calls, len(routes.aws.calls) < 10) == (True, True)
    assert (len(listed("--state", "delivered")), listed("--state", "dead")) == (28, [])
    routes.work_until_empty()
    assert (listed("--state", "retrying"), listed("--state", "dead")) == ([], ["d7", "d9"])


WANTED = 'Zo\u00eb "a/b" \U0001f389'


@pytest.mark.parametrize(
    "body",
    [
        compact({"name": WANTED}),
        json.dumps({"name": WANTED}).replace("/", "\\/").replace("00eb", "00EB").encode(),
        json.dumps({"Message": json.dumps({"name": WANTED})}).encode(),
        b"payload=%7B%22name%22%3A%22Zo%5Cu00eb+%5C%22a%2Fb%5C%22+%F0%9F%8E%89%22%7D",
    ],
    ids=["plain", "escaped", "JSON in JSON", "in a form"],
)
def test_text_is_found_however_it_was_escaped(routes, body):
    send(routes, "other", b"\xff\\ud83c\\udcXY\\")
    send(routes, "it", body, **(FORM if body.startswith(b"payload") else {}))
    assert listed("--contains", WANTED) == ["it"]


def test_a_search_holds_only_a_few_bodies_at_a_time(routes):
    routes.accept(body=b"x" * 100_000)
    message = read_message(routes.aws.under("archive/")[0])
    for n in range(300):
        archive.keep(routes.aws.s3, "bucket", replace(message, key=f"{n:064x}"), "queued")
    listed("--contains", "absent")
    tracemalloc.start()
    try:
        assert listed("--contains", "absent") == []
        assert tracemalloc.get_traced_memory()[1] < 8_000_000
    finally:
        tracemalloc.stop()


def test_delete_asks_erases_all_of_one_delivery_and_says_what_it_cannot_reach(routes):
    send(routes, "kept", b"bad")
    before = dict(routes.aws.objects), set(routes.aws.route_items)
    routes.aws.failing = {"send_message"}
    large = {"body": b"bad" * 400_000, "headers": {"X-GitHub-Delivery": "erased"}}
    assert routes.world.send("github", **large)[1] == "parked"
    routes.aws.failing = set()
    run("replay github --id erased --yes")
    routes.poll()
    assert "Parked copies" in run("deliveries delete erased", stdin="n\n", fails=True)
    assert len(routes.aws.objects) == len(before[0]) + 4
    assert "SQS queue" in run("deliveries delete erased", stdin="y\n")
    assert (routes.aws.objects, set(routes.aws.route_items)) == before
    assert "found nothing" in run("deliveries delete erased --yes", fails=True)


def test_delete_does_not_guess_between_two_deliveries(routes):
    for body in (b"1", b"2"):
        send(routes, "shared", body)
    assert "several deliveries" in run("deliveries delete shared --yes", fails=True)
    assert len(routes.aws.under("archive/")) == 2


def route_row():
    return json.loads(run("status github --json"))["routes"][0]


def test_pause_resume_and_retry(routes):
    send(routes, "failed", b"bad")
    run("route pause app")
    routes.clock.sleep(5)
    send(routes, "new")
    routes.clock.sleep(86400)
    assert [route_row()[name] for name in ("paused", "waiting", "retrying")] == [True, 2, 0]
    assert [shown(each)["routes"][0]["state"] for each in ("failed", "new")] == ["waiting"] * 2
    ((status, text),) = findings(doctor.routes)
    assert (status, "paused for 24 h, with 2" in text) == ("warn", True)
    assert "route resume app" in run("route retry app", fails=True)
    routes.aws.invoked.clear()
    run("route resume app")
    assert len(routes.aws.invoked) == 1
    routes.work()
    assert [shown(each)["routes"][0]["state"] for each in ("failed", "new")] == [
        "retrying",
        "delivered",
    ]
    routes.app.answer = lambda *_: 200
    run("route retry app")
    routes.work()
    assert (shown("failed")["routes"][0]["state"], findings(doctor.routes)[0][0]) == (
        "delivered",
        "pass",
    )
    assert "nothing to retry" in run("route retry app")


def test_doctor_fails_when_nothing_works_on_a_backlog(routes):
    send(routes, "failed", b"bad")
    assert findings(doctor.routes)[0][0] == "warn"
    routes.clock.sleep(400)
    assert findings(doctor.routes)[0][0] == "fail"


def test_a_credential_is_sent_kept_through_a_new_secret_and_never_recorded(routes):
    del routes.aws.secrets["hookgate/test.routes/app"]
    run("secret set app --route --header Authorization", stdin="Bearer hunter2\n")
    run("secret generate app --route")
    run("secret generate app --route --force")
    send(routes, "1", b"bad")
    assert routes.app.requests[0].headers["authorization"] == "Bearer hunter2"
    assert "hunter2" not in f"{routes.aws.route_items}{routes.aws.objects}{routes.aws.log_groups}"
    run("secret revoke app --route --header authorization")
    routes.clock.sleep(30)
    send(routes, "2")
    assert "authorization" not in routes.app.requests[1].headers


@pytest.mark.parametrize("ending", ["time", "revoke"])
def test_the_old_secret_signs_too_until_its_overlap_ends(routes, ending):
    new = run("secret generate app --route --force").strip()
    send(routes, "1")
    routes.clock.sleep(25 * 3600 if ending == "time" else 30)
    if ending == "revoke":
        run("secret revoke app --route")
    send(routes, "2")
    first, second = routes.app.requests
    assert [is_signed_by(ROUTE_SECRET, first), is_signed_by(new, first)] == [True, True]
    assert [is_signed_by(ROUTE_SECRET, second), is_signed_by(new, second)] == [False, True]


def is_signed_by(secret, request):
    """By the Standard Webhooks SDK, whose `verify` would go by the real clock."""
    at = datetime.fromtimestamp(int(request.headers["webhook-timestamp"]), UTC)
    expected = Webhook(secret).sign(request.headers["webhook-id"], at, request.body.decode())
    return expected in request.headers["webhook-signature"].split()


def test_replay_to_takes_headers(routes):
    send(routes, "1", **{"X-Team": "theirs"})
    run(f"replay github -y --to {routes.app.url} --header", "X-Team: ours")
    assert routes.app.requests[-1].headers["x-team"] == "ours"
    assert "goes with --to" in run("replay github -y --header", "X-Team: ours", fails=True)


def test_a_removed_routes_dead_letters_reach_the_main_queue(routes):
    send(routes, "1", b"bad")
    routes.work_until_empty()
    routes.deploy(APP.replace("routes.app", "routes.renamed"))
    assert "Moved 1 of 1" in run("redrive --route app")
    routes.poll()
    assert (
        [each.body for each in routes.world.queued],
        routes.on(SETTINGS.route_dead_letter_url),
    ) == ([b"bad"], [])


def test_a_paused_retry_is_waiting_for_every_command(routes):
    send(routes, "1", b"bad")
    run("route pause app")
    assert "app=waiting" in run("deliveries list --state waiting")
    assert run("deliveries list --state retrying") == ""


def test_what_is_left_only_in_a_backlog_can_be_shown_and_erased(routes):
    send(routes, "1", b"bad")
    key = routes.journey().key
    routes.aws.route_items.clear()
    routes.aws.objects = {k: v for k, v in routes.aws.objects.items() if "backlog/" in k[1]}
    assert "Route app: retrying" in run(f"deliveries show {key}")
    run(f"deliveries delete {key} --yes")
    assert routes.aws.objects == {}


def on_standard_error(line):
    return CliRunner().invoke(hookgate, line.split(), catch_exceptions=False).stderr


def test_an_empty_list_of_a_state_says_how_far_it_looked(routes):
    send(routes, "1")
    routes.clock.sleep(1)
    assert "--since looks further back" in on_standard_error(
        "deliveries list --state delivered --until 2d"
    )


def test_a_backlog_that_has_outlived_its_records_is_not_called_empty(routes):
    run("route pause app")
    send(routes, "1")
    del routes.aws.route_items[routes.journey().key, "app"]
    assert "backlog of 'app'" in on_standard_error("deliveries list --state waiting")


def test_a_parked_delivery_is_not_said_to_be_on_the_queue(routes):
    routes.deploy(APP.partition("[routes")[0])
    routes.aws.failing = {"send_message"}
    routes.world.send("github", headers={"X-GitHub-Delivery": "1"})
    said = run("deliveries show 1")
    assert ("Sent to the main queue" in said, "still parked" in said) == (False, True)
    routes.aws.objects = {k: v for k, v in routes.aws.objects.items() if "parked/" not in k[1]}
    assert "Sent to the main queue" in run("deliveries show 1")


def dead_letters(routes, count, route="app"):
    for n in range(count):
        routes.attempts.dead_letter(f"letter {n}", {"route": route, "error": "refused"})


def test_a_redrive_that_fails_hides_nothing_from_the_next(routes):
    dead_letters(routes, 3)
    routes.aws.failing = {"send_message"}
    run("redrive --route app", fails=True)
    routes.aws.failing = set()
    assert "Moved 3 of 3" in run("redrive --route app")


def test_dead_letters_that_another_reader_holds_are_not_called_none(routes):
    dead_letters(routes, 2)
    routes.aws.receive_message(SETTINGS.route_dead_letter_url, 10)
    said = run("redrive", fails=True)
    assert ("No dead letters" in said, "2 more are hidden" in said) == (False, True)


def test_an_entry_that_a_router_could_only_empty_is_not_counted(routes):
    send(routes, "1", b"bad")
    assert route_state(Stack(), "app").retrying == 1
    routes.aws.objects["bucket", routes.backlog()[0].name] = b""
    assert route_state(Stack(), "app").retrying == 0
    assert "nothing to retry" in run("route retry app")


def test_a_short_id_is_not_taken_for_the_start_of_several_keys(routes):
    send(routes, "7")
    message = read_message(routes.aws.under("archive/")[0])
    routes.aws.objects.clear()
    keys = ["7" * 8 + each * 56 for each in "ab"]
    for key in keys:
        archive.keep(routes.aws.s3, "bucket", replace(message, key=key), "queued")
    assert shown("7")["key"] == keys[1]
    assert "several keys start so" in run("deliveries show", "7" * 8, fails=True)


def test_during_a_pause_the_counts_call_a_failed_delivery_waiting_as_the_list_does(routes):
    def counted_and_listed():
        state = route_state(Stack(), "app")
        return state.waiting, state.retrying, shown("1")["routes"][0]["state"]

    send(routes, "1", b"bad")
    run("route pause app")
    assert counted_and_listed() == (1, 0, "waiting")
    run("route resume app")
    assert counted_and_listed() == (0, 1, "retrying")
