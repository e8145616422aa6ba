"""Drive the real receiver through seeded schedules of concurrent copies, retries and faults.

Each sender is a thread, but only one runs at a time: every AWS call and every sleep hands control
to whoever is next on a virtual clock. So a seed fixes the whole schedule.

    python -m testkit.simulation COUNT [FIRST_SEED]
"""

import heapq
import itertools
import random
import sys
import threading
from collections import Counter
from dataclasses import dataclass

from botocore.exceptions import ReadTimeoutError

from hookgate.aws.runtime.clients import ATTEMPTS
from testkit.fake_aws import Died, FakeAws, aws_error
from testkit.senders import NOW, OTHER_SEED, deliver
from testkit.world import TIMEOUT, World

FAULTS = ("error", "throttle", "timeout", "reply lost", "dies before", "dies after")
CALLS = ("describe_secret", "get_secret_value", "claim", "put_object", "send_message")
CALLS += ("commit", "delete_item")
STORM_SECONDS = 120  # then the faults stop, and every sender must get through
RETRY_GAPS = (0.1, 1, 5, 30, 60, 60, 60, 60)


class Scheduler:
    """A clock whose `sleep` runs the other threads."""

    def __init__(self):
        self.time, self._waiting, self._order = float(NOW), [], itertools.count()
        self._finished, self._errors = threading.Event(), []

    def now(self):
        return self.time

    def _turn_after(self, seconds):
        turn = threading.Lock()
        turn.acquire()
        heapq.heappush(self._waiting, (self.time + seconds, next(self._order), turn))
        return turn

    def _hand_over(self):
        if self._waiting:
            self.time, _, turn = heapq.heappop(self._waiting)
            turn.release()
        else:
            self._finished.set()

    def sleep(self, seconds):
        turn = self._turn_after(seconds)
        self._hand_over()
        turn.acquire()

    def start(self, delay, work, *arguments):
        def run(turn):
            turn.acquire()
            try:
                work(*arguments)
            except BaseException as error:
                self._errors.append(error)
            self._hand_over()

        threading.Thread(target=run, args=[self._turn_after(delay)], daemon=True).start()

    def run(self):
        self._hand_over()
        self._finished.wait()
        if self._errors:
            raise self._errors[0]


@dataclass
class Invocation:
    n: int
    deadline: float
    sent: bool = False
    committed: bool = False
    blocked_by_another: bool = False


class Schedule:
    def __init__(self, seed):
        self.random, self.clock = random.Random(seed), Scheduler()
        self.rate = self.random.choice([0, 0.05, 0.15, 0.3, 0.5])
        self.source = self.random.choice(["github", "stripe"])
        guard = self.random.choice(["false", "false", "true"])
        toml = f'[sources.{self.source}]\nscheme = "{self.source}"\nreplay_guard = {guard}'
        self.world = World(toml, aws=FakeAws(self.clock, validate=False)).store(self.source)
        self.world.aws.around = self.call
        self.padding = " " * (1 << 20) if self.random.random() < 0.05 else ""
        self.idle, self.local, self.lessee = [], threading.local(), {}
        self.excuses, self.seen, self.violations = Counter(), Counter(), []

    def body(self, n, forged=False):
        return f'{{"id":"evt_{n}","forged":{int(forged)}}}{self.padding}'.encode()

    def copies(self, n):
        return sum(message.body == self.body(n) for message in self.world.queued)

    def run(self):
        events = range(self.random.randint(1, 3))
        for n in events:
            for _ in range(self.random.randint(1, 4)):
                self.clock.start(self.random.choice([0, 0.01, 0.1, 2, 40, 300]), self.sender, n)
            if self.random.random() < 0.3:
                self.clock.start(self.random.choice([0, 0.01, 2]), self.forger, n)
        self.clock.run()
        if any(b'"forged":1' in message.body for message in self.world.queued):
            self.violations.append("a forgery was queued")
        for n in events:
            extra = max(0, self.copies(n) - 1)
            self.seen["duplicates"] += extra
            if extra > self.excuses[n]:
                self.violations.append("a duplicate with no excuse")
        return self

    def sender(self, n):
        for attempt, gap in enumerate(RETRY_GAPS):
            request = deliver(self.source, n, attempt=attempt, now=self.now, body=self.body(n))
            if self.invoke(n, request) == 200:
                if not self.copies(n):
                    self.violations.append("a 2xx with no message on the queue")
                return
            self.clock.sleep(gap)
        self.violations.append("a delivery was shut out for good")

    def forger(self, n):
        forged = deliver(self.source, n, seed=OTHER_SEED, now=self.now, body=self.body(n, True))
        if self.invoke(n, forged) not in (401, 503, None):
            self.violations.append("a forgery was not refused")

    @property
    def now(self):
        return self.clock.now()

    def invoke(self, n, request):
        """The status, or None if the process died."""
        container = self.idle.pop() if self.idle else self.world.container()
        self.local.invocation = this = Invocation(n, self.now + TIMEOUT)
        self.seen["invocations"] += 1
        try:
            status, outcome = self.world.post(self.source, request, container).outcome
        except Died:
            self.excuses[n] += this.sent and not this.committed  # a crash between the two
            return None
        self.idle.append(container)
        if outcome == "internal_error":
            self.violations.append("an internal error")
        # A sender that never retries loses whatever is refused.
        if outcome == "in_flight" and not this.blocked_by_another:
            self.violations.append("refused because of its own lease")
        return status

    def call(self, name, parameters, apply):
        """One SDK call, with the retry that the SDK would make."""
        this = self.local.invocation
        if name == "put_item":
            name = "claim" if "ConditionExpression" in parameters else "commit"
        for _ in range(ATTEMPTS):
            stormy = self.now < NOW + STORM_SECONDS and self.random.random() < self.rate
            fault = self.random.choice(FAULTS) if stormy else None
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
                    return result
                self.excuses[this.n] += name == "send_message"  # a lost SQS reply
            if fault in ("timeout", "reply lost"):
                self.travel(this, 2)
                error = ReadTimeoutError(endpoint_url="simulated")
            else:
                error = aws_error("ThrottlingException" if fault == "throttle" else "InternalError")
        self.excuses[this.n] += name in ("claim", "commit")  # DynamoDB is down
        raise error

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
        if self.now > this.deadline:
            raise Died  # Lambda's timeout


def simulate(seeds):
    """Returns what happened, and the first seed to show each kind of violation."""
    seen, violations = Counter(), {}
    for seed in seeds:
        schedule = Schedule(seed).run()
        seen += schedule.seen
        for each in schedule.violations:
            violations.setdefault(each, seed)
    return seen, violations


def main(count, first=0):
    seen, violations = simulate(range(first, first + count))
    print(f"{'':<18}" + "".join(f"{fault:>13}" for fault in FAULTS))
    for call in CALLS:
        print(f"{call:<18}" + "".join(f"{seen[call, fault]:>13}" for fault in FAULTS))
    faults = sum(seen[call, fault] for call in CALLS for fault in FAULTS)
    print(f"\n{count} schedules, {seen['invocations']} invocations, {faults} faults,", end=" ")
    print(f"{seen['duplicates']} duplicates, {len(violations)} kinds of violation")
    for violation, seed in violations.items():
        print(f"  seed {seed}: {violation}")
    sys.exit(bool(violations))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
