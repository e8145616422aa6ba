"""What lies between a function and AWS: time, faults, and the SDK's own retry."""

import threading
from collections import Counter
from dataclasses import dataclass, field

from botocore.exceptions import ReadTimeoutError

from hookgate.aws.runtime.clients import ATTEMPTS
from hookgate.aws.runtime.transport import call_deadline
from testkit.fake_aws import SERVICE_OF, Died, aws_error

FAULTS = ("error", "throttle", "timeout", "reply lost", "dies before", "dies after")
OUTAGE_SECONDS = 3600
STORM_SECONDS = 120  # then the faults stop, and every sender that retries must get through


@dataclass
class Invocation:
    deadline: float
    sent: bool = False
    committed: bool = False
    blocked_by_another: bool = False
    lost_replies: int = 0  # of SQS's or S3's, each of which makes a duplicate
    failed_services: set = field(default_factory=set)
    answered: set = field(default_factory=set)
    failed: set = field(default_factory=set)  # the calls that failed even after the SDK's retry


class Network:
    def __init__(self, random, clock, rate):
        self.random, self.clock, self.rate = random, clock, rate
        # In some schedules, one whole service hangs or errs for an hour.
        self.down = random.choice(
            [None, None, None, "dynamodb", "sqs", "sqs", "s3", "secretsmanager"]
        )
        self.down_as = random.choice(["timeout", "error"])
        self.down_at = clock.now() + random.choice([0, 0, 1, 100, 1000])
        self.storms, self.seen = [], Counter()
        self.local, self.lessee = threading.local(), {}

    def begin(self, seconds):
        """This thread's calls are a function's from here on. A person's meet no faults."""
        self.local.invocation = Invocation(self.clock.now() + seconds)
        return self.local.invocation

    def end(self):
        self.local.invocation = None

    def call(self, name, parameters, apply):
        if not (this := getattr(self.local, "invocation", None)):
            return apply()
        service, deadline = SERVICE_OF[name], call_deadline.get()
        if name == "put_item":
            name = "claim" if "ConditionExpression" in parameters else "commit"
        for _ in range(ATTEMPTS):
            fault = self.fault(service)
            self.seen[name, fault] += 1
            self.travel(this)
            if fault == "dies before":
                raise Died
            if fault in (None, "reply lost", "dies after"):
                result, refusal = self.arrive(this, name, parameters, apply)
                self.travel(this)
                if fault == "dies after":
                    raise Died
                if not fault and refusal:
                    raise refusal
                if not fault:
                    this.answered.add(name)
                    return result
                this.lost_replies += service in ("sqs", "s3")
            if fault in ("timeout", "reply lost"):
                self.travel(this, max(0.001, min(2, deadline - self.clock.now())))
                error = ReadTimeoutError(endpoint_url="simulated")
            elif fault == "throttle":
                error = aws_error("ThrottlingException")
            else:
                error = aws_error("InternalError", ResponseMetadata={"HTTPStatusCode": 500})
            if self.clock.now() >= deadline:
                break
        this.failed.add(name)
        this.failed_services.add(service)
        raise error

    @property
    def is_stormy(self):
        return self.rate and any(0 <= self.clock.now() - at < STORM_SECONDS for at in self.storms)

    def is_down(self, service):
        return service == self.down and 0 <= self.clock.now() - self.down_at < OUTAGE_SECONDS

    def fault(self, service):
        if self.is_down(service):
            return self.down_as
        return (
            self.random.choice(FAULTS)
            if self.is_stormy and self.random.random() < self.rate
            else None
        )

    def arrive(self, this, name, parameters, apply):
        key = parameters.get("Item", {}).get("pk", {}).get("S")
        try:
            result = apply()
        except Exception as refusal:
            this.blocked_by_another = self.lessee.get(key) is not this
            return None, refusal
        if name == "claim":
            self.lessee[key] = this
        this.sent |= name.startswith("send_message") or name == "put_object"
        this.committed |= name == "commit"
        return result, None

    def travel(self, this, seconds=None):
        self.clock.sleep(
            seconds or self.random.choice([0.002, 0.01, 0.03, 0.3 if self.is_stormy else 0.05])
        )
        if self.clock.now() > this.deadline:
            raise Died  # Lambda's timeout
