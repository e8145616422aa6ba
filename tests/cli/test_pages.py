"""The archive newest first, a page at a time."""

from datetime import UTC, datetime
from random import Random

import pytest

from hookgate.aws.storage.archive import position
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries import log, pages
from hookgate_cli.queries.archive_reader import Selection, cursor
from hookgate_cli.queries.pages import Filters
from hookgate_cli.queries.refusals import refusals
from hookgate_cli.terminal.moments import stamp
from testkit.world import World
from tests.support.memory_stack import use_world
from tests.support.page import SHOP, pay, refuses_without_email
from tests.support.routing import routing

DAY = 86400


@pytest.fixture
def world(monkeypatch):
    return use_world(World(SHOP.replace("{url}", "bus")), monkeypatch)


def fill(world, ages):
    """Names alone, with nothing in the objects. Returns their cursors, newest first."""
    random, cursors = Random(1), []
    for age in ages:
        at = stamp(datetime.fromtimestamp(world.clock.now() - age, UTC))
        source, key = random.choice(["stripe", "github"]), f"{random.getrandbits(256):064x}"
        world.aws.objects["bucket", f"{position(source, at)},{key},queued,push,1"] = b""
        cursors.append(f"{at},{key}")
    return sorted(cursors, reverse=True)


def all_pages(filters):
    found, before = [], ""
    while before is not None:
        rows, _, before = pages.page(Stack(), filters, before)
        found += rows
    return found


@pytest.mark.parametrize(
    "ages",
    [
        [n * 400 for n in range(700)],
        [7200 + n / 100 for n in range(700)],
        [60] * 450 + [61, 59],
        [1, 20 * DAY],
        [],
    ],
    ids=["days", "a burst", "one millisecond", "a gap", "none"],
)
def test_the_pages_hold_each_delivery_once_in_order(world, ages):
    expected = fill(world, ages)
    assert [cursor(row.archived) for row in all_pages(Filters(None, Selection()))] == expected


def test_since_is_included_and_until_is_not(world):
    cursors = fill(world, range(0, 3 * DAY, 600))
    until, since = (cursors[n].partition(",")[0] for n in (10, 300))
    found = all_pages(Filters(None, Selection(since, until)))
    assert [cursor(row.archived) for row in found] == cursors[11:301]


@pytest.mark.parametrize("gap", [0.005, 8])
def test_the_first_page_of_ten_thousand_takes_few_calls(world, gap):
    expected = fill(world, [3600 + n * gap for n in range(10_000)])
    rows = pages.page(Stack(), Filters(None, Selection()), None).rows
    assert [cursor(row.archived) for row in rows] == expected[:50]
    assert world.aws.calls.count("list_objects_v2") < 50


def test_the_chart_counts_each_once_and_says_when_it_stopped(world, monkeypatch):
    fill(world, range(0, 2 * DAY, 120))
    chart = pages.chart(Stack(), Filters(None, Selection()))
    assert (chart.step, chart.is_whole) == (3600, True)
    assert {bar["fine"] for bar in chart.bars[1:-1]} == {30}
    monkeypatch.setattr(pages, "MOST_COUNTED", 100)
    chart = pages.chart(Stack(), Filters(None, Selection()))
    assert (sum(bar.total() for bar in chart.bars), chart.is_whole) == (100, False)


def test_states_and_text_page_too(monkeypatch):
    with routing(toml=SHOP) as routes:
        use_world(routes.world, monkeypatch)
        routes.app.answer = refuses_without_email
        for n in range(110):  # all in one millisecond
            pay(routes, f"evt_{n}", email="zoë@example.com" if n % 2 else None)

    def ids(**filters):
        return sorted(row.archived.delivery_id for row in all_pages(Filters(None, **filters)))

    even, odd = (sorted(f"evt_{n}" for n in range(first, 110, 2)) for first in (0, 1))
    assert ids(wanted=Selection(), state="retrying") == even
    assert ids(wanted=Selection(), state="delivered") == ids(wanted=Selection(), text="zoë") == odd
    assert ids(wanted=Selection(events=("charge.*",)), state="retrying") == []


def test_a_delivery_that_is_stuck_never_looks_queued(monkeypatch):
    with routing(toml=SHOP) as routes:
        use_world(routes.world, monkeypatch)
        routes.app.answer = refuses_without_email
        pay(routes, "evt_refused", email=None)
        routes.clock.sleep(1)
        routes.world.send("stripe", 2)  # which the router does not take
        routes.deploy(SHOP.replace("routes.app", "routes.renamed"))

    def standings(**more):
        return list(map(pages.standing, all_pages(Filters(None, Selection(), **more))))

    assert (standings(), standings(state="retrying")) == (["waiting", "retrying"], ["retrying"])
    routes.aws.calls.clear()
    assert all_pages(Filters(None, Selection("2999-01-01T00:00:00.000Z"), "retrying")) == []
    assert "query" not in routes.aws.calls


def test_of_too_many_refusals_the_newest_are_kept(world, monkeypatch):
    monkeypatch.setattr(log, "MOST_LINES", 10)
    for source in ["github"] * 30 + ["stripe"]:
        world.send(source)
        world.clock.sleep(1)
    world.clock.sleep(1000)
    groups, is_whole = refusals(Stack(), 0)
    assert [(each[0]["source"], len(each)) for each in groups] == [("stripe", 1), ("github", 9)]
    assert not is_whole
