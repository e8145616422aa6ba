"""A filter never drops what was plainly asked for, and one that cannot match is caught."""

import json
from dataclasses import replace
from urllib.parse import urlencode

import pytest

from hookgate import Sources, load_sources
from testkit.senders import FORM, SEED, compact, declared, deliver
from testkit.world import QUEUED, World
from tests.support.pinned import pinned_world

FILTERED = (200, "filtered")


def toml(name, *patterns):
    return f'[sources.{name}]\nscheme = "{name}"\nevents = {json.dumps(patterns)}'


def outcome(name, pattern, body=None, headers=None):
    world = World(toml(name, pattern)).store(name)
    assert world.sources.mistakes() == []
    body = body if body is None or isinstance(body, bytes) else compact(body)
    return world.send(name, body=body, headers=headers)[1]


def in_form(document):
    return urlencode({"payload": json.dumps(document)}).encode()


PULL = {"X-GitHub-Event": "pull_request"}
THIN = "v2.core.account[requirements].updated"
CHANGE, MESSAGE = {"changes": [{"field": "feed"}]}, {"messaging": [{"message": {}}]}
BALANCE = {"resourceType": "checkingAccount", "operationType": "update"}
SUBITEM = {"event": {"type": "create_pulse", "parentItemId": 1}}
MOVED = {"event": {"type": "move_pulse_into_group"}}
REVIEW = {
    "X-Gitea-Event": "pull_request_approved",
    "X-Gitea-Event-Type": "pull_request_review_approved",
}
SLACK = {"type": "event_callback", "event": {"type": "message", "channel_type": "channel"}}


@pytest.mark.parametrize(
    ("name", "wanted", "other", "body", "headers"),
    [
        ("stripe", THIN, "v2.core.account[identity].updated", {"type": THIN}, None),
        ("stripe", "v2.core.account[requirements].*", "v2.core.account.*", {"type": THIN}, None),
        ("stripe", "Invoice.Paid", "invoice", {"type": "invoice.paid"}, None),
        ("stripe", "invoiceitem.*", "invoice.*", {"type": "invoiceitem.created"}, None),
        ("github", "pull_request.opened", "pull_request.closed", {"action": "opened"}, PULL),
        ("github", "pull_request", "pull_request_review", {"action": "opened"}, PULL),
        ("github", "*.opened", "*.closed", in_form({"action": "opened"}), PULL | FORM),
        ("github", "push.*", "push.opened", {}, {"X-GitHub-Event": "push"}),
        ("slack", "view_submission", "shortcut", in_form({"type": "view_submission"}), FORM),
        ("slack", "message.channels", "message.im", SLACK, None),
        ("meta", "page", "messages", {"object": "page", "entry": [CHANGE]}, None),
        ("meta", "comments", "messages", {"entry": [{"field": "comments"}]}, None),
        ("linear", "Issue", "Comment", None, None),
        ("sentry", "issue", "error", None, None),
        ("sentry", "issue.archived", "issue.created", {"action": "ignored"}, None),
        ("xero", "Invoice", "Contact", None, None),
        ("shopify", "ORDERS_CREATE", "ORDERS_PAID", None, None),
        ("shopify", "ORDERS_*", "PRODUCTS_*", None, None),
        ("github", "issues:*", "issue:*", None, None),
        ("stripe", "v2.core.account[*].updated", "v2.core.account[*].made", {"type": THIN}, None),
        ("gitlab", "push", "tag_push", None, None),
        ("gitlab", "push_events", "Tag Push Hook", None, None),
        ("sendgrid", "spam_report", "bounce", [{"event": "spamreport"}], None),
        ("discord", "APPLICATION_COMMAND", "MODAL_SUBMIT", None, None),
        (
            "twitch",
            "revocation",
            "notification",
            None,
            {"Twitch-Eventsub-Message-Type": "revocation"},
        ),
        ("monday", "create_subitem", "change_subitem_name", SUBITEM, None),
        ("monday", "create_item", "create_subitem", None, None),
        ("replicate", "completed", "start", None, None),
        ("replicate", "start", "completed", {"status": "starting"}, None),
        ("replicate", "output", "completed", {"status": "processing"}, None),
        ("mercury", "checkingAccount.balance.updated", "transaction.updated", BALANCE, None),
        ("mercado-pago", "orders", "payment", {"type": "order"}, None),
        ("mercado-pago", "topic_card_id_wh", "orders", {"type": "automatic-payments"}, None),
        ("contentful", "Entry.publish", "Entry.unpublish", None, None),
        ("monday", "item_moved_to_any_group", "create_item", MOVED, None),
        ("gitea", "pull_request_review", "push", None, REVIEW),
        ("app-store-connect", "BUILD_UPLOAD_*", "APP_STORE_*", None, None),
        ("stripe", "subscription.*", "invoice.*", {"type": "customer.subscription.updated"}, None),
        ("socialapi", "comment.*", "post.*", None, None),
    ],
)
def test_a_name_from_the_senders_own_list_matches(name, wanted, other, body, headers):
    assert [outcome(name, each, body, headers) for each in (wanted, other)] == [
        "queued",
        "filtered",
    ]


