"""One socket that carries framed messages."""

import errno
import math
import os
import re
import select
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from ._access import Tls
from ._wire import LENGTH, MAX_FRAME_BYTES
from .errors import InvalidArgumentError

DEFAULT_PORT = 9470
WATCH_INTERVAL = 0.1
# The most that a reply's first read takes. Most replies need no other.
FIRST_READ_BYTES = 1 << 16

T = TypeVar("T")


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str) -> Address:
    parts = re.fullmatch(r"(?:\[([\w:.%]+)\]|([\w.-]+))(?::(\d{1,5}))?", text.strip(), re.ASCII)
    if parts is None or not 0 < (port := int(parts[3] or DEFAULT_PORT)) < 65536:
        raise InvalidArgumentError(f"{text!r} is not HOST:PORT with a port from 1 to 65535")
    return Address(parts[1] or parts[2], port)


def time_until(deadline: float) -> float:
    """Raises TimeoutError once no time is left."""
    if (left := deadline - time.monotonic()) <= 0:
        raise TimeoutError("timed out")
    return left


def resolve(address: Address, deadline: float) -> list[Any]:
    """Looking up a name cannot be interrupted, so a thread does it, and is left at the deadline."""
    host = address.host.encode()
    with suppress(socket.gaierror):
        return socket.getaddrinfo(
            host, address.port, 0, socket.SOCK_STREAM, 0, socket.AI_NUMERICHOST
        )
    # The resolver may report a lack of descriptors as an unknown host.
    os.close(os.open(os.devnull, os.O_RDONLY))
    found: Future[list[Any]] = Future()

    def look_up() -> None:
        try:
            found.set_result(socket.getaddrinfo(host, address.port, 0, socket.SOCK_STREAM))
        except OSError as error:
            found.set_exception(error)

    threading.Thread(target=look_up, daemon=True).start()
    if not wait([found], time_until(deadline)).done:
        raise TimeoutError("looking up its name timed out")
    return found.result()


def dial(address: Address, deadline: float) -> socket.socket:
    """Tries the host's addresses in turn. Each gets an equal share of the time that is left."""
    endpoints = resolve(address, deadline)
    while True:
        family, kind, protocol, _, endpoint = endpoints.pop(0)
        opened = None
        try:
            opened = socket.socket(family, kind, protocol)
            opened.settimeout(time_until(deadline) / (len(endpoints) + 1))
            opened.connect(endpoint)
            return opened
        except BaseException as error:
            if opened is not None:
                opened.close()
            if not endpoints or not isinstance(error, OSError):
                raise


class Connection:
    """A connection to one coordinator. It fails with OSError, and must then be closed.

    Deadlines are on the clock of `time.monotonic`.
    """

    def __init__(self, address: Address, deadline: float, tls: Tls | None) -> None:
        self.address = address
        self._deadline = deadline
        self._watch: Callable[[], None] | None = None
        self._socket = dial(address, deadline)
        self._timeout: float | None = None  # The socket's. Setting it costs a system call.
        try:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if tls is not None:
                name = tls.name or address.host
                self._socket.settimeout(time_until(deadline))  # It bounds the whole handshake.
                self._socket = tls.context.wrap_socket(self._socket, server_hostname=name)
            self._poll = select.poll() if hasattr(select, "poll") else None
            if self._poll is not None:
                self._poll.register(self._socket, select.POLLIN)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._socket.close()

    def is_open(self) -> bool:
        """False if the server closed it while it was idle."""
        if self._poll is not None and not self._poll.poll(0):
            return True
        # What has arrived may also be a message of TLS's own.
        self._socket.setblocking(False)
        self._timeout = None
        try:
            self._socket.recv(1)
        except OSError as error:
            return isinstance(error, BlockingIOError | ssl.SSLWantReadError)
        return False

    def exchange(
        self, request: bytes, deadline: float, watch: Callable[[], None] | None = None
    ) -> bytes:
        """Sends a frame and returns the reply.

        `watch` is called repeatedly while the server is silent, and may raise to end the wait.
        """
        self._deadline, self._watch = deadline, watch
        frame = LENGTH.pack(len(request)) + request
        sent = self._until_deadline(self._socket.send, frame)
        while sent < len(frame):
            sent += self._until_deadline(self._socket.send, memoryview(frame)[sent:])
        first = self._until_deadline(self._socket.recv, FIRST_READ_BYTES)
        if len(first) < 4:
            first += self._receive(4 - len(first))
        (length,) = LENGTH.unpack_from(first)
        missing = 4 + length - len(first)
        if length > MAX_FRAME_BYTES or missing < 0:
            raise ConnectionError("the reply is not a Thrift frame: is this a coordinator's port?")
        return self._receive(missing, first[4:]) if missing else first[4:]

    def _receive(self, size: int, start: bytes = b"") -> bytes:
        """Returns `start` with the next `size` bytes added."""
        pieces = [start]
        while size > 0:
            if not (piece := self._until_deadline(self._socket.recv, min(size, 1 << 20))):
                raise ConnectionError("the server closed the connection")
            pieces.append(piece)
            size -= len(piece)
        return b"".join(pieces)

    def _until_deadline(self, step: Callable[..., T], argument: object) -> T:
        while True:
            # Sockets wait in whole milliseconds. Rounded so, the timeout seldom has to be changed.
            timeout = math.ceil(time_until(self._deadline) * 1000) / 1000
            if self._watch is not None and timeout > WATCH_INTERVAL:
                timeout = WATCH_INTERVAL
            if timeout != self._timeout:
                self._socket.settimeout(timeout)
                self._timeout = timeout
            try:
                return step(argument)
            except TimeoutError:
                if self._watch is None:
                    raise
            self._watch()


def close_all(connections: deque[Connection]) -> None:
    while (connection := take(connections)) is not None:
        connection.close()


def take(connections: deque[Connection]) -> Connection | None:
    # Pop without testing first, since another thread could take the last item in between.
    try:
        return connections.pop()
    except IndexError:
        return None


def is_tls_refusal(error: BaseException) -> bool:
    return isinstance(error, ssl.SSLError) and error.errno == ssl.SSL_ERROR_SSL


def cause_of(error: BaseException) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its TLS certificate is refused: {error.verify_message}"
    if isinstance(error, ssl.SSLError) and error.reason == "WRONG_VERSION_NUMBER":
        return "it does not speak TLS"
    cause = str(getattr(error, "strerror", None) or error)
    number = error.errno if type(error) is OSError else None
    if number == errno.EMFILE:
        limit = os.sysconf("SC_OPEN_MAX")
        return f"{cause} (this process's open-file limit is {limit}: raise it with `ulimit -n`)"
    if number == errno.ENFILE:
        return f"{cause} (the system's open-file limit is reached: raise fs.file-max)"
    return cause
