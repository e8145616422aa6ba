"""`hookgate ui` in a real browser. All but the last test run on the in-memory AWS."""

import re
import subprocess
import sys
import threading
from contextlib import ExitStack

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from hookgate.aws import read_message
from hookgate_cli.deployed.stack import Stack
from hookgate_cli.queries import pages
from hookgate_cli.terminal.outcomes import remedy
from scripts.local_stack import CODE, deploy, post
from scripts.sam_cli import tools_environment
from testkit.senders import OTHER_SEED, SEED, compact, deliver
from tests.support.memory_stack import use_routing, use_world
from tests.support.page import SHOP, busy_hour, chromium, pay, refuses_without_email, serving
from tests.support.routing import routing

pytestmark = pytest.mark.slow
HOSTILE = '<img src=x onerror="document.title=1"><script>document.title=1</script>'
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    page, errors = browser.new_page(permissions=["clipboard-read", "clipboard-write"]), []
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    page.close()
    assert errors == []


@pytest.fixture
def shop(monkeypatch):
    with routing(toml=SHOP) as routes:
        use_world(routes.world, monkeypatch)
        routes.app.answer = refuses_without_email
        with serving() as routes.server:
            yield routes


def rows(page):
    return page.locator(".list tbody tr")


def press(page, name, *, confirm=None):
    page.get_by_role("button", name=name, exact=True).click()
    if confirm:
        page.get_by_role("dialog").get_by_role("button", name=confirm).click()


def copied(page, label):
    press(page, label)
    return page.evaluate("navigator.clipboard.readText()")


def test_from_an_empty_list_to_a_refusal_and_its_replay(shop, page):
    page.goto(shop.server.url)
    expect(page.locator(".list")).to_contain_text("No deliveries yet")
    pay(shop, "evt_bad", email=None)
    shop.clock.sleep(1)
    pay(shop, "evt_good")
    expect(rows(page)).to_have_text([re.compile("Delivered.*evt_good"), re.compile("Retrying")])
    expect(page.locator("figcaption")).to_contain_text("1 retrying or given up1 delivered")

    rows(page).first.get_by_role("link").focus()
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    page.reload()
    expect(page.locator(".journey")).to_contain_text(re.compile("answered 500.*KeyError.*Next"))
    assert copied(page, "Copy ID") == "evt_bad"
    assert copied(page, "Copy body").encode() == shop.app.requests[0].body
    key = shop.app.requests[0].headers["x-hookgate-key"]
    assert copied(page, "Copy replay command") == f"hookgate replay stripe --key {key} --stack test"

    page.locator("summary", has_text='"data"').click()
    expect(page.get_by_text('"amount_paid"')).to_be_hidden()
    press(page, "Replay…")
    page.keyboard.press("Enter")  # Cancel has the focus
    assert not shop.poll()
    shop.app.answer = lambda *_: 204
    press(page, "Replay…", confirm="Replay")
    expect(page.locator(".replayed")).to_contain_text("Waiting")
    shop.poll()
    expect(page.locator(".replayed .attempt")).to_have_text([re.compile("answered 204")])

    page.go_back()
    expect(page.locator(".panel")).to_be_hidden()
    expect(rows(page).last.get_by_role("link")).to_be_focused()


def test_a_senders_and_an_apps_text_stay_text(shop, page):
    shop.app.answer = lambda *_: (500, {}, HOSTILE.encode())
    body = compact({"id": HOSTILE, "type": HOSTILE, HOSTILE: HOSTILE + "\u202e", "n": 2**70})
    shop.world.send("stripe", body=body, headers={"X-Note": HOSTILE})
    shop.poll()
    page.goto(shop.server.url)
    rows(page).click()
    for place in (".list", ".panel h2", ".reply", ".panel dl >> nth=-1"):
        expect(page.locator(place)).to_contain_text(HOSTILE)
    expect(page.locator(".json")).to_contain_text(f'</script>\\u202e","n": {2**70}')
    assert page.locator("main img, main script").count() == 0
    page.get_by_role("link", name="Sources").click()
    expect(page.locator(".types").first).to_contain_text(HOSTILE)
    assert (page.title(), page.locator("main img, main script").count()) == ("Sources · test", 0)


