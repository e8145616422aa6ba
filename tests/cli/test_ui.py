"""`hookgate ui` in a real browser, against the local stack."""

import http.client
import shutil
import subprocess
import sys
from contextlib import closing
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from hookgate.aws import read_message
from scripts.local_stack import CODE, post, with_sources
from testkit.senders import OTHER_SEED, SEED, compact, deliver

pytestmark = pytest.mark.slow
HOSTILE = '<img src=x onerror="document.title=1"><script>document.title=1</script>'
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def stack(emulator, built, tmp_path_factory):
    sources = '[defaults]\narchive = true\n[sources.acrity]\nscheme = "acrity"'
    stack = emulator.deploy(with_sources(built, tmp_path_factory.mktemp("ui") / "b", sources), "ui")
    stack.set_secret("acrity", SEED.decode())
    return stack


@pytest.fixture
def server(stack):
    env = {**stack.emulator.env, "PYTHONPATH": CODE, "HOOKGATE_STACK": stack.name}
    command = [sys.executable, "-m", "hookgate_cli", "ui", "--no-open"]
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as process:
        process.url = process.stdout.readline().strip()
        yield process
        process.kill()


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield browser.new_page()
        browser.close()


def send(stack, *arguments, **options):
    sent = deliver("acrity", *arguments, **options)
    post(stack.url("acrity"), sent.headers, sent.body)
    return sent


def test_only_the_page_itself_with_its_token_is_answered(server):
    url = urlsplit(server.url)

    def status(path="/api/requests", method="GET", **headers):
        with closing(http.client.HTTPConnection(url.netloc)) as connection:
            connection.request(method, path, headers={"X-Token": url.fragment, **headers})
            reply = connection.getresponse()
            assert "default-src 'none'" in reply.headers["Content-Security-Policy"]
            return reply.status

    assert (url.hostname, status()) == ("127.0.0.1", 200)
    assert status(**{"X-Token": ""}) == status(**{"X-Token": "é"}) == 403
    assert status(Host=f"example.com:{url.port}") == status("/", Host="example.com") == 403
    replay = f"/api/deliveries/acrity/{'0' * 64}/replay"
    assert (status(replay, "POST", Origin="https://example.com"), status(replay, "POST")) == (
        403,
        404,
    )


def test_a_visit_from_an_empty_list_to_a_replay(stack, server, page):
    page.goto(server.url)
    expect(page.locator("#note")).to_contain_text("No requests")
    assert "#" not in page.url

    sent = send(stack, body=compact({"text": HOSTILE + "\u202e"}), headers={"X-ACR-Event": HOSTILE})
    send(stack, 2, seed=OTHER_SEED)
    rows = page.locator("#rows tr")
    expect(rows).to_have_count(2)
    expect(page.locator("#legend")).to_have_text("1 accepted0 skipped1 refused")
    expect(rows.first).to_contain_text("401 signature_mismatch")

    rows.first.focus()
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("#body")).to_contain_text("<script>document.title=1</script>\\u202e")
    expect(page.locator("#headers")).to_contain_text(HOSTILE)
    assert (page.title(), page.locator("img, body script").count()) == ("hookgate", 0)

    (first,) = map(read_message, stack.drain())
    page.click("#replay")
    page.keyboard.press("Enter")  # Cancel has the focus
    page.click("#replay")
    page.check("#again")
    page.click("#send")
    expect(page.locator("#said")).to_have_text("Replayed.")
    (again,) = map(read_message, stack.drain())
    assert (again.body, again.replay_of) == (sent.body, first.key)

    page.keyboard.press("/")
    page.keyboard.type("mismatch")
    expect(rows).to_have_count(1)
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("#facts")).to_contain_text("signature_mismatch")
    page.fill("#filter", "no such thing")
    expect(page.locator("#note")).to_have_text("Nothing matches the filter.")

    background = "getComputedStyle(document.documentElement).backgroundColor"
    light = page.evaluate(background)
    page.emulate_media(color_scheme="dark")
    assert page.evaluate(background) != light

    server.kill()
    expect(page.get_by_role("alert")).to_contain_text("has stopped")


def test_without_its_token_the_page_says_what_to_do(server, page):
    page.goto(server.url.partition("#")[0])
    expect(page.get_by_role("alert")).to_contain_text("whole address")
