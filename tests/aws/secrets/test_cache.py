"""Stored secrets, the key cache and the overlap."""

import json

import pytest

from hookgate.aws.secrets.store import StoredSecret
from hookgate.signing import samples
from testkit.senders import OTHER_SEED, SEED, SENDERS, deliver, secret_for
from testkit.world import MISMATCH, PREFIX, QUEUED, World

TEXT, NEW = SEED.decode(), b"a-newer-secret"
UNAVAILABLE = (503, "secrets_unavailable")


@pytest.mark.parametrize(
    "stored", [TEXT + "\n", f"\ufeff{TEXT}\r\n", json.dumps({"secret": TEXT, "note": 1}) + "\n"]
)
def test_the_forms_of_a_stored_secret(world, stored):
    assert world.store("github", stored).send("github") == QUEUED


@pytest.mark.parametrize("stored", [json.dumps({"key": TEXT}), f'{{"secret": "{TEXT}"', "{}"])
def test_other_json_is_never_the_key(world, stored):
    answer = world.store("github", stored).post("github", deliver("github", seed=stored.encode()))
    assert answer.outcome == (503, "secret_unusable")
    assert "JSON" in answer.report.fields["detail"]
    assert TEXT not in answer.report.fields["detail"]


@pytest.mark.parametrize("stored", [None, " ", '{"secret": ""}'])
def test_no_secret_means_no_entry(world, stored):
    if stored:
        world.store("github", stored)
    assert world.send("github", seed=b"") == (503, "secret_not_set")
    world.store("github").clock.sleep(5)
    assert world.send("github") == QUEUED


@pytest.mark.parametrize("name", sorted(SENDERS))
def test_a_sample_secret_is_refused_even_if_someone_stores_it(world, name):
    world.store(name, secret_for(name, samples.SEED))
    assert world.send(name, seed=samples.SEED) == (503, "secret_unusable")


@pytest.mark.parametrize("warm_for", [0, 1, 4.9, 29])
def test_a_key_stored_five_seconds_ago_is_never_refused(world, warm_for):
    world.store("github").send("github", 1)
    world.clock.sleep(warm_for)
    world.send("github", seed=OTHER_SEED)  # a forger spends the refresh
    world.store("github", NEW.decode()).clock.sleep(5)
    assert world.send("github", 2, seed=NEW) == QUEUED


@pytest.mark.parametrize("is_set", [True, False])
def test_a_flood_causes_one_refresh_in_five_seconds(world, is_set):
    if is_set:
        world.store("github")
    for _ in range(160):
        world.send("github", seed=OTHER_SEED)
        world.clock.sleep(0.125)
    assert world.aws.calls.count("describe_secret") == 4
    assert len(world.aws.calls) == 4 + is_set + 1  # the last looks up the sender's networks


def test_known_keys_serve_through_an_outage_for_fifteen_minutes(world):
    world.store("github").send("github", 1)
    world.aws.failing = {"describe_secret", "get_secret_value"}
    world.clock.sleep(86400)  # the grace runs from the first failure, however quiet it has been
    assert world.send("github", 6) == QUEUED
    world.clock.sleep(899)
    assert world.send("github", 2) == QUEUED
    assert world.send("github", 3, seed=NEW) == UNAVAILABLE  # it might be a new key
    world.clock.sleep(2)
    assert world.send("github", 4) == UNAVAILABLE
    world.aws.failing = set()
    assert [world.send("github", 4), world.send("github", 5, seed=NEW)] == [QUEUED, MISMATCH]


def test_plain_put_secret_value_is_a_whole_rotation(world):
    world.store("stripe").clock.sleep(10 * 86400)
    world.store("stripe", NEW.decode()).clock.sleep(86399)
    assert world.send("stripe", 1, seed=NEW) == QUEUED
    answer = world.post("stripe", deliver("stripe", 2, now=world.clock.now()))
    assert (answer.outcome, answer.report.metrics["PreviousSecretUsed"]) == (QUEUED, 1)
    world.clock.sleep(1)
    assert world.send("stripe", 3) == MISMATCH
    world.aws.secrets[PREFIX + "stripe"].changed = world.aws._moment()  # a tag is edited
    assert world.send("stripe", 3, inbox=world.container()) == MISMATCH


