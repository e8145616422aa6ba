"""Sockets that keep to one deadline, from looking up the name to the last byte.

A socket's own timeout starts again for each address and with each byte that drips in. So here it
is set before every step, to the time that is left.
"""

import io
import ipaddress
import math
import queue
import socket
import ssl
import threading
from typing import Any, NamedTuple

from hookgate.aws.runtime.clock import Clock

GATHER_BYTES = 64 << 10


class Deadline(NamedTuple):
    """The time by which a whole exchange must end."""

    clock: Clock
    at: float
    longest_wait: float = math.inf  # for one step, so that a silent peer leaves time for a retry

    def next_wait(self) -> float:
        """The seconds that the next step may take. Raises TimeoutError if none are left."""
        left = self.at - self.clock.now()
        if left <= 0:
            raise TimeoutError
        return min(left, self.longest_wait)


def connect(host: str, port: int, tls: ssl.SSLContext | None, deadline: Deadline) -> socket.socket:
    sock = _connect_to_any(_look_up(host, port, deadline), deadline)
    try:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if tls is None:
            return sock
        sock.settimeout(deadline.next_wait())  # ssl counts this over the whole handshake
        return tls.wrap_socket(sock, server_hostname=host)
    except BaseException:
        sock.close()
        raise


def _look_up(host: str, port: int, deadline: Deadline) -> list[Any]:
    """The resolver takes no timeout, so it runs in a thread that can be left to end by itself."""
    seconds = deadline.next_wait()
    answers: queue.SimpleQueue[list[Any] | OSError] = queue.SimpleQueue()

    def ask() -> None:
        try:
            answers.put(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        except OSError as error:
            answers.put(error)
        except (ValueError, OverflowError):
            answers.put(socket.gaierror("not a valid host and port"))

    if _is_address(host):
        ask()
    else:
        threading.Thread(target=ask, daemon=True).start()
    try:
        answer = answers.get(timeout=seconds)
    except queue.Empty:
        raise TimeoutError from None
    if isinstance(answer, OSError):
        raise answer
    return answer


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _connect_to_any(addresses: list[Any], deadline: Deadline) -> socket.socket:
    """Each address but the last gets half of what is left.

    Equal shares would be too short for a distant host with many addresses, all of them healthy.
    """
    connecting = Deadline(deadline.clock, deadline.clock.now() + deadline.next_wait())
    for address in addresses[:-1]:
        seconds = connecting.next_wait() / 2
        try:
            return _connect_to(address, seconds)
        except OSError:
            continue
    return _connect_to(addresses[-1], connecting.next_wait())


def _connect_to(address: Any, seconds: float) -> socket.socket:
    family, kind, protocol, _name, host_and_port = address
    sock = socket.socket(family, kind, protocol)
    try:
        sock.settimeout(seconds)
        sock.connect(host_and_port)
    except BaseException:
        sock.close()
        raise
    return sock


class TimedSocket(io.RawIOBase):
    """What http.client needs of a socket, for one request."""

    def __init__(self, sock: socket.socket, deadline: Deadline) -> None:
        self.sock = sock
        self._deadline = deadline
        self.bytes_received = 0
        self._gathered = b""

    def sendall(self, data: bytes) -> None:
        """Small pieces wait for `send_gathered`, so that headers and body take one write."""
        if len(self._gathered) + len(data) <= GATHER_BYTES:
            self._gathered += data
        else:
            self.send_gathered()
            self._send(data)

    def send_gathered(self) -> None:
        self._send(self._gathered)
        self._gathered = b""

    def _send(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            self.sock.settimeout(self._deadline.next_wait())
            rest = rest[self.sock.send(rest) :]

    def makefile(self, _mode: str) -> io.BufferedReader:
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self.sock.settimeout(self._deadline.next_wait())
        count = self.sock.recv_into(buffer)
        self.bytes_received += count
        return count

    def close(self) -> None:
        """http.client may call this before the body is read. The socket's owner closes it."""
