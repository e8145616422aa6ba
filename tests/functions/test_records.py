"""A batch's successes are recorded in one call, and no record is lost or overwritten for it."""

import pytest

from hookgate.aws.storage.journeys import Journeys
from testkit.fake_aws import aws_error
from testkit.world import SETTINGS
from tests.support.routing import APP, routing

TOGETHER, ALONE = "batch_execute_statement", "update_item"


@pytest.fixture
def routes():
    with routing(toml=APP) as routes:
        yield routes


def poll(routes):
    """The calls that recorded something."""
    routes.aws.calls.clear()
    routes.poll()
    return [name for name in routes.aws.calls if name in (TOGETHER, ALONE)]


def recorded(routes):
    journeys = Journeys(routes.aws, "routes", routes.clock)
    found = (journeys.of(report.fields["key"])[0] for report in routes.reports)
    return [(each.state, [attempt.status for attempt in each.attempts]) for each in found]


def test_a_batch_takes_one_call_and_each_failure_one_more(routes):
    routes.app.answer = lambda request, _: 500 if request.body == b"bad" else 200
    for body in (b"good", b"bad", b"fine"):
        routes.accept(body=body)
    assert poll(routes) == [ALONE, TOGETHER]
    assert recorded(routes) == [("delivered", [200]), ("retrying", [500]), ("delivered", [200])]
    assert [each.fields["outcome"] for each in routes.reports] == [s for s, _ in recorded(routes)]


def test_a_second_copy_keeps_the_attempts_of_the_first(routes):
    routes.app.answer = lambda *_: 500
    routes.accept()
    (first,) = routes.on(SETTINGS.routing_queue_url)
    routes.poll()
    routes.clock.sleep(1)
    routes.app.answer, first.receives, first.visible_at = lambda *_: 200, 0, 0
    routes.aws.queues[SETTINGS.routing_queue_url]["again"] = first
    routes.accept()
    assert poll(routes) == [TOGETHER, ALONE]
    assert recorded(routes)[1:] == [("delivered", [500, 200]), ("delivered", [200])]
    assert [each.faults for each in routes.reports] == [[]] * 3


@pytest.mark.parametrize("is_inside_a_200", [False, True])
def test_if_that_call_is_refused_each_is_recorded_alone_and_the_log_says_so(
    routes, is_inside_a_200
):
    def refuse(Statements):
        if not is_inside_a_200:
            raise aws_error("AccessDenied")
        return {"Responses": [{"Error": {"Code": "AccessDenied"}}] * len(Statements)}

    routes.aws.batch_execute_statement = refuse
    routes.accept()
    routes.accept()
    assert poll(routes) == [TOGETHER, ALONE, ALONE]
    assert recorded(routes) == [("delivered", [200])] * 2
    assert [each.faults for each in routes.reports] == [["RecordTogetherFailed: AccessDenied"]] * 2
    assert routes.on(SETTINGS.routing_queue_url) == []


def test_if_the_reply_leaves_one_out_each_is_recorded_alone(routes):
    routes.aws.batch_execute_statement = lambda Statements: {"Responses": [{}]}
    routes.accept()
    routes.accept()
    assert poll(routes) == [TOGETHER, ALONE, ALONE]
    assert recorded(routes) == [("delivered", [200])] * 2
    assert routes.reports[1].faults == ["RecordTogetherFailed: IncompleteReply"]
