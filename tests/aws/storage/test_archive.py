import pytest

from hookgate.aws import read_message
from hookgate.aws.storage.archive import read_name
from testkit.senders import OTHER_SEED, deliver
from testkit.world import QUEUED, World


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


def test_a_failing_archive_costs_a_metric_and_never_a_delivery(world):
    world.aws.failing = {"put_object"}
    answer = world.post("github", deliver("github"))
    assert (answer.outcome, answer.report.metrics["ArchiveFailed"]) == (QUEUED, 1)
