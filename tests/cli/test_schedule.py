from types import SimpleNamespace

import pytest

from hookgate.aws.secrets.store import Stages, Version
from hookgate_cli.deployed.schedule import DAY, next_rotation, when

MONTHLY = {"AutomaticallyAfterDays": 30}
STORED_ON_DAY_100 = SimpleNamespace(version=lambda _: Version("", 100.5 * DAY))


@pytest.mark.parametrize(
    ("facts", "day"),
    [
        ({"schedule": MONTHLY}, 130),
        ({"schedule": MONTHLY, "rotated_at": 110 * DAY}, 140),
        ({"schedule": MONTHLY, "next_rotation_at": 400 * DAY}, 130),  # AWS's is only the latest
        ({"schedule": MONTHLY, "next_rotation_at": 120.9 * DAY}, 120),
        (
            {
                "schedule": {**MONTHLY, "ScheduleExpression": "cron()"},
                "next_rotation_at": 200 * DAY,
            },
            200,
        ),
        ({"schedule": MONTHLY, "rotation_enabled": False}, None),
        ({}, None),
    ],
)
def test_the_next_rotation(facts, day):
    stages = Stages({"AWSCURRENT": "v"}, **{"rotation_enabled": True, **facts})
    assert next_rotation(STORED_ON_DAY_100, stages) == (day and day * DAY)


def test_a_date_that_has_passed_means_now():
    assert when(130 * DAY) == "due already (since 1970-05-11 UTC), so it may start at any moment"
