"""What has not arrived shows: a pattern that matches nothing, and a sender that has gone quiet."""

import json
import shlex
from datetime import UTC, datetime

import pytest

from hookgate.aws import read_message
from hookgate.aws.runtime.report import Report
from hookgate.aws.storage.backlog import Job
from hookgate.aws.storage.journeys import journey_of
from hookgate.aws.storage.message import whole_envelope
from hookgate_cli.commands.doctor import arrivals
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.terminal.moments import parse_moment, stamp_at
from testkit.app_server import app_server
from testkit.senders import OTHER_SEED, compact
from testkit.world import SETTINGS, World
from tests.support.command import run
from tests.support.memory_stack import findings, use_world
from watching.quiet_sources import watch

GITHUB = '[sources.github]\nscheme = "github"\narchive = true\n'
DAY = 86400


def github(options, monkeypatch, *events):
    world = use_world(World(GITHUB + options).store("github"), monkeypatch)
    for n, event in enumerate(events):
        kind, _, action = event.partition(".")
        world.send("github", n, body=compact({"action": action}), headers={"X-GitHub-Event": kind})
    return world


def test_types_shows_what_was_kept_and_dropped_and_what_never_matched(monkeypatch):
    options = 'events = ["issues.closed", "pushes"]\n[routes.r]\nto = "bus"\nevents = ["fork"]'
    github(options, monkeypatch, "issues.opened", "issues.closed", "push", "push", "\x1b[2J")
    assert json.loads(run("deliveries types github --json")) == {
        "source": "github",
        "types": [
            {"type": "\x1b[2J", "kept": 0, "dropped": 1},
            {"type": "issues", "kept": 1, "dropped": 1},
            {"type": "push", "kept": 0, "dropped": 2},
        ],
        "unmatched": [{"pattern": "pushes", "route": None}, {"pattern": "fork", "route": "r"}],
    }
    said = run("deliveries types github")
    assert ("The filter has 'pushes'" in said, "\x1b" in said) == (True, False)


def test_doctors_replay_recovers_what_a_mistaken_pattern_dropped(monkeypatch):
    world = github('events = ["issues", "pushes"]', monkeypatch, "issues", "push", "star")
    ((status, text),) = findings(arrivals.filters)
    assert (status, "'pushes'" in text, "dropped 2" in text) == ("warn", True, True)
    assert "Did you mean 'push'?" in text
    command = shlex.split(text.partition("run: hookgate ")[2])
    run("", *command, "--yes")
    assert len(world.queued) == 1
    world.sources = World(GITHUB + 'events = ["issues", "push"]').sources
    use_world(world, monkeypatch)
    assert "Dropped then, but wanted now: push\n" in run("deliveries types github")
    run("", *command, "--yes")
    assert [each.event_type for each in world.queued] == ["issues", "push"]


def test_a_mended_route_gets_only_what_it_missed(monkeypatch):
    route = '[routes.r]\nto = "bus"\nevents = ["issues", "%s"]'
    world = github(route % "pushes", monkeypatch, "issues", "push", "star")
    world.sources = World(GITHUB + route % "push").sources
    use_world(world, monkeypatch)
    said = run("replay github --since 3650d --route r --missed --dry-run")
    assert [line.split()[3] for line in said.splitlines() if "key=" in line] == ["push"]
    push = next(each for each in world.queued if each.event_type == "push")
    Stack().journeys.merge([journey_of(Job("r", "1", push), "delivered", None, 0, 0)], DAY)
    assert run("replay github --route r --missed --dry-run") == ""


def test_a_dropped_delivery_that_one_route_has_had_still_reaches_the_other(monkeypatch):
    routes = '[routes.a]\nto = "bus"\n[routes.b]\nto = "bus"'
    world = github(f'events = ["issues"]\n{routes}', monkeypatch, "push")
    world.sources = World(GITHUB + routes).sources
    push = read_message(world.aws.under("archive/")[0])
    Stack().journeys.merge([journey_of(Job("a", "1", push), "delivered", None, 0, 0)], DAY)
    run("replay github --missed --yes")
    sent = world.aws.queues[SETTINGS.routing_queue_url].values()
    assert [each.labels["route"] for each in sent] == ["b"]
    Stack().journeys.merge([journey_of(Job("b", "1", push), "delivered", None, 0, 0)], DAY)
    assert run("replay github --missed --dry-run") == ""


