"""Unusual requests that senders really make, each of which must get in."""

import hmac
import json
import re
from dataclasses import replace
from itertools import combinations
from urllib.parse import urlencode

import pytest
from Adyen.util import generate_notification_sig

from hookgate import SignedRequest, get_scheme
from hookgate.config.event_filter import keeps, matches, names_of
from hookgate.signing.reading.request import Request
from testkit.senders import FORM, SEED, SENDERS, compact, deliver, secret_for
from testkit.world import DUPLICATE, QUEUED, World
from tests.support.command import run

REFERENCES = ("pspReference", "originalReference", "merchantAccountCode", "merchantReference")


def from_adyen(code, references):
    item = dict(zip(REFERENCES, references, strict=True))
    item |= {"amount": {"value": 0, "currency": "EUR"}, "eventCode": code, "success": "true"}
    signature = generate_notification_sig(dict(item), secret_for("adyen")).decode()
    item["additionalData"] = {"hmacSignature": signature}
    body = compact({"notificationItems": [{"NotificationRequestItem": item}]})
    return World().store("adyen").send("adyen", body=body)


@pytest.mark.parametrize(
    ("code", "honest"),
    [
        ("REPORT_AVAILABLE", ("r_2026-12-01T00:00:00.csv", "", "Shop", "")),
        ("REPORT_AVAILABLE", ("r_2026-12-01T00:00:00.csv", "", "Shop", "a::1")),
        ("REPORT_AVAILABLE", ("report.csv", "9", "Shop", "a:1")),
        ("CAPTURE", ("8", "9", "Shop", "a::1")),
    ],
)
def test_of_all_the_ways_to_split_what_adyen_signed_only_its_own_gets_in(code, honest):
    pieces, accepted = ":".join(honest).split(":"), []
    for cuts in combinations(range(1, len(pieces)), 3):
        ends = zip((0, *cuts), (*cuts, len(pieces)), strict=True)
        references = tuple(":".join(pieces[start:end]) for start, end in ends)
        if from_adyen(code, references) == QUEUED:
            accepted.append(references)
    assert accepted == [honest]


def test_a_form_from_gitea_is_refused_with_the_cause(tmp_path):
    payload = '{"ref": "refs/heads/main"}'
    signature = hmac.new(SEED, payload.encode(), "sha256").hexdigest()
    body = urlencode({"payload": payload}).encode()
    sent = SignedRequest({**FORM, "X-Gitea-Signature": signature}, body, None, "POST")
    assert "JSON content type" in World().store("gitea").post("gitea", sent).report.fields["detail"]
    (tmp_path / "body").write_bytes(body)
    words = ["--body", tmp_path / "body", "-H", f"X-Gitea-Signature: {signature}"]
    said = run("explain --scheme gitea", *words, stdin=SEED.decode(), fails=True)
    assert "choose the JSON content type" in said


@pytest.mark.parametrize(
    ("name", "method"),
    [*(("sanity", each) for each in ("PUT", "PATCH", "DELETE", "GET")), ("grafana", "PUT")],
)
def test_a_method_that_the_user_chose(name, method):
    assert World().store(name).post(name, replace(deliver(name), method=method)).outcome == QUEUED


def test_head_with_the_right_token_is_answered_and_not_queued():
    world, sent = World().store("token"), replace(deliver("token"), method="HEAD", body=b"")
    assert world.post("token", sent).outcome == (200, "handshake")
    assert world.post("token", replace(sent, url=sent.url + "x")).outcome[0] == 401
    assert world.queued == []


def test_a_retry_from_heroku_is_a_repeat():
    def send(delivery, attempt):
        about = {"attempt": {"id": attempt}, "delivery": {"id": delivery}}
        return world.send("heroku", body=compact({"webhook_metadata": about}))

    world = World().store("heroku")
    assert [send("d1", "a1"), send("d1", "a2"), send("d2", "a3")] == [QUEUED, DUPLICATE, QUEUED]


@pytest.mark.parametrize(
    ("name", "pattern", "body"),
    [
        ("customerio", "email_*", {"object_type": "email", "metric": "bounced"}),
        ("elevenlabs", "transcript", {"type": "post_call_transcription"}),
        ("elevenlabs", "audio", {"type": "post_call_audio"}),
        ("storyblok", "release.merged", {"action": "merged"}),
        ("storyblok", "datasource.entries_updated", {"action": "entries_updated"}),
    ],
)
def test_a_filter_keeps_it_by_the_name_on_the_senders_screen(name, pattern, body):
    def outcome(events):
        toml = f'[sources.{name}]\nscheme = "{name}"\nevents = {json.dumps([events])}'
        return World(toml).store(name).send(name, body=compact(body))[1]

    assert (outcome(pattern), outcome("another")) == ("queued", "filtered")


@pytest.mark.parametrize("name", [n for n in sorted(SENDERS) if get_scheme(n).event_type])
def test_a_wildcard_matches_what_the_exact_pattern_does(name):
    sent = deliver(name)
    names = names_of(get_scheme(name), Request(sent.headers, sent.body, sent.url))
    assert not names or not matches(("no.such.*",), names)
    for spelt in names:
        for exact in (spelt, re.sub("[-./: ]", "_", spelt).upper(), re.sub("[:/]", ".", spelt)):
            assert matches((exact,), names)
            for cut in range(len(exact) + 1):
                for pattern in (exact[:cut] + "*", "*" + exact[cut:]):
                    assert matches((pattern,), names), (pattern, names)


def test_a_dot_before_a_wildcard_ends_the_name_of_a_thing():
    review = ["pull_request_review", "pull_request_review.edited"]
    assert [matches((each,), review) for each in ("pull_request.*", "pull_request_*")] == [
        False,
        True,
    ]
    # A filter loses nothing by keeping too much. A route would take it from the main queue.
    assert [each(("team.*",), ["team_add"]) for each in (keeps, matches)] == [True, False]
    assert keeps(("order??paid",), ["order__paid"])
    assert matches(("*._user",), ["user._user"])
    assert not matches(("order.*", "order_*"), ["orders/create"])
