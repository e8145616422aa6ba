"""A slice of `make soak`, and proof that it can fail."""

import os

import pytest

from hookgate.aws import read_message
from hookgate.aws.routing.attempts import Outcome
from hookgate.aws.secrets import cache, store
from hookgate.aws.storage import dedup
from testkit.simulation import simulate
from testkit.simulation.network import FAULTS
from testkit.simulation.operator import CHANGES
from testkit.simulation.tenants import TenantSchedule
from tests.support.released import released_cache

# Each shows a fault that few schedules do. Trying them first only saves time.
TELLING_SEEDS = (18, 69, 74, 75, 124, 158, 174, 265, 343, 449)
ROUTING = "hookgate.aws.routing"
CONTROLS = "hookgate.aws.storage.route_controls.Controls"
PARKED = "catching_up.parked"


@pytest.fixture(autouse=True)
def on_one_core():
    """Only one of a schedule's threads runs at a time, and they hand over fastest on one core."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    yield
    os.sched_setaffinity(0, cores)


def is_found(violation):
    """It stops at the first schedule that shows it."""
    seeds = (*TELLING_SEEDS, *range(400))
    return any(violation in each for seed in seeds for each in simulate([seed])[1])


@pytest.mark.slow
def test_the_promises_hold_under_faults():
    seen, violations = simulate(range(400))
    assert violations == {}
    calls = ("describe_secret", "get_secret_value", "claim", "send_message", "commit")
    assert all(seen[call, fault] for call in calls for fault in FAULTS)
    assert (seen["pauses"] > 10, seen["renamed routes"] > 10) == (True, True)
    kinds = ("routes that were down", "hints lost", "hints doubled", "dispatchers that died")
    assert all(seen[kind] for kind in kinds)
    assert all(seen[f"changes of secret: {change}"] for change in CHANGES)


def test_a_receiver_may_refuse_a_secret_whose_only_version_it_knew_is_revoked():
    """In this schedule the same secret is stored again, and that version cannot be read."""
    seen, violations = simulate([98589])
    assert (violations, seen["honest deliveries refused"]) == ({}, 3)


@pytest.mark.slow
def test_a_seed_fixes_the_schedule():
    assert simulate(range(10)) == simulate(range(10))


@pytest.mark.slow
def test_it_fails_when_commit_comes_before_send(monkeypatch):
    take = dedup.Claim.take
    monkeypatch.setattr(dedup.Claim, "take", lambda claim, at: take(claim, at) or claim.commit())
    assert is_found("a 2xx with nothing stored")


@pytest.mark.slow
def test_it_fails_when_the_owner_token_is_not_checked(monkeypatch):
    monkeypatch.setattr(dedup, "CLAIMABLE", dedup.CLAIMABLE.replace(" OR lease_owner = :owner", ""))
    assert is_found("refused because of its own lease")


@pytest.mark.slow
def test_it_fails_when_everyone_has_the_same_token(monkeypatch):
    monkeypatch.setattr(dedup, "new_owner", lambda: "anyone")
    assert is_found("a duplicate with no excuse")


@pytest.mark.slow
def test_it_fails_when_a_lease_never_lapses(monkeypatch):
    monkeypatch.setattr(dedup, "LEASE_MARGIN_SECONDS", 86400)
    assert is_found("a delivery was shut out for good")


@pytest.mark.slow
def test_it_fails_when_any_signature_passes(monkeypatch):
    monkeypatch.setattr("hookgate.signing.algorithms.HmacChecker.matches", lambda *_: True)
    assert is_found("a forgery was queued")


def test_it_fails_on_the_released_key_cache(released, monkeypatch):
    old = released_cache(released, monkeypatch)
    monkeypatch.setattr(
        "hookgate.aws.receiver.SecretCache",
        lambda budgeted, *rest: old(budgeted.needed, *rest),
    )
    expected = {
        "an honest delivery was refused while nothing was failing",
        "a secret that the receiver knew was refused",
    }
    violations, seeds = set(), iter((*TELLING_SEEDS, *range(600)))
    while not expected <= violations:
        violations |= simulate([next(seeds)])[1].keys()
    assert "an internal error" not in violations


@pytest.mark.slow
def test_it_fails_when_a_write_ends_an_open_overlap(monkeypatch):
    monkeypatch.setattr("testkit.simulation.operator.keep_open_overlaps", lambda *_: None)
    assert is_found("an honest delivery was refused while nothing was failing")


@pytest.mark.slow
def test_it_fails_when_a_revocation_is_slow(monkeypatch):
    monkeypatch.setattr(cache, "FRESH_SECONDS", 3600)
    assert is_found("a revoked secret was accepted")


@pytest.mark.slow
def test_it_fails_when_revoking_does_nothing(monkeypatch):
    monkeypatch.setattr(store.StoredSecret, "revoke", lambda _: [])
    assert is_found("a revoked secret was accepted")


def pretend_to_send(attempts, job, *_):
    return Outcome(job, "delivered")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("broken", "by", "violation"),
    [
        ("hookgate.aws.intake.store_once.park", lambda *_: None, "a 2xx with nothing stored"),
        (f"{PARKED}.read_parked", lambda text: (read_message(text), []), "never reached the queue"),
        (f"{ROUTING}.attempts.Attempts.make", pretend_to_send, "reached neither its route"),
        (f"{CONTROLS}.applied_to", lambda it, _: it._replace(paused_at=0), "a paused route was"),
        (f"{ROUTING}.router.Router._must_wait", lambda *_: False, "than its rate"),
        (f"{ROUTING}.pacing.Turns.wait", lambda *_: None, "than its rate"),
        (f"{ROUTING}.targets.Targets.to_main_queue", lambda *_: None, "reached neither its route"),
        (f"{ROUTING}.flow.PROBE_SECONDS", 0.5, "more than its probes"),
        (f"{ROUTING}.flow.PROBE_SECONDS", 600, "did not follow when its app came back"),
        (f"{ROUTING}.bookkeeping.Bookkeeping.record_late", lambda *_: True, "still on its way"),
        (f"{PARKED}.parked", lambda *_: [], "parked for five minutes"),
        ("hookgate.aws.intake.inbox.REPLY_SECONDS", -60, "made a sender hang up"),
        ("hookgate.aws.sender_apis.github.redeliver", lambda *_: None, "GitHub was not made"),
    ],
)
def test_it_fails_when_recovery_is_broken(monkeypatch, broken, by, violation):
    monkeypatch.setattr(broken, by)
    assert is_found(violation)


def violations_among_tenants():
    """One after another, so `in` stops at the first schedule that shows it."""
    return (each for seed in range(150) for each in TenantSchedule(seed).run().violations)


@pytest.mark.slow
def test_it_fails_when_tenants_share_their_keys(monkeypatch):
    assert list(violations_among_tenants()) == []
    monkeypatch.setattr("hookgate.aws.storage.keys.key_for_id", lambda _, its_id: its_id)
    assert (
        "a tenant's delivery got a 2xx, and was not stored as its own" in violations_among_tenants()
    )


@pytest.mark.slow
def test_it_fails_when_a_tenants_secret_is_cached_too_long(monkeypatch):
    monkeypatch.setattr(cache, "FRESH_SECONDS", 3600)
    assert "a tenant's ended secret was accepted" in violations_among_tenants()