def test_replay_says_when_it_cannot_know_what_a_route_missed(monkeypatch):
    world = github('[routes.r]\nto = "bus"', monkeypatch, "push")
    ((place, text),) = world.aws.objects.items()
    world.aws.objects[place] = whole_envelope(read_message(text)).encode()  # with no sent_to
    said = run("replay github --route r --missed", stdin="n\n", fails=True)
    assert "may have reached the route already" in said


def test_doctors_replay_goes_further_back_than_doctor_looked(monkeypatch):
    world = github('events = ["pushes"]', monkeypatch)
    world.clock.sleep(-2 * DAY)
    for n in range(2):
        world.send("github", n, headers={"X-GitHub-Event": "push"})
        world.clock.sleep(DAY)
    monkeypatch.setattr(arrivals, "MOST_LISTED", 1)
    ((_, text),) = findings(arrivals.filters)
    world.sources = World(GITHUB).sources
    run("", *shlex.split(text.partition("run: hookgate ")[2]), "--yes")
    assert len(world.queued) == 2


@pytest.mark.parametrize(
    ("events", "status"), [(["issues"], "pass"), (["hookgate"], "warn"), ([], "pass")]
)
def test_a_pattern_that_is_only_waiting_is_no_warning(events, status, monkeypatch):
    github('events = ["issues", "release"]', monkeypatch, *events)
    assert {found for found, _ in findings(arrivals.filters)} == {status}


def test_a_routes_pattern_may_be_for_any_of_its_sources(monkeypatch):
    more = '[sources.stripe]\nscheme = "stripe"\narchive = true\n[routes.r]\nto = "bus"\n'
    world = github(more + 'events = ["push", "invoice.*", "pulls"]', monkeypatch, "push")
    world.store("stripe").send("stripe", body=compact({"type": "invoice.paid"}))
    warnings = findings(arrivals.filters)
    assert len(warnings) == 2
    assert all("'pulls'" in text and "--route r" in text for _, text in warnings)


def test_check_warns_of_a_filter_with_no_archive(tmp_path):
    for archive, count in (("true", 0), ("false", 1)):
        (path := tmp_path / "s.toml").write_text(GITHUB.replace("true", archive) + 'events = ["a"]')
        assert len(json.loads(run("check --json", path))["warnings"]) == count


def sweep(world):
    """Whether the alarm's metric is set."""
    (report,) = watch(world.sources.values(), world.settings, world.aws, world.clock)
    return "SourceQuiet" in report.metrics


def last_delivery():
    return json.loads(run("status github --json"))["sources"][0]["last_delivery"]


def test_a_sender_that_never_starts_or_that_stops(monkeypatch):
    world = github("expect_every_seconds = 3600", monkeypatch)
    assert (sweep(world), findings(arrivals.quiet)[0][0], last_delivery()) == (False, "fail", None)
    world.clock.sleep(3602)
    world.send("github", 1, seed=OTHER_SEED)
    world.send("github", 2, headers={"X-Hookgate-Test": "1"})
    assert (sweep(world), findings(arrivals.quiet)[0][0], last_delivery()) == (True, "fail", None)
    world.send("github", 3)
    at = world.clock.now()
    for wait, is_quiet, status in ((0, False, "pass"), (3590, False, "pass"), (20, True, "fail")):
        world.clock.sleep(wait)
        assert (findings(arrivals.quiet)[0][0], sweep(world)) == (status, is_quiet)
    assert last_delivery() in (stamp_at(at), stamp_at(at + 1))


def test_it_costs_a_delivery_no_call_and_other_sources_no_sweep(monkeypatch):
    calls = []
    for options in ("expect_every_seconds = 60", ""):
        world = github(options, monkeypatch, "push", "push")
        calls.append(list(world.aws.calls))
    assert calls[0] == calls[1]
    assert list(watch(world.sources.values(), world.settings, None, world.clock)) == []


