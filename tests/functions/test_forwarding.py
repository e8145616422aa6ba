"""Which routes a delivery goes to, and the headers and signatures that it arrives with."""

import json
import time

import pytest
from standardwebhooks.webhooks import Webhook
from svix.webhooks import Webhook as SvixWebhook

from hookgate import Sources
from testkit.senders import b64, compact
from testkit.world import SETTINGS, World
from tests.support.routing import APP, ROUTE_SECRET, routing

PAID, CANCELLED = (
    {"id": "1", "resource_type": "payments", "action": "confirmed"},
    {"id": "2", "resource_type": "mandates", "action": "cancelled"},
)


@pytest.mark.parametrize(
    ("patterns", "events", "routed", "on_main"),
    [
        (["mandates.*"], [PAID, CANCELLED], 1, 1),
        (["mandates"], [PAID, CANCELLED], 1, 1),
        (["mandates.*"], [CANCELLED, CANCELLED], 1, 0),
        (["mandates.*"], [PAID], 0, 1),
        (["mandates.*", "payments"], [PAID, CANCELLED], 2, 0),
        (["mandates.*"], [CANCELLED, {"id": "3"}], 1, 1),
        (["*"], [{"id": "3"}], 1, 1),
        (["mandates.*", None], [PAID, {"id": "3"}], 2, 0),
    ],
)
def test_the_main_queue_gets_it_unless_every_event_is_taken(patterns, events, routed, on_main):
    toml = '[sources.gocardless]\nscheme = "gocardless"\n'
    for n, pattern in enumerate(patterns):
        toml += f'[routes.r{n}]\nto = "bus"\n' + (f'events = ["{pattern}"]\n' if pattern else "")
    world = World(toml).store("gocardless")
    world.send("gocardless", body=compact({"events": events}))
    assert (len(world.aws.queues[SETTINGS.routing_queue_url]), len(world.queued)) == (
        routed,
        on_main,
    )


def received(toml=APP, secret=ROUTE_SECRET, source="github", **headers):
    with routing(toml=toml) as routes:
        routes.clock.time = time.time()
        routes.aws.store("hookgate/test.routes/app", secret)
        routes.world.send(source, headers=headers)
        routes.poll()
    (request,) = routes.app.requests
    return request


TRUSTED = """
    x-real-ip x_real_ip x.real.ip remote-user x-remote-user x-original-url x-rewrite-url forwarded
    x-http-method-override x_hookgate_source x_forwarded_for true-client-ip cf-connecting-ip proxy
    x-middleware-subrequest x-ms-client-principal-id x-ssl-client-verify x-webauth-user webhook_id
    x_github_event
"""


def test_nothing_that_an_app_trusts_from_its_proxy_is_passed_on():
    got = received(**dict.fromkeys(TRUSTED.split(), "forged"), **{"User-Agent": "a", "x_own": "b"})
    assert "forged" not in got.headers.values()
    assert (got.headers["user-agent"], got.headers["x_own"]) == ("a", "b")


def test_a_routes_own_headers_override_the_callers_and_the_secrets_override_the_files():
    secret = json.dumps(
        {"secret": ROUTE_SECRET, "headers": {"Authorization": "Bearer t", "X-B": "2"}}
    )
    options = 'headers = { X-Team = "billing", X-B = "1" }'
    got = received(APP + options, secret, **{"x-team": "forged", "x_team": "forged"})
    assert [got.headers[name] for name in ("x-team", "authorization", "x-b")] == [
        "billing",
        "Bearer t",
        "2",
    ]
    assert "forged" not in got.headers.values()


def test_svixs_library_takes_what_came_from_clerk():
    got = received(APP.replace("github", "clerk"), source="clerk")
    SvixWebhook(ROUTE_SECRET).verify(got.body, got.headers)
    assert "svix-id" not in got.headers


def test_each_of_a_list_of_secrets_signs():
    import stripe

    secrets = [ROUTE_SECRET, "whsec_" + b64(b"another secret of some length")]
    got = received(secret=json.dumps({"secret": secrets}))
    assert all(Webhook(each).verify(got.body, got.headers) for each in secrets)
    as_stripe = APP.replace("github", "stripe") + 'sign_as = "sender"'
    got = received(as_stripe, json.dumps({"secret": secrets}), "stripe")
    header = got.headers["stripe-signature"]
    assert all(stripe.Webhook.construct_event(got.body, header, each) for each in secrets)


def test_an_app_that_serves_one_connection_at_a_time_can_have_it_closed():
    assert received(APP + "keep_connections = false").headers["connection"] == "close"


@pytest.mark.parametrize(
    ("option", "words"),
    [
        (
            'headers = { Authorization = "hunter2" }',
            "secret set app --route --header Authorization",
        ),
        ('headers = { X-Api-Key = "hunter2" }', "credential"),
        ('headers = { X-Access-Key = "hunter2" }', "credential"),
        ('headers = { X-Login = "Bearer hunter2" }', "credential"),
        ('headers = { Host = "hunter2" }', "set by hookgate"),
        ('headers = { "X A" = "hunter2" }', "not a header's name"),
        ('headers = { X-A = "hunter2\\nX-B: 1" }', "one line"),
        ("max_per_second = 0", "from 0.01"),
        ('max_per_second = "5"', "without quotes"),
        ("max_per_second = nan", "from 0.01"),
    ],
)
def test_check_refuses_and_never_quotes_a_value(option, words):
    (mistake,) = Sources((APP.replace("{url}", "https://a.test/") + option).encode()).mistakes()
    assert (words in mistake, "hunter2" in mistake) == (True, False)


def test_a_variable_in_a_url_is_refused_with_a_pointer():
    (mistake,) = Sources(APP.replace("{url}", "https://${APP_HOST}/x").encode()).mistakes()
    assert "[stacks.STACK.routes.app]" in mistake
