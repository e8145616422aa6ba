"""For each alarm, what shows that its metric moves: one of our tests, or AWS's own page."""

import ast
from pathlib import Path

import pytest

from tests.support.template import of_type

pytestmark = pytest.mark.thorough

LAMBDA = "https://docs.aws.amazon.com/lambda/latest/dg/monitoring-metrics-types.html"
SQS = (
    "https://docs.aws.amazon.com/AWSSimpleQueueService/latest/SQSDeveloperGuide/"
    "sqs-available-cloudwatch-metrics.html"
)
ACCESS_LOG = (
    "https://docs.aws.amazon.com/apigateway/latest/developerguide/http-api-logging-variables.html"
)
EVIDENCE = {
    "ReceiverFailingAlarm": "test_an_outage_is_counted_for_the_stack_and_not_for_each_source_asked",
    "SourceRejectingAlarm": "test_a_sender_whose_secret_changed_is_counted_by_any_receiver",
    "SourceQuietAlarm": "test_attempts_are_recorded_together_and_a_source_is_watched",
    "QuietCheckFailingAlarm": "test_a_check_that_fails_says_so",
    "DedupFailingOpenAlarm": "test_with_dynamodb_down_it_is_sent_anyway",
    "ParkedAlarm": "test_they_move_oldest_first_whole_and_once",
    "RedeliveryFailedAlarm": "test_a_refusal_to_resend_raises_the_alarm",
    "ArchiveFailingAlarm": "test_a_copy_that_s3_refuses_for_an_hour_raises_the_alarm",
    "RouteFailingAlarm": "test_a_failed_attempt_moves_the_alarms_metric",
    "BacklogLateAlarm": "test_the_handler_publishes_how_late_the_backlogs_are",
    "RotationFailedAlarm": "test_a_lasting_one_is_named_and_the_sweep_tries_again",
    "RotationStuckAlarm": "test_without_proof_the_current_secret_stays_however_long",
    # Metric filters on the gateway's access log, which can lack lines during a large flood.
    **dict.fromkeys(["ServerErrorsAlarm", "GatewayThrottlesAlarm"], ACCESS_LOG),
    **dict.fromkeys(["ReceiverThrottlesAlarm", "UnparkFailingAlarm"], LAMBDA),
    **dict.fromkeys(["RedeliveryErrorsAlarm", "RouterErrorsAlarm", "BacklogErrorsAlarm"], LAMBDA),
    **dict.fromkeys(["DeadLettersAlarm", "RouteDeadLettersAlarm"], SQS),
    # SQS's age leaves out a message that has been received three times. Such a message shows in
    # ArchiveFailingAlarm, RouterErrorsAlarm or RouteFailingAlarm, and DeadLettersAlarm.
    **dict.fromkeys(["ArchiveBehindAlarm", "RoutingQueueUnreadAlarm", "OldMessagesAlarm"], SQS),
}


def source_of(test):
    for path in Path(__file__).parents[1].rglob("test_*.py"):
        text = path.read_text()
        if f"def {test}(" in text:
            (found,) = [n for n in ast.parse(text).body if getattr(n, "name", "") == test]
            return ast.get_source_segment(text, found)
    pytest.fail(f"there is no {test}")


@pytest.mark.parametrize("name", of_type("CloudWatch::Alarm"))
def test_each_alarm_has_its_evidence(name):
    alarm, evidence = of_type("CloudWatch::Alarm")[name]["Properties"], EVIDENCE[name]
    if evidence == ACCESS_LOG:
        assert alarm["MetricName"] in str(of_type("Logs::MetricFilter"))
    elif evidence in (LAMBDA, SQS):
        assert alarm["Namespace"] == ("AWS/Lambda" if evidence == LAMBDA else "AWS/SQS")
    else:
        metric = alarm.get("MetricName") or str(alarm["Metrics"]).split("(")[1].partition(")")[0]
        assert f'"{metric}"' in source_of(evidence)
