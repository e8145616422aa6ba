"""The manual, kept true to the code."""

import json
import re
from textwrap import dedent

import pytest

import hookgate as hookgate_library
from hookgate import Sources, aws, builtin_names
from hookgate.aws import read_message
from hookgate.aws.gateway import STATUSES
from hookgate.config.routes import ROUTE_OPTIONS
from hookgate.config.schemes import HANDSHAKE_OPTIONS, SCHEME_OPTIONS
from hookgate.config.sources import SOURCE_OPTIONS
from hookgate.signing.reading import fields
from hookgate_cli.app import hookgate
from scripts import outcome_table, sender_table
from testkit.world import ROOT
from tests.support.command import run
from tests.support.template import TEMPLATE, of_type

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / f"docs/{name}.md").read_text()


def examples(text, language):
    return list(map(dedent, re.findall(rf"```{language}\n(.*?) *```", text, re.DOTALL)))


def test_the_table_of_senders_is_up_to_date():
    assert sender_table.table() + "\n\n" in page("senders")
    assert sender_table.repeats_table() + "\n\n" in page("senders")


def test_every_reply_is_listed_with_its_status():
    rows = re.findall(r"^\| (\d+) \| `(\w+)`", page("troubleshooting"), re.MULTILINE)
    assert {code: int(status) for status, code in rows} == STATUSES
    assert outcome_table.table() + "\n\n" in page("troubleshooting")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("sources", SOURCE_OPTIONS),
        ("schemes", [*SCHEME_OPTIONS, *HANDSHAKE_OPTIONS, *fields.PLAIN, *fields.NAMED]),
        ("routes", ROUTE_OPTIONS),
        ("stack", TEMPLATE["Parameters"]),
        ("alarms", of_type("CloudWatch::Alarm")),
        ("cli", hookgate.commands),
    ],
)
def test_a_page_names_everything_in_its_topic(name, words):
    assert [word for word in words if not re.search(rf"`\{{?{word}\b", page(name))] == []


def test_the_toml_examples_are_valid():
    found = [each for path in PAGES for each in examples(path.read_text(), "toml")]
    assert len(found) > 4
    assert [Sources(each.encode()).mistakes() for each in found] == [[]] * len(found)


def test_the_library_example_runs():
    names = {}
    exec(examples(page("library"), "python")[0], names)
    assert names["delivery"].delivery_id == "evt_1"


def test_the_example_message_can_be_read():
    assert json.loads(read_message(examples(page("messages"), "json")[0]).body)["id"] == "evt_1"


def test_the_library_page_has_every_public_name():
    names = [*hookgate_library.__all__, *aws.__all__]
    assert [name for name in names if not re.search(rf"`{name}[`(]", page("library"))] == []


def test_the_command_lists_the_pages_in_the_readmes_order():
    listed = [line.split()[-1] for line in run("docs").splitlines()[1 : len(PAGES)]]
    assert listed[0] == "getting-started"
    assert sorted(listed) == sorted(path.stem for path in PAGES[1:])


@pytest.mark.parametrize(
    "path", [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "SECURITY.md"], ids=lambda path: path.name
)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_readme_counts_the_schemes():
    assert f"[{len(builtin_names())} signing schemes]" in (ROOT / "README.md").read_text()


def test_the_readme_lists_every_page():
    index = (ROOT / "README.md").read_text().partition("## Manual")[2]
    assert [path.name for path in PAGES[1:] if f"(docs/{path.name})" not in index] == []


def test_the_auditors_line_counts_are_about_right():
    rows = re.findall(r"^\|.*?\|(.*hookgate/.*)\| ([\d,]+) \|$", page("architecture"), re.MULTILINE)
    assert len(rows) == 4
    for reading, claimed in rows:
        files = []
        for link in re.findall(r"\]\(\.\./(.*?)\)", reading):
            files += (ROOT / link).glob("*.py") if (ROOT / link).is_dir() else [ROOT / link]
        lines = sum(len(file.read_text().splitlines()) for file in files)
        assert lines == pytest.approx(int(claimed.replace(",", "")), rel=0.25), reading


def test_every_example_of_a_route_names_its_sources():
    """Or a source for a sender's test mode, added later, would reach the production app."""
    found = [each for path in PAGES for each in examples(path.read_text(), "toml")]
    routes = [route for each in found for route in Sources(each.encode()).routes.values()]
    assert routes
    assert [route.name for route in routes if not route.sources] == []
