from dataclasses import replace
from unittest.mock import Mock

import pytest
from botocore.exceptions import ReadTimeoutError

from catching_up.late_copies import LateCopies
from hookgate.aws import read_message
from hookgate.aws.runtime.report import Report
from hookgate.aws.runtime.transport import call_deadline
from hookgate.aws.storage import archive
from hookgate.aws.storage.archive import read_copy, read_name
from hookgate.aws.storage.message import (
    Message,
)
from testkit.fake_aws import Died, aws_error
from testkit.senders import OTHER_SEED, deliver
from testkit.world import QUEUED, SETTINGS, World

STAR = {"X-GitHub-Event": "star"}


@pytest.fixture
def world():
    return World('[sources.github]\nscheme = "github"\narchive = true\nevents = ["issues"]').store(
        "github"
    )


def archived(world):
    return [read_name(name) for _, name in sorted(world.aws.objects) if name.startswith("archive/")]


def test_the_layout_of_version_1(world):
    world.send("github", headers={"X-GitHub-Delivery": "a/b,c+d"})
    ((_, name),) = world.aws.objects
    key = world.queued[0].key
    assert name == f"archive/v1/github/2026-09-21/14:13:20.000Z,{key},queued,issues,a%2Fb%2Cc%2Bd"
    assert read_name(name)[:6] == (
        world.queued[0].received_at,
        "github",
        key,
        "queued",
        "issues",
        "a/b,c+d",
    )


def test_each_authentic_delivery_is_kept_whole_and_once(world):
    large = bytes(range(256)) * 16384
    for n, options in enumerate(
        [{"body": large}, {"headers": {"X-GitHub-Event": "star"}}, {"seed": OTHER_SEED}]
    ):
        world.send("github", n, **options)
        world.clock.sleep(1)
    world.send("github", 0, body=large)
    world.aws.failing = {"send_message"}
    world.send("github", 9)
    assert [each.outcome for each in archived(world)] == ["queued", "filtered", "parked"]
    assert read_message(world.aws.under("archive/")[0]).body == large  # with no other object


def test_a_name_fits_s3_whatever_the_sender_wrote(world):
    world.send(
        "github",
        headers=dict.fromkeys(["X-GitHub-Event", "X-GitHub-Delivery"], "\U0001f389" * 5000),
    )
    (found,) = archived(world)
    assert (len(found.name.encode()) < 1024, found.is_cut) == (True, True)


def test_a_filtered_delivery_is_archived_once_and_let_in_when_the_filter_is_mended(world):
    for _ in range(3):
        assert world.send("github", headers=STAR) == (200, "filtered")
        world.clock.sleep(60)
    assert [each.outcome for each in archived(world)] == ["filtered"]
    world.sources = World().sources
    assert world.send("github", headers=STAR) == QUEUED


def test_a_filter_with_no_archive_makes_no_call():
    world = World('[sources.github]\nscheme = "github"\nevents = ["issues"]').store("github")
    world.send("github")
    world.aws.calls.clear()
    assert (world.send("github", 2, headers=STAR), world.aws.calls) == ((200, "filtered"), [])


def slow_archive(world):
    """A write to the archive takes 0.7 s."""

    def around(name, parameters, apply):
        if name == "put_object" and parameters["Key"].startswith("archive/"):
            if call_deadline.get() < world.clock.now() + 0.7:
                world.clock.time = call_deadline.get()
                raise ReadTimeoutError(endpoint_url="slow")
            world.clock.sleep(0.7)
        return apply()

    world.aws.around = around


def catch_up(world):
    report = Report()
    backlog = LateCopies(world.aws, SETTINGS.archive_queue_url, "bucket", world.clock)
    backlog.run(world.clock.now() + 47, report)
    return report


@pytest.mark.parametrize("size", [10, 2 << 20])
def test_a_slow_write_is_made_good_later_and_pages_nobody(size):
    world = World('[sources.slack]\nscheme = "slack"\narchive = true').store("slack")
    slow_archive(world)
    for n in range(45):
        began = world.clock.now()
        answer = world.post("slack", deliver("slack", body=b"%d" % n + b" " * size * (n < 2)))
        assert (answer.outcome, "ArchiveFailed" in answer.report.metrics) == (QUEUED, False)
        assert world.clock.now() - began < 0.7
    assert archived(world) == []
    assert catch_up(world).metrics == {"ArchivedLate": 45}
    copies = map(read_message, world.aws.under("archive/"))
    assert sorted(copies, key=lambda m: m.key) == sorted(world.queued, key=lambda m: m.key)
    assert not world.aws.queues[SETTINGS.archive_queue_url]


