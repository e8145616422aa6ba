"""The table of cases. Versions are named for their secrets; times are in seconds."""

from math import inf

import pytest

from hookgate import get_scheme
from hookgate.aws.secrets.in_force import Facts, in_force
from hookgate.aws.secrets.store import Stages, Version
from hookgate.aws.secrets.version_records import VersionRecord

MADE, CHANGED, OVERLAP = {"a": 10, "b": 20, "c": 30}, 50, 100
ROTATED = VersionRecord(replaces="a", started_at=20, promoted_at=40)


def case(name, stages, expected, records=None, unread="", now=60, overlap=OVERLAP, values=None):
    """`stages` gives the current, previous and pending versions, with - for none."""
    holders = dict(zip(("AWSCURRENT", "AWSPREVIOUS", "AWSPENDING"), stages.split(), strict=False))
    holders |= {f"hookgate-retired-{x[1:]}-{x[0]}": x[0] for x in stages.split()[3:]}
    holders = {stage: version for stage, version in holders.items() if version != "-"}
    versions = {
        v: Version((values or {}).get(v, v), at) for v, at in MADE.items() if v not in unread
    }
    known = (
        {} if records == "unread" else {v: (records or {}).get(v, VersionRecord()) for v in MADE}
    )
    facts = Facts(Stages(holders, CHANGED), versions, known)
    return pytest.param(facts, overlap, now, expected, id=name)


CASES = [
    case("no secret", "-", {}),
    case("one version", "a", {"a": inf}),
    case("a plain put", "b a", {"b": inf, "a": 120}),
    case("the overlap has ended", "b a", {"b": inf}, now=120),
    case("no overlap", "b a", {"b": inf}, overlap=0),
    case("an open rotation", "a - b", {"b": inf, "a": inf}),
    case("a pending version with no value", "a - b", {"a": inf}, unread="b"),
    case("a schedule's test copy", "a - b", {"a": inf}, values={"b": "a"}),
    case("a rotation", "b a b", {"b": inf, "a": 140}, {"b": ROTATED}),
    case("promoted by hand", "b a b", {"b": inf, "a": 150}),
    case("and unstaged too", "b a", {"b": inf, "a": 150}, {"b": VersionRecord("a", started_at=20)}),
    case("rolled back", "a b", {"a": inf, "b": 150}),
    case(
        "once that is on record",
        "a b",
        {"a": inf, "b": 145},
        {"a": VersionRecord("b", promoted_at=45)},
    ),
    case(
        "and forward again",
        "b a",
        {"b": inf, "a": 150},
        {"b": ROTATED, "a": VersionRecord("b", promoted_at=45)},
    ),
    case("records unread", "b a", {"b": inf, "a": 150}, "unread"),
    case("records unread, past the bound", "b a", {"b": inf}, "unread", now=150),
    case("records unread, and revoked", "b", {"b": inf}, "unread"),
    case("the current value unread", "b a", {"a": 150}, unread="b"),
    case("the current value unusable", "b a", {"a": 120}, values={"b": "{}"}),
    case("the current value emptied", "b a", {}, values={"b": " "}),
    case("two writes", "c b - a20", {"c": inf, "b": 130, "a": 120}),
    case("two writes, and a rollback", "a c - a20 b30", {"a": inf, "c": 150, "b": 130}),
    case("two writes, and AWSPREVIOUS removed by hand", "c - - a20", {"c": inf}),
    case(
        "an overtaken rotation",
        "c - b",
        {"b": inf, "c": inf},
        {"b": VersionRecord("a", started_at=20)},
    ),
    case("a stage left from a rotation", "c - b", {"c": inf}, {"b": ROTATED}),
    case("either of those, records unread", "c - b", {"b": 150, "c": inf}, "unread"),
]


@pytest.mark.parametrize(("facts", "overlap", "now", "expected"), CASES)
def test_what_is_in_force_and_until_when(facts, overlap, now, expected):
    live = in_force(facts, get_scheme("github"), overlap, now)
    assert [(each.version_id, each.valid_until) for each in live] == list(expected.items())
