"""Open sockets between requests. A socket that is taken belongs to one thread until it is back."""

import socket
import ssl
import threading
from typing import NamedTuple

from hookgate.aws.runtime.clock import Clock

MAX_IDLE_SOCKETS = 32  # over all hosts; one batch of the router uses ten
MAX_IDLE_SECONDS = 50  # beyond this, something on the way may have dropped the connection silently


class _Idle(NamedTuple):
    """A connection that is not in use."""

    origin: str
    sock: socket.socket
    since: float  # wall time, which goes on while Lambda has the process frozen


class SocketPool:
    """Idle connections, kept for the next request to the same host."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._idle: list[_Idle] = []  # oldest first
        self._lock = threading.Lock()

    def take(self, origin: str) -> socket.socket | None:
        while idle := self._take_newest(origin):
            is_recent = 0 <= self._clock.now() - idle.since < MAX_IDLE_SECONDS
            if is_recent and _is_open_and_quiet(idle.sock):
                return idle.sock
            idle.sock.close()
        return None

    def keep(self, origin: str, sock: socket.socket) -> None:
        with self._lock:
            self._idle.append(_Idle(origin, sock, self._clock.now()))
            if len(self._idle) > MAX_IDLE_SOCKETS:
                self._idle.pop(0).sock.close()

    def close(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().sock.close()

    def _take_newest(self, origin: str) -> _Idle | None:
        with self._lock:
            for idle in reversed(self._idle):
                if idle.origin == origin:
                    self._idle.remove(idle)
                    return idle
        return None


def _is_open_and_quiet(sock: socket.socket) -> bool:
    """Anything that the peer sent unasked would be mistaken for the next request's reply."""
    try:
        sock.setblocking(False)
        sock.recv(1)
    except (BlockingIOError, ssl.SSLWantReadError):
        return True
    except OSError:
        return False
    return False