def test_paging_filters_and_the_chart(shop, page):
    busy_hour(shop, 80)
    page.goto(shop.server.url)
    expect(rows(page)).to_have_count(50)
    press(page, "Show older")
    expect(page.locator(".foot")).to_have_text("That is all: 81 deliveries.")
    page.get_by_label("State").select_option("retrying")
    expect(rows(page)).to_have_text([re.compile("evt_1PqRefused")])
    page.go_back()
    expect(rows(page)).to_have_count(50)

    bar = page.locator("button.bar").nth(3)
    counts = re.findall(r"[:,] (\d+) ", bar.get_attribute("title"))
    bar.click()
    expect(rows(page)).to_have_count(sum(map(int, counts)))
    page.get_by_label("Since").fill("last week")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("For Since, give an age")
    page.get_by_role("link", name="Clear").click()
    page.get_by_label("Type").fill("st*r")
    page.keyboard.press("Enter")
    expect(rows(page).locator("td:nth-child(4)", has_not_text="star")).to_have_count(0)
    expect(rows(page).first).to_contain_text("Filtered")


def test_a_search_shows_its_progress_and_can_be_stopped(shop, page, monkeypatch):
    shop.clock.time -= 7200
    pay(shop, "evt_wanted", email="zoë@example.com")
    shop.clock.time += 7200
    busy_hour(shop, 60)
    go_on, real = threading.Event(), pages.page
    monkeypatch.setattr(pages, "SEARCH_SECONDS", 0)
    monkeypatch.setattr(pages, "page", lambda *a: (not a[2] or go_on.wait(30)) and real(*a))
    page.goto(shop.server.url)
    expect(rows(page)).to_have_count(50)
    page.keyboard.press("/")
    page.keyboard.type("zoë\n")
    expect(page.locator(".foot")).to_contain_text("Searching… Looked at 50 deliveries")
    press(page, "Stop")
    go_on.set()
    expect(rows(page)).to_have_count(0)
    press(page, "Search further")
    expect(rows(page)).to_have_text([re.compile("evt_wanted")])


def test_refusals_sources_and_routes(shop, page):
    busy_hour(shop, 20)
    page.goto(shop.server.url)
    expect(rows(page)).to_have_count(21)
    page.get_by_role("link", name="Refused", exact=True).click()
    expect(page.locator(".remedy")).to_have_text(remedy("signature_mismatch").replace("`", ""))
    page.get_by_role("link", name="Sources").click()
    github = page.locator("article", has_text="webhooks/github")
    expect(github).to_contain_text(re.compile(r"Secretset.*push\d+0.*has relase, which matched"))

    page.get_by_role("link", name="Routes").click()
    expect(page.locator(".figures")).to_contain_text(re.compile(r"0waiting1retrying\d+%"))
    press(page, "Pause…", confirm="Cancel")
    assert not Stack().controls.read("app").paused_at
    press(page, "Pause…", confirm="Pause")
    expect(page.locator("article h3")).to_have_text("app Paused")
    assert Stack().controls.read("app").paused_at
    press(page, "Resume…", confirm="Resume")
    press(page, "Retry now…", confirm="Retry")
    expect(page.locator(".said")).to_contain_text("will be tried")


@pytest.mark.parametrize(("width", "scheme"), [(1300, "light"), (420, "dark")])
def test_every_view_passes_axe_and_fits_the_window(shop, page, width, scheme):
    busy_hour(shop, 60)
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(color_scheme=scheme)

    def check(sign_of_loaded):
        expect(page.locator(sign_of_loaded).first).to_be_visible()
        expect(page.locator(".loading")).to_have_count(0)
        assert [each["id"] for each in Axe().run(page).response["violations"]] == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width

    page.goto(shop.server.url)
    check(".plot")
    rows(page).last.click()
    expect(page.locator(".journey")).to_be_in_viewport()
    page.keyboard.press("Escape")
    rows(page).first.click()
    check(".reply")
    for view, sign in (("Refused", ".remedy"), ("Sources", ".types table"), ("Routes", ".figures")):
        page.get_by_role("link", name=view, exact=True).click()
        check(sign)
    press(page, "Pause…")
    check("dialog")


