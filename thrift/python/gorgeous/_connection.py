"""One socket that carries framed messages."""

import re
import socket
import ssl
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from ._access import Tls
from ._wire import MAX_FRAME_BYTES
from .errors import InvalidArgumentError

DEFAULT_PORT = 9470
WATCH_INTERVAL = 0.1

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


class Connection:
    """A connection to one coordinator. It fails with OSError, and must then be closed."""

    def __init__(self, address: Address, timeout: float, tls: Tls | None) -> None:
        self.address = address
        self._timeout = timeout
        self._watch: Callable[[], None] | None = None
        self._socket = socket.create_connection(address, timeout)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls is not None:
            name = tls.name or address.host
            self._socket = tls.context.wrap_socket(self._socket, server_hostname=name)

    def close(self) -> None:
        self._socket.close()

    def is_open(self) -> bool:
        """False if the server closed it while it was idle."""
        self._socket.setblocking(False)
        try:
            self._socket.recv(1)
        except OSError as error:
            return isinstance(error, BlockingIOError | ssl.SSLWantReadError)
        return False

    def exchange(
        self, request: bytes, timeout: float, watch: Callable[[], None] | None = None
    ) -> bytes:
        """Sends a frame and returns the reply.

        `watch` is called repeatedly while the server is silent, and may raise to end the wait.
        """
        self._timeout, self._watch = timeout, watch
        self._socket.settimeout(timeout if watch is None else min(timeout, WATCH_INTERVAL))
        unsent = memoryview(len(request).to_bytes(4, "big") + request)
        while unsent:
            unsent = unsent[self._until_deadline(self._socket.send, unsent) :]
        length = int.from_bytes(self._receive(4), "big")
        if length > MAX_FRAME_BYTES:
            raise ConnectionError("the reply is not a Thrift frame: is this a coordinator's port?")
        return self._receive(length)

    def _receive(self, size: int) -> bytes:
        pieces = []
        while size > 0:
            if not (piece := self._until_deadline(self._socket.recv, min(size, 1 << 20))):
                raise ConnectionError("the server closed the connection")
            pieces.append(piece)
            size -= len(piece)
        return b"".join(pieces)

    def _until_deadline(self, step: Callable[..., T], argument: object) -> T:
        start = time.monotonic()
        while True:
            try:
                return step(argument)
            except TimeoutError:
                if self._watch is None or time.monotonic() - start >= self._timeout:
                    raise
            self._watch()


def is_tls_refusal(error: BaseException) -> bool:
    return isinstance(error, ssl.SSLError) and error.errno == ssl.SSL_ERROR_SSL


def cause_of(error: BaseException) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its TLS certificate is refused: {error.verify_message}"
    if isinstance(error, ssl.SSLError) and error.reason == "WRONG_VERSION_NUMBER":
        return "it does not speak TLS"
    return str(getattr(error, "strerror", None) or error)