def test_an_overlap_of_zero_is_none(world):
    world.store("acs").store("acs", NEW.decode())
    assert [world.send("acs"), world.send("acs", seed=NEW)] == [MISMATCH, QUEUED]


def test_revoking_ends_previous_and_pending_within_a_minute():
    world, name = World().store("github").store("github", NEW.decode()), PREFIX + "github"
    world.clock.sleep(1)
    world.aws.put_secret_value(name, world.aws.begin_rotation(name), "pending", ["AWSPENDING"])
    assert [world.send("github", 1), world.send("github", 2, seed=b"pending")] == [QUEUED, QUEUED]
    assert StoredSecret(world.aws.secretsmanager, name).revoke() == ["AWSPENDING", "AWSPREVIOUS"]
    world.clock.sleep(60)
    outcomes = [world.send("github", 3, seed=seed) for seed in (SEED, b"pending", NEW)]
    assert outcomes == [MISMATCH, MISMATCH, QUEUED]


def test_a_pending_version_with_no_value_yet_disturbs_nothing(world):
    world.store("github").aws.begin_rotation(PREFIX + "github")
    assert [world.send("github"), world.send("github", seed=OTHER_SEED)] == [QUEUED, MISMATCH]


def roll_back(world, source):
    name = PREFIX + source
    world.aws.make_current(name, world.aws.secrets[name].stages["AWSPREVIOUS"])


def test_a_rollback_has_an_overlap_that_runs_from_the_rollback(world):
    world.store("stripe").clock.sleep(10 * 86400)
    world.store("stripe", NEW.decode()).clock.sleep(10 * 86400)
    roll_back(world, "stripe")
    world.clock.sleep(86000)
    assert [world.send("stripe", 1), world.send("stripe", 2, seed=NEW)] == [QUEUED, QUEUED]
    world.aws.secrets[PREFIX + "stripe"].changed = world.aws._moment()  # a tag is edited
    world.clock.sleep(401)
    assert world.send("stripe", 3, world.container(), seed=NEW) == MISMATCH


@pytest.mark.parametrize("call", ["describe_secret", "get_secret_value"])
@pytest.mark.parametrize("later", [0, 0.5, 4])
def test_one_failure_on_a_cold_start_refuses_only_the_delivery_that_met_it(world, call, later):
    world.store("github").aws.failing = {call}
    assert world.send("github") == UNAVAILABLE
    world.aws.failing = set()
    world.clock.sleep(later)
    assert world.send("github", 2) == QUEUED


def test_a_revocation_takes_effect_while_nothing_but_the_stages_can_be_read(world):
    world.store("github").store("github", NEW.decode())
    assert world.send("github", 1) == QUEUED
    StoredSecret(world.aws.secretsmanager, PREFIX + "github").revoke()
    world.aws.failing = {"get_secret_value", "get_item"}
    world.clock.sleep(30)
    assert [world.send("github", 2), world.send("github", 2, seed=NEW)] == [MISMATCH, QUEUED]


def test_an_unusable_new_value_leaves_the_old_secret_its_overlap(world):
    world.store("github").store("github", '{"secrte": "a typo"}')
    assert [world.send("github"), world.send("github", seed=NEW)] == [
        QUEUED,
        (503, "secret_unusable"),
    ]


def test_a_source_that_was_rotated_long_ago_reads_no_record(world):
    world.store("github", "an-old-one").store("github").clock.sleep(86401)
    assert world.send("github") == QUEUED
    assert (world.aws.calls.count("get_secret_value"), world.aws.calls.count("get_item")) == (1, 0)


def test_every_secret_of_a_list_is_in_force(world):
    world.store("stripe", json.dumps({"secret": [TEXT, NEW.decode()]})).clock.sleep(2 * 86400)
    assert [world.send("stripe", 1), world.send("stripe", 2, seed=NEW)] == [QUEUED, QUEUED]
    assert world.send("stripe", 3, seed=OTHER_SEED) == MISMATCH


@pytest.mark.parametrize("stored", ["ends in a space ", "ends in a space \n"])
def test_a_space_that_belongs_to_the_secret_counts(world, stored):
    world.store("woocommerce", json.dumps({"secret": stored}))
    assert world.send("woocommerce", 1, seed=b"ends in a space ") == QUEUED
    assert world.send("woocommerce", 2, seed=b"ends in a space") == QUEUED
