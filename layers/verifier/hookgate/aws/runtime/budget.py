"""One time budget for a request, shared out among its AWS calls by how much each one matters.

| A call that is | May take                                     | Just after its service failed |
|----------------|----------------------------------------------|-------------------------------|
| optional       | a quarter of what the sender will still wait | is skipped                    |
| preferred      | half of that; there is a fallback            | is skipped                    |
| needed         | half of the function's own remaining time    | is made all the same          |

So a slow dependency never costs a delivery: one that the sender gave up on is still stored.
"""

import math
from collections.abc import Callable
from contextvars import ContextVar
from enum import Enum
from functools import partial
from typing import Any, NamedTuple

from botocore.exceptions import BotoCoreError, ClientError

from hookgate.aws.runtime.clients import AWS_ERRORS, Services
from hookgate.aws.runtime.clock import Clock
from hookgate.aws.runtime.transport import call_deadline

REPLY_SECONDS = 0.6  # of the sender's timeout, for its connection and our reply's way back
LEAST_SECONDS = 0.35  # a healthy call fits in this, even when a cold start has used up the budget
SKIP_SECONDS = 3
SUSPECT_SECONDS = 60  # after the skip, a hurried sender gives the service only the least
HURRIED_SECONDS = 5


class Budget(NamedTuple):
    """When the sender stops waiting, and when Lambda stops the function."""

    sender_deadline: float = math.inf
    function_deadline: float = math.inf


budget: ContextVar[Budget] = ContextVar("budget", default=Budget())  # noqa: B039 - it is immutable


class Skipped(BotoCoreError):
    """A call that was not made."""

    fmt = "the service has just failed"


class Priority(Enum):
    """How much a delivery needs a call, which decides the time that the call gets."""

    OPTIONAL = "optional"
    PREFERRED = "preferred"
    NEEDED = "needed"


_SHARE_OF_THE_WAIT = {Priority.OPTIONAL: 0.25, Priority.PREFERRED: 0.5}


class BudgetedClients:
    """The same clients at three priorities, which share what is known about failures."""

    def __init__(self, clients: Services, clock: Clock) -> None:
        self._clients = clients
        self._clock = clock
        self._failed_at: dict[str, float] = {}
        self.optional: Services = _View(partial(self._call, Priority.OPTIONAL))
        self.preferred: Services = _View(partial(self._call, Priority.PREFERRED))
        self.needed: Services = _View(partial(self._call, Priority.NEEDED))

    def _seconds_allowed(self, priority: Priority, service: str, now: float) -> float:
        limits = budget.get()
        most = (limits.function_deadline - now) / 2
        if priority is Priority.NEEDED:
            return most
        since_failure = now - self._failed_at.get(service, -math.inf)
        if 0 <= since_failure < SKIP_SECONDS:
            raise Skipped
        sender_waits = limits.sender_deadline - now
        if since_failure < SUSPECT_SECONDS and sender_waits < HURRIED_SECONDS:
            return min(most, LEAST_SECONDS)
        return min(most, max(LEAST_SECONDS, _SHARE_OF_THE_WAIT[priority] * sender_waits))

    def _call(self, priority: Priority, service: str, method: str, /, **parameters: Any) -> Any:
        call = getattr(getattr(self._clients, service), method)  # making a client is not the call
        now = self._clock.now()
        seconds = self._seconds_allowed(priority, service, now)
        token = call_deadline.set(now + seconds)
        try:
            result = call(**parameters)
        except AWS_ERRORS as error:
            self._note(service, is_down=_is_outage(error))
            raise
        finally:
            call_deadline.reset(token)
        self._note(service, is_down=False)
        return result

    def _note(self, service: str, *, is_down: bool) -> None:
        self._failed_at[service] = self._clock.now() if is_down else -math.inf


def _is_outage(error: Exception) -> bool:
    """No answer, or a 5xx. A refusal is quick, and may concern only that one request."""
    if isinstance(error, ClientError):
        return error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0) >= 500
    return True


class _View(Services):
    """The clients, at one priority."""

    def __init__(self, call: Callable[..., Any]) -> None:
        self._call = call

    def _client(self, service: str) -> Any:
        return _Client(partial(self._call, service))

    @property
    def functions(self) -> Any:
        return self._client("functions")  # the one attribute that is not named as its service is


class _Client:
    """One client, each of whose calls is held to the budget."""

    def __init__(self, call: Callable[..., Any]) -> None:
        self._call = call

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return partial(self._call, method)