def test_the_address_works_once_and_failures_say_what_to_do(shop, page, browser):
    page.goto(shop.server.url)
    expect(page.locator(".list")).to_contain_text("No deliveries yet")
    assert "#" not in page.url
    for url, advice in ((shop.server.url, "works once"), (page.url, "whole address")):
        with browser.new_page() as someone_else:
            someone_else.goto(url)
            expect(someone_else.get_by_role("alert")).to_contain_text(advice)
    shop.aws.failing = {"filter_log_events"}
    page.get_by_role("link", name="Refused", exact=True).click()
    expect(page.get_by_role("alert")).to_contain_text("AWS refused")
    shop.server.shutdown()
    press(page, "Try again")
    expect(page.get_by_role("alert")).to_contain_text("has stopped")


def test_the_command_on_a_deployed_stack(emulator, built, page):
    sources = '[defaults]\narchive = true\n[sources.acrity]\nscheme = "acrity"'
    stack = deploy(emulator, built, "ui", sources)
    stack.set_secret("acrity", SEED.decode())
    for sent in (deliver("acrity", 2, seed=OTHER_SEED), deliver("acrity")):
        post(stack.url("acrity"), sent.headers, sent.body)
    (first,) = map(read_message, stack.drain())
    env = {**tools_environment(emulator.endpoint), "PYTHONPATH": CODE, "HOOKGATE_STACK": stack.name}
    command, pipe = [sys.executable, "-m", "hookgate_cli", "ui", "--no-open"], subprocess.PIPE
    with subprocess.Popen(command, env=env, stdin=pipe, stdout=pipe, text=True) as server:
        try:
            server.stdout.readline()
            print(file=server.stdin, flush=True)  # Enter gives another address
            page.goto(server.stdout.readline())
            rows(page).click()
            press(page, "Replay…")
            page.get_by_label("new key").check()
            press(page, "Replay")
            expect(page.locator(".replayed")).to_contain_text("Sent to the main queue")
            page.get_by_role("link", name="Refused", exact=True).click()
            expect(page.locator("article h3")).to_have_text("acrity 401 signature_mismatch")
            page.get_by_role("link", name="Sources").click()
            expect(page.locator(".url").first).to_contain_text(stack.url("acrity"))
        finally:
            server.kill()
    (again,) = map(read_message, stack.drain())
    assert (again.body, again.replay_of) == (sent.body, first.key)


def test_a_route_can_be_tested_and_tests_are_marked(page, monkeypatch):
    with routing(toml=SHOP) as routes, ExitStack() as stack:
        use_routing(routes, monkeypatch)
        server = stack.enter_context(serving())
        routes.app.answer = lambda *_: (401, {}, b"<html><body>" + HOSTILE.encode() + b"No</body>")
        test = {"X-Hookgate-Test": "1"}
        routes.world.send("stripe", headers=test)
        routes.world.send("stripe", 2, headers=test, seed=OTHER_SEED)
        routes.poll()
        page.goto(server.url)
        expect(rows(page)).to_contain_text(re.compile("Failed.*Test"))
        rows(page).click()
        expect(page.locator(".journey .reply").first).to_have_text("No")
        page.get_by_text("The reply as it came").click()
        expect(page.locator("details .reply")).to_contain_text(HOSTILE)
        page.get_by_role("link", name="Refused", exact=True).click()
        expect(page.locator("article")).to_contain_text(re.compile("Test.*on purpose"))
        page.get_by_role("link", name="Routes").click()
        press(page, "Test…", confirm="Test")
        expect(page.get_by_role("status").first).to_contain_text("another secret")
        assert [each["id"] for each in Axe().run(page).response["violations"]] == []


def test_a_delivery_is_found_by_its_id_or_key_and_the_queue_is_shown(shop, page):
    for number in (1, 2):
        name = {"X-GitHub-Delivery": f"guid-{number}", "X-GitHub-Event": "push"}
        shop.world.send("github", number, headers=name)
    shop.world.aws.sqs.send_message(QueueUrl="https://sqs/dead-letters", MessageBody="x")
    page.goto(shop.server.url)
    expect(page.locator("#queue")).to_contain_text("2 waiting, 0 in flight, 1 dead letter")
    first = shop.world.queued[0]
    for label, text in (
        ("ID or key", " guid-1 "),
        ("ID or key", first.key[:8]),
        ("Body contains", "guid-1"),
    ):
        expect(rows(page)).to_have_count(2)
        page.get_by_label(label).fill(text)
        press(page, "Search")
        expect(rows(page)).to_have_text([re.compile("guid-1")])
        page.get_by_role("link", name="Clear").click()