def test_a_copy_that_s3_refuses_for_an_hour_raises_the_alarm(world):
    world.aws.failing = {"put_object"}
    world.send("github")
    counted = []
    for wait in (60, 3480, 120):
        world.clock.sleep(wait)
        counted.append(catch_up(world).metrics.get("ArchiveFailed"))
    assert counted == [None, None, 1]


def test_copies_wait_through_an_outage_of_s3_and_keep_their_outcome(world):
    world.aws.failing = {"put_object"}
    assert world.send("github") == QUEUED
    world.send("github", 2, headers=STAR)
    assert catch_up(world).faults
    world.aws.failing = set()
    world.clock.sleep(60)
    catch_up(world)
    assert sorted(each.outcome for each in archived(world)) == ["filtered", "queued"]


def test_a_late_copy_says_where_it_was_sent():
    world = World('sources.github = { scheme = "github", archive = true }\nroutes.app.to = "bus"')
    world.store("github").aws.failing = {"put_object"}
    world.send("github")
    world.aws.failing = set()
    assert catch_up(world).metrics == {"ArchivedLate": 1}
    assert [read_copy(text)[1] for text in world.aws.under("archive/")] == [["app"]]


def test_a_copy_whose_body_is_gone_holds_up_no_other():
    world = World('[sources.slack]\nscheme = "slack"\narchive = true').store("slack")
    slow_archive(world)
    for body in (b" " * (2 << 20), b"small"):
        world.send("slack", body=body)
    world.aws.objects.clear()
    assert catch_up(world).metrics == {"ArchivedLate": 1}


def test_a_copy_that_cannot_be_read_holds_up_no_other(world):
    world.aws.sqs.send_message(QueueUrl=SETTINGS.archive_queue_url, MessageBody="damaged")
    world.aws.failing = {"put_object"}
    world.send("github")
    world.aws.failing = set()
    assert (catch_up(world).metrics, len(archived(world))) == ({"ArchivedLate": 1}, 1)


def test_with_the_queue_down_a_slow_write_is_waited_for():
    world = World('[sources.slack]\nscheme = "slack"\narchive = true').store("slack")
    slow_archive(world)
    world.aws.send_message = Mock(side_effect=aws_error("InternalError"))
    assert (world.send("slack"), archived(world)[0].outcome) == ((200, "parked"), "parked")


def test_a_copy_that_is_lost_costs_a_metric_and_the_next_repeat_makes_it_good(world):
    world.aws.failing = {"put_object", "send_message"}
    answer = world.post("github", deliver("github", headers=STAR))
    assert (answer.outcome, answer.report.metrics["ArchiveFailed"]) == ((200, "filtered"), 1)
    world.aws.failing = set()
    world.send("github", headers=STAR)
    assert len(archived(world)) == 1


def test_a_death_before_the_copy_is_made_good_by_the_senders_retry(world):
    world.aws.put_object = Mock(side_effect=Died)
    with pytest.raises(Died):
        world.send("github")
    del world.aws.put_object
    world.clock.sleep(31)
    assert (world.send("github"), len(archived(world))) == (QUEUED, 1)


AT = "2026-09-21T14:13:20.000Z"

MESSAGE = Message("k", "s", None, None, AT, "PUT", None, {"a": "1"}, b"body")


@pytest.mark.parametrize(
    ("text", "stored", "read"),
    [
        (None, "", None),
        ("a/b", "a%2Fb", "a/b"),
        ("x" * 300, "x" * 300, "x" * 300),
        ("x" * 301, "x" * 300 + "+", "x" * 300 + "..."),
    ],
    ids=["none", "escaped", "whole", "cut"],
)
def test_an_archived_name_holds_300_characters_of_the_id(world, text, stored, read):
    archive.keep(world.aws.s3, "bucket", replace(MESSAGE, delivery_id=text), "queued")
    ((_, name),) = world.aws.objects
    assert name == f"archive/v1/s/2026-09-21/14:13:20.000Z,k,queued,,{stored}"
    assert archive.read_name(name).delivery_id == read
