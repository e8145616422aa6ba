"""Reading and writing single items."""

import pytest
from botocore.exceptions import ClientError

from hookgate.aws.runtime.table import Table
from testkit.fake_aws import aws_error


def test_a_read_never_lags_behind_a_write(world):
    world.aws.around = lambda name, parameters, apply: {"Item": parameters}
    assert Table(world.aws, "table").get("pk")["ConsistentRead"] is True


def test_a_refused_put_asks_for_the_item_in_its_way(world):
    def around(name, parameters, apply):
        is_asked = parameters["ReturnValuesOnConditionCheckFailure"] == "ALL_OLD"
        raise aws_error("ConditionalCheckFailedException", Item={"is_asked": is_asked})

    world.aws.around = around
    assert Table(world.aws, "table").put_if("pk", {}, "a = :a", {}) == {"is_asked": True}


def test_a_delete_hides_only_a_failed_condition(world):
    def delete():
        Table(world.aws, "table").delete_if("pk", "a = :a", {":a": {"S": "a"}})

    delete()
    world.aws.failing = {"delete_item"}
    with pytest.raises(ClientError):
        delete()