def test_a_period_may_be_longer_than_the_log_is_kept(monkeypatch):
    world = github(f"expect_every_seconds = {40 * DAY}", monkeypatch, "push")
    sweep(world)
    world.aws.log_groups.clear()
    world.clock.sleep(39 * DAY)
    assert (sweep(world), findings(arrivals.quiet)[0][0]) == (False, "pass")
    world.clock.sleep(2 * DAY)
    assert sweep(world)


@pytest.mark.slow
@pytest.mark.parametrize(("lines", "is_found"), [(5000, True), (45_000, False)])
def test_a_busy_log_is_searched_past_its_empty_pages_but_not_for_ever(lines, is_found, monkeypatch):
    world = github("expect_every_seconds = 60", monkeypatch)
    for _ in range(lines):
        world.aws.log("receiver", Report("another"))
    world.send("github")
    assert findings(arrivals.quiet)[0][0] == ("pass" if is_found else "skip")
    assert (last_delivery() == "unknown") != is_found


def test_the_latest_of_several_is_found_past_other_sources_lines(monkeypatch):
    world = github(f"expect_every_seconds = {DAY}", monkeypatch, "push")
    for _ in range(3500):
        world.aws.log("receiver", Report("another"))
    world.clock.sleep(16 * 3600)
    world.send("github", 2)
    at = world.clock.now()
    world.clock.sleep(7 * 3600)
    assert last_delivery() == stamp_at(at)


def test_a_stretch_that_was_not_read_is_a_failed_check_and_no_false_alarm(monkeypatch):
    world = github("expect_every_seconds = 3600", monkeypatch, "push")
    sweep(world)
    world.clock.sleep(3000)
    for _ in range(41_000):
        world.aws.log("receiver", Report("another"))
    world.send("github", 2)
    (report,) = watch(world.sources.values(), world.settings, world.aws, world.clock)
    world.aws.log_groups.clear()
    world.clock.sleep(1200)
    assert (report.metrics, sweep(world)) == ({"QuietCheckFailed": 1}, False)


def test_a_strangers_handshakes_do_not_hide_that_a_source_is_quiet():
    world = World('[sources.meta]\nscheme = "meta"\nexpect_every_seconds = 3600')
    sweep(world)
    world.clock.sleep(4000)
    handshake = Report("meta")
    handshake.fields |= {"outcome": "handshake", "status": 200}
    for _ in range(5000):
        world.aws.log("receiver", handshake)
    assert sweep(world)


def test_a_check_that_fails_says_so(monkeypatch):
    world = github("expect_every_seconds = 60", monkeypatch)
    world.aws.failing = {"filter_log_events"}
    (report,) = watch(world.sources.values(), world.settings, world.aws, world.clock)
    assert report.metrics == {"QuietCheckFailed": 1}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((each, "21T12:30") for each in ("2h", "2 hours", "2 Hours ago", "120", "1h 60min")),
        ("an hour ago", "21T13:30"),
        ("1.5d", "20T02:30"),
        ("yesterday", "20T00:00"),
        ("today", "21T00:00"),
        ("20260919", "19T00:00"),
        ("2026-09-19 08:00 UTC", "19T08:00"),
        ("2026-09-19T08:00+02:00", "19T06:00"),
    ],
)
def test_times_as_people_type_them(text, expected):
    now = datetime(2026, 9, 21, 14, 30, tzinfo=UTC)
    assert parse_moment(text, now) == datetime.fromisoformat(f"2026-09-{expected}Z")


@pytest.mark.parametrize("command", ["tail --no-follow", "deliveries list", "replay github -y"])
def test_every_command_takes_the_same_times(command, monkeypatch):
    github("", monkeypatch, "push")
    for since in ("2h", "yesterday", "2 hours", "30"):
        assert run(f"{command} --since", since)
    for since in ("2 months", "soon", "9" * 30 + "d", ""):
        assert "give an age" in run(f"{command} --since", since, fails=True)


def test_an_address_on_this_machine_needs_no_http(monkeypatch):
    github("", monkeypatch, "push")
    with app_server() as app:
        run(f"replay github -y --to {app.url.removeprefix('http://')}")
    assert len(app.requests) == 1
    assert "add https://" in run("listen github --to example.com/hook", fails=True)
