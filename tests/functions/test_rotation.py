import base64
import json
import uuid
from contextlib import suppress

import boto3
import pytest

import rotation
from hookgate.aws.secrets.store import StoredSecret
from rotating.errors import AwaitingProof, RotationError
from scripts.make_events import FOLDER, STEPS
from testkit.fake_aws import Died
from testkit.senders import SEED
from testkit.world import MISMATCH, QUEUED
from tests.support.rotating import Rotating

MANUAL = 'rotation = "manual"'


@pytest.fixture
def manual(tmp_path):
    rotating = Rotating(tmp_path, "acrity", MANUAL)
    rotating.begin()
    return rotating


def paste_it_in(rotating):
    rotating.stream(7)
    new = rotating.value("AWSPENDING")
    rotating.signing_key = lambda: new
    rotating.traffic()


def test_without_proof_the_current_secret_stays_however_long(manual):
    for _ in range(4):
        manual.attempt()
        manual.rotator.sweep()
        manual.traffic()
        manual.clock.sleep(2 * 86400)
    for step in ("testSecret", "finishSecret"):
        with pytest.raises(AwaitingProof):
            manual.step(step)
    assert manual.value() == SEED
    assert manual.metric("RotationWaitSeconds") == [0, 2 * 86400, 4 * 86400, 6 * 86400]
    assert not manual.metric("RotationFailed")


def test_one_notice_says_how_to_read_the_value_and_does_not_hold_it(manual):
    manual.attempt()
    manual.attempt()
    (notice,) = manual.aws.notices
    assert f"--secret-id {manual.name}" in notice
    assert f"--version-id {manual.version}" in notice
    said = notice + str([report.fields for report in manual.reports])
    assert not any(manual.value(stage).decode() in said for stage in ("AWSPENDING", "AWSCURRENT"))


def test_the_sweep_finishes_it_and_the_overlap_runs_from_the_promotion(manual):
    manual.attempt()
    manual.clock.sleep(5 * 86400)
    paste_it_in(manual)
    manual.rotator.sweep()
    manual.clock.sleep(590)
    manual.assert_rotated()
    manual.rotator.sweep()
    assert "AWSPENDING" not in manual.aws.secrets[manual.name].stages
    assert manual.send(SEED, manual.world.container()) == MISMATCH
    assert manual.metric("Rotated") == [1]


@pytest.mark.parametrize("applied", [False, True])
@pytest.mark.slow
def test_a_crash_at_any_call_of_any_step_refuses_no_delivery(tmp_path, applied):
    def run(fatal):
        rotating, made = Rotating(tmp_path, "acrity", MANUAL), []
        ordinary = rotating.aws.around

        def around(name, parameters, apply):
            made.append(name)
            if len(made) == fatal:
                raise Died(applied and apply())
            return apply()

        rotating.begin()
        for between in (paste_it_in, Rotating.assert_rotated):
            for _ in ("first try", "retry"):
                rotating.aws.around = around
                with suppress(Died):
                    rotating.attempt()
                rotating.aws.around = ordinary
                rotating.traffic()
            between(rotating)
        assert rotating.aws.notices
        assert len(rotating.aws.secrets[rotating.name].values) == 2
        return len(made)

    calls = run(None)
    assert calls > 20
    for fatal in range(1, calls + 1):
        run(fatal)


def test_a_second_rotation_follows_the_first(manual):
    for _ in range(2):
        manual.attempt()
        paste_it_in(manual)
        manual.attempt()
        assert manual.value() == manual.signing_key()
        manual.begin()
    manual.stream(35)
    assert manual.send(SEED) == QUEUED  # the second did not cut the first one's overlap short
    manual.clock.sleep(600)
    assert manual.send(SEED) == MISMATCH


def test_our_own_test_delivery_is_no_proof(manual):
    manual.attempt()
    assert manual.send(manual.value("AWSPENDING"), headers={"X-Hookgate-Test": "1"}) == QUEUED
    manual.attempt()
    assert manual.value() == SEED


def test_proof_for_a_cancelled_version_does_not_carry_over(manual):
    manual.attempt()
    manual.send(manual.value("AWSPENDING"))
    StoredSecret(manual.aws.secretsmanager, manual.name).revoke()
    with pytest.raises(RotationError, match="not pending"):
        manual.step("finishSecret")
    manual.begin()
    manual.attempt()
    manual.rotator.sweep()
    assert manual.value() == SEED


def test_a_value_stored_meanwhile_is_not_displaced(manual):
    manual.attempt()
    paste_it_in(manual)
    manual.world.store("acrity", "stored-after-a-leak")
    manual.rotator.sweep()
    assert manual.value() == b"stored-after-a-leak"
    assert "rotate cancel" in manual.reports[-1].fields["result"]


@pytest.mark.parametrize("has_value", [False, True])
def test_attaching_a_schedule_passes_and_rotates_nothing(manual, has_value):
    if has_value:
        manual.aws.put_secret_value(manual.name, manual.version, SEED.decode(), ["AWSPENDING"])
    manual.traffic()
    manual.step("testSecret")
    manual.rotator.sweep()
    assert (manual.aws.notices, manual.metric("Rotated")) == ([], [])


