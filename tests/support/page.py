"""The page's server in this process, on the in-memory AWS, and Chromium to look at it."""

import shutil
import threading
from contextlib import contextmanager
from random import Random

import pytest
from playwright.sync_api import sync_playwright
from werkzeug.serving import make_server

from hookgate_cli.deployed.stack import Stack
from hookgate_cli.page.admission import Tickets
from hookgate_cli.page.server import make_app
from testkit.senders import OTHER_SEED, compact

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
SHOP = """
[defaults]
archive = true
[sources.stripe]
scheme = "stripe"
[sources.github]
scheme = "github"
events = ["push", "issues", "relase"]
[routes.app]
sources = ["stripe"]
to = "{url}"
"""
COMPLAINT = b'{"error": "KeyError: \'customer_email\'"}'
_STRIPE_TYPES = ("invoice.paid", "charge.succeeded", "customer.subscription.updated")


@contextmanager
def chromium():
    if not (path := shutil.which("chromium")):
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=OFFLINE)
        yield browser
        browser.close()


@contextmanager
def serving():
    """Call use_world first."""
    tickets = Tickets()
    server = make_server("127.0.0.1", 0, make_app(Stack(), tickets), threaded=True)
    threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
    server.url = f"http://127.0.0.1:{server.port}/#{tickets.issue()}"
    try:
        yield server
    finally:
        server.shutdown()


def pay(routes, name, kind="invoice.paid", email="ada@example.com"):
    """The app refuses a payment with no email."""
    lines = [{"description": "Team plan", "amount": 4900, "proration": False}]
    invoice = {"id": "in_1Pq8", "amount_paid": 4900, "customer_email": email, "lines": lines}
    body = compact({"id": name, "type": kind, "data": {"object": invoice}, "livemode": True})
    assert routes.world.send("stripe", next(routes.numbers), body=body)[0] == 200
    routes.poll()


def refuses_without_email(request, _):
    return (500, {}, COMPLAINT) if b'"customer_email":null' in request.body else 200


def busy_hour(routes, count):
    """It ends at the present, with one payment that the app has refused three times."""
    random, world = Random(1), routes.world
    routes.clock.time -= 3600
    for n in range(count):
        routes.clock.sleep(3500 / count)
        if random.random() < 0.6:
            pay(routes, f"evt_1Pq{random.getrandbits(36):09X}", random.choice(_STRIPE_TYPES))
        else:
            kind = random.choice(["push", "push", "issues", "star"])
            world.send("github", n, headers={"X-GitHub-Event": kind})
    world.send("github", count, seed=OTHER_SEED)
    pay(routes, "evt_1PqRefused", email=None)
    routes.work()
