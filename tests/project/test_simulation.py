"""A slice of `make soak`, and proof that it can fail."""

from hookgate.aws.intake import dedup
from testkit.simulation import CALLS, FAULTS, simulate

SEEDS = range(60)


def test_the_promises_hold_under_faults():
    seen, violations = simulate(range(400))
    assert violations == {}
    assert all(seen[call, fault] for call in set(CALLS) - {"put_object"} for fault in FAULTS)


def test_a_seed_fixes_the_schedule():
    assert simulate(range(10)) == simulate(range(10))


def test_it_fails_when_commit_comes_before_send(monkeypatch):
    take = dedup.Claim.take
    monkeypatch.setattr(dedup.Claim, "take", lambda claim, at: take(claim, at) or claim.commit())
    assert "a 2xx with no message on the queue" in simulate(SEEDS)[1]


def test_it_fails_when_the_owner_token_is_not_checked(monkeypatch):
    monkeypatch.setattr(dedup, "CLAIMABLE", dedup.CLAIMABLE.replace(" OR lease_owner = :owner", ""))
    assert "refused because of its own lease" in simulate(SEEDS)[1]


def test_it_fails_when_everyone_has_the_same_token(monkeypatch):
    monkeypatch.setattr(dedup, "new_owner", lambda: "anyone")
    assert "a duplicate with no excuse" in simulate(SEEDS)[1]


def test_it_fails_when_a_lease_never_lapses(monkeypatch):
    monkeypatch.setattr(dedup, "LEASE_MARGIN_SECONDS", 86400)
    assert "a delivery was shut out for good" in simulate(SEEDS)[1]


def test_it_fails_when_any_signature_passes(monkeypatch):
    monkeypatch.setattr("hookgate.signing.algorithms.HmacChecker.matches", lambda *_: True)
    assert "a forgery was queued" in simulate(SEEDS)[1]
