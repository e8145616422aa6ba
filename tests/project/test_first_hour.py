"""The mistakes of a first hour, and the library's examples for web frameworks."""

import json
import time

import pytest
from django.conf import settings
from django.test import RequestFactory
from fastapi.testclient import TestClient
from starlette.datastructures import URL

import hookgate
from hookgate import ConfigError, Sources
from hookgate.errors import suggest
from testkit.senders import OTHER_SEED, SEED, deliver
from tests.project.test_docs import examples, page
from tests.support.command import run


def to_flask(names, sent):
    reply = names["app"].test_client().post("/stripe", data=sent.body, headers=sent.headers)
    return reply.status_code, reply.json


def to_fastapi(names, sent):
    reply = TestClient(names["app"]).post("/stripe", content=sent.body, headers=sent.headers)
    return reply.status_code, reply.json()


def to_django(names, sent):
    if not settings.configured:
        settings.configure()
    request = RequestFactory().post("/stripe", sent.body, "application/json", headers=sent.headers)
    reply = names["stripe"](request)
    return reply.status_code, json.loads(reply.content)


@pytest.mark.parametrize(("number", "post"), [(1, to_flask), (2, to_fastapi), (3, to_django)])
def test_a_frameworks_example(monkeypatch, number, post):
    monkeypatch.setenv("STRIPE_SECRET", SEED.decode())
    names = {"__name__": "example"}
    exec(examples(page("library"), "python")[number], names)
    honest, forged = (deliver("stripe", seed=seed, now=time.time()) for seed in (SEED, OTHER_SEED))
    assert post(names, honest) == (200, {"received": "payment_intent.succeeded"})
    assert post(names, forged)[0] == 401


def test_the_library_takes_bytes_and_a_url_object_and_names_parsed_json():
    sent = deliver("square")
    for secrets in (SEED, [b"another", SEED]):
        assert hookgate.verify("square", secrets, sent.headers, sent.body, url=URL(sent.url))
    with pytest.raises(TypeError, match="parsed JSON"):
        hookgate.verify("square", SEED, sent.headers, json.loads(sent.body))
    with pytest.raises(hookgate.SecretError):
        hookgate.verify("square", b"\xff", sent.headers, sent.body)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ('[sources.a]\nscheme = "acs"\nsecret = "hunter2"', "hookgate secret set"),
        ('[sources.a]\nscheme\xa0= "acs"', "no-break space"),
        ('```toml\n[sources.a]\nscheme = "acs"\n```', "Markdown fence"),
        ("[sources.a]\nscheme = \u201cacs\u201d", "curly quotes"),
    ],
)
def test_a_mistake_in_the_file_is_named(text, hint):
    with pytest.raises(ConfigError, match=hint) as raised:
        Sources(text.encode())["a"]
    assert "hunter2" not in str(raised.value)


def test_no_suggestion_is_better_than_a_far_one():
    assert suggest("billing", hookgate.builtin_names()) == ""
    assert suggest("nope", ["invoices"]) == "; choose from invoices"


def test_version():
    assert run("--version").removeprefix("hookgate, version ")[0].isdigit()