def test_other_fields_are_kept_and_the_value_suits_the_scheme(tmp_path):
    stored = json.dumps({"secret": "whsec_" + "A" * 32, "verify_token": "t", "note": [1]})
    rotating = Rotating(tmp_path, "standard-webhooks", MANUAL, stored)
    rotating.begin()
    rotating.attempt()
    new = json.loads(rotating.value("AWSPENDING"))
    assert len(base64.b64decode(new.pop("secret").removeprefix("whsec_"), validate=True)) == 32
    assert new == {"verify_token": "t", "note": [1]}


def test_a_generated_text_secret_is_alphanumeric(manual):
    manual.attempt()
    assert manual.value("AWSPENDING").isalnum()


@pytest.mark.parametrize(("source", "keys"), [("stripe", ""), ("acs", MANUAL), ("acrity", "")])
def test_a_secret_that_the_sender_issues_is_not_invented(tmp_path, source, keys):
    rotating = Rotating(tmp_path, source, keys)
    rotating.begin()
    with pytest.raises(RotationError, match="put-secret-value"):
        rotating.step("createSecret")
    assert rotating.metric("RotationFailed") == [1]
    rotating.stream(14)
    rotating.world.store(source, "issued-by-the-sender")
    rotating.stream(7)
    rotating.signing_key = lambda: b"issued-by-the-sender"
    rotating.assert_rotated()


@pytest.mark.parametrize(
    "name", ["database", "hookgate/test2/acrity", "hookgate/test.tokens/acrity"]
)
def test_it_touches_only_this_stacks_secrets(manual, name):
    manual.name = name
    with pytest.raises(RotationError, match="not one of this stack"):
        manual.step("createSecret")
    assert not manual.aws.calls


def test_the_sample_events_drive_the_handler_through_the_real_sdk(moto, monkeypatch, logged):
    monkeypatch.setattr("hookgate.aws.secrets.cache.RECHECK_SECONDS", 0)
    arn, version = moto.store("github"), str(uuid.uuid4())
    trust = json.dumps({"Version": "2012-10-17", "Statement": []})
    role = boto3.client("iam").create_role(RoleName="r", AssumeRolePolicyDocument=trust)["Role"]
    stub = boto3.client("lambda").create_function(
        FunctionName="stub", Runtime="python3.13", Role=role["Arn"], Code={"ZipFile": b"stub"}
    )
    moto.secrets.rotate_secret(
        SecretId=arn,
        ClientRequestToken=version,
        RotationLambdaARN=stub["FunctionArn"],
        RotationRules={"AutomaticallyAfterDays": 30},
    )

    def step(name):
        event = json.loads((FOLDER / f"rotation/{name}.json").read_text())
        rotation.handler({**event, "SecretId": arn, "ClientRequestToken": version}, None)
        return event["RotationToken"]

    rotation_token = step("createSecret")
    step("setSecret")
    with pytest.raises(AwaitingProof):
        step("testSecret")
    new = moto.secrets.get_secret_value(SecretId=arn, VersionStage="AWSPENDING")["SecretString"]
    assert moto.send("github", 1, seed=new.encode()) == QUEUED
    for name in STEPS * 2:
        step(name)
    current = moto.secrets.get_secret_value(SecretId=arn, VersionStage="AWSCURRENT")
    assert current["SecretString"] == new
    text, lines, _ = logged()
    assert lines
    assert not any(each in text for each in (new, rotation_token))


def test_a_rotation_can_start_without_secrets_managers_schedule(tmp_path):
    rotating, version = Rotating(tmp_path, "acrity", MANUAL), str(uuid.uuid4())
    for _ in ("asked", "asked again by the SDK"):
        assert not rotating.rotator.start("acrity", version)["failed"]
    assert len(rotating.aws.notices) == 1
    assert (
        rotating.rotator.start("acrity", str(uuid.uuid4()))["result"] == "another rotation is open"
    )
    paste_it_in(rotating)
    rotating.rotator.sweep()
    rotating.assert_rotated()


def test_a_pending_stage_left_on_a_retired_version_does_not_revive_it(manual):
    manual.attempt()
    paste_it_in(manual)
    manual.attempt()
    retired = manual.value()
    for later in ("a-later-secret", "a-still-later-secret"):
        manual.clock.sleep(1000)
        manual.world.store("acrity", later)
    assert manual.value("AWSPENDING") == retired
    assert manual.send(retired, manual.world.container()) == MISMATCH


def test_a_cold_start_without_dynamodb_honours_the_overlap_of_a_slow_rotation(manual):
    manual.attempt()
    manual.clock.sleep(2 * 86400)
    paste_it_in(manual)
    manual.rotator.sweep()
    manual.aws.failing = {"get_item", "put_item", "update_item"}
    assert manual.send(SEED, manual.world.container()) == QUEUED
    manual.clock.sleep(601)
    assert manual.send(SEED, manual.world.container()) == MISMATCH


def test_a_list_is_not_rotated(tmp_path):
    rotating = Rotating(tmp_path, "acrity", MANUAL, json.dumps({"secret": ["one", "two"]}))
    assert "is a list" in rotating.rotator.start("acrity", str(uuid.uuid4()))["result"]
