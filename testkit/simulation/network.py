"""What lies between a function and AWS: time, faults, and the SDK's own retry."""

import threading
from collections import Counter
from dataclasses import dataclass, field

from botocore.exceptions import ReadTimeoutError

from hookgate.aws.runtime.clients import ATTEMPTS
from testkit.fake_aws import Died, aws_error

FAULTS = ("error", "throttle", "timeout", "reply lost", "dies before", "dies after")
STORM_SECONDS = 120  # then the faults stop, and every sender that retries must get through


@dataclass
class Invocation:
    deadline: float
    sent: bool = False
    committed: bool = False
    blocked_by_another: bool = False
    lost_replies: int = 0  # of SQS's, each of which makes a duplicate
    answered: set = field(default_factory=set)
    failed: set = field(default_factory=set)  # the calls that failed even after the SDK's retry


class Network:
    def __init__(self, random, clock, rate):
        self.random, self.clock, self.rate = random, clock, rate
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
        if name == "put_item":
            name = "claim" if "ConditionExpression" in parameters else "commit"
        for _ in range(ATTEMPTS):
            fault = self.fault()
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
                this.lost_replies += name == "send_message"
            if fault in ("timeout", "reply lost"):
                self.travel(this, 2)
                error = ReadTimeoutError(endpoint_url="simulated")
            else:
                error = aws_error("ThrottlingException" if fault == "throttle" else "InternalError")
        this.failed.add(name)
        raise error

    def fault(self):
        stormy = any(0 <= self.clock.now() - start < STORM_SECONDS for start in self.storms)
        return self.random.choice(FAULTS) if stormy and self.random.random() < self.rate else None

    def arrive(self, this, name, parameters, apply):
        key = parameters.get("Item", {}).get("pk", {}).get("S")
        try:
            result = apply()
        except Exception as refusal:
            this.blocked_by_another = self.lessee.get(key) is not this
            return None, refusal
        if name == "claim":
            self.lessee[key] = this
        this.sent |= name == "send_message"
        this.committed |= name == "commit"
        return result, None

    def travel(self, this, seconds=None):
        self.clock.sleep(seconds or self.random.choice([0.002, 0.01, 0.03, 0.3]))
        if self.clock.now() > this.deadline:
            raise Died  # Lambda's timeout