@pytest.mark.parametrize(
    ("name", "body"),
    [
        ("meta", {"object": "page", "entry": [MESSAGE]}),
        ("meta", {"object": "page", "entry": [CHANGE, MESSAGE]}),
        ("meta", {"object": "page", "entry": [CHANGE | MESSAGE]}),
        ("sendgrid", [{"event": "open"}, {"no": "type"}]),
        ("xero", {"events": [{"eventCategory": "A", "eventType": "B"}, {"eventCategory": "A"}]}),
        ("github", b'{"action":"opened","many":[%s1]}' % (b"1," * 400_001)),
    ],
    ids=range(6),
)
def test_what_may_be_of_any_type_is_kept(name, body):
    assert outcome(name, "messages", body) == "queued"


def test_the_messages_type_is_unchanged_and_an_unreadable_item_hides_no_other():
    world = World(toml("github", "issues.opened")).store("github")
    world.send("github")
    assert world.queued[0].event_type == "issues"
    world = World().store("meta")
    world.send("meta", body=compact({"object": "page", "entry": [MESSAGE, CHANGE]}))
    assert world.queued[0].event_type == "feed"


def test_mailgun_and_twilio_are_asked_for_by_their_subscriptions_names():
    sent = deliver("mailgun")
    failed = replace(sent, body=sent.body.replace(b'"opened"', b'"failed","severity":"permanent"'))
    world = World(toml("mailgun", "permanent_fail")).store("mailgun")
    assert (world.post("mailgun", failed).outcome, world.send("mailgun", 2)) == (QUEUED, FILTERED)
    world = World(toml("twilio", "initiated")).store("twilio")
    assert (world.send("twilio", 4), world.send("twilio", 1)) == (QUEUED, FILTERED)


@pytest.mark.parametrize(
    ("name", "pattern", "words"),
    [
        ("stripe", "invoice.paid, charge.failed", "several types"),
        ("svix", "invoice.paid charge.failed", "several types"),
        ("svix", "invoice.{paid}", "braces"),
        ("stripe", "{json:$.id}", "braces"),
        ("svix", r"invoice\..*", "regular expression"),
        ("svix", "!invoice.paid", "cannot be excluded"),
        ("svix", "'invoice.paid'", "stray quotes"),
        ("svix", "invoice.", "add *"),
        ("svix", "invoice.\u200bpaid", "invisible"),
        ("stripe", "invoice.[pc]*", "only * and ?"),
        ("slack", "app_mention message", "only * and ?"),
        ("gitlab", "push tag_push", "only * and ?"),
        ("github", "push star", "only * and ?"),
    ],
)
def test_a_pattern_that_cannot_match_is_named_and_drops_nothing(tmp_path, name, pattern, words):
    text = toml(name, "other.type", pattern)
    (mistake,) = Sources(text.encode()).mistakes()
    assert (f"[sources.{name}]" in mistake, words in mistake) == (True, True)
    assert World(text).store(name).send(name) == QUEUED
    (tmp_path / "sources.toml").write_text(text)
    assert name in load_sources(tmp_path / "sources.toml")  # a file that was valid still opens


@pytest.mark.parametrize("field", ["json:$.id", "json:items[0].id", "json:/id", "header:HTTP_X_ID"])
def test_a_field_that_is_never_present_is_named_and_merges_nothing(field):
    world = World(f'[sources.stripe]\nscheme = "stripe"\ndelivery_id = "{{{field}}}"').store(
        "stripe"
    )
    (mistake,) = world.sources.mistakes()
    assert field in mistake
    assert [world.send("stripe", 1), world.send("stripe", 2)] == [QUEUED, QUEUED]


def test_a_filtered_delivery_spends_its_guard_but_can_itself_come_again():
    world, opened = World(toml("mailgun", "failed")).store("mailgun"), deliver("mailgun")
    assert world.post("mailgun", opened).outcome == FILTERED
    invented = replace(opened, body=opened.body.replace(b"opened", b"failed"))
    assert world.post("mailgun", invented).outcome == (200, "replay")
    assert World(toml("mailgun", "opened"), aws=world.aws).post("mailgun", opened).outcome == QUEUED


LIFECYCLE = {"value": [{"lifecycleEvent": "a kind yet to come", "clientState": SEED.decode()}]}


@pytest.mark.parametrize(
    ("name", "body", "headers"),
    [
        ("microsoft-graph", LIFECYCLE, None),
        ("ramp", {"type": "webhooks.verification", "challenge": "c1"}, None),
        ("twitch", {"subscription": {"type": "a", "status": "user_removed"}}, None),
        ("box", {"id": "1", "trigger": "NO_ACTIVE_SESSION"}, None),
    ],
)
def test_a_notice_about_the_subscription_is_never_filtered(name, body, headers):
    assert [outcome(name, "other", body, headers), outcome(name, "other")] == ["queued", "filtered"]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [("s3:ObjectCreated:*", QUEUED), ("Notification", QUEUED), ("s3:ObjectRemoved:*", FILTERED)],
)
def test_s3s_events_by_way_of_sns(pattern, expected):
    world = pinned_world(f'defaults.events = ["{pattern}"]\n{declared.SOURCES}')
    message = json.dumps({"Records": [{"eventName": "ObjectCreated:Put"}]})
    assert world.send("sns", body=declared.sns_body(SEED, Message=message)) == expected


def test_a_route_is_not_as_generous_as_a_filter():
    routes = '[routes.r]\nto = "bus"\nevents = ["subscription.*", "Entry.publish"]\n'
    world = World(f"builtin_sources = true\n{routes}").store("stripe").store("contentful")
    world.send("stripe", body=compact({"type": "customer.subscription.updated"}))
    world.send("contentful")
    assert [each.source for each in world.queued] == ["stripe"]
