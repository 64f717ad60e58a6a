"""One socket that carries framed messages."""

import re
import socket
import ssl
from typing import NamedTuple

from ._access import Tls
from ._wire import MAX_FRAME_BYTES
from .errors import InvalidArgumentError

DEFAULT_PORT = 9470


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
    """Failures are OSErrors, after which it must be closed."""

    def __init__(self, address: Address, timeout: float, tls: Tls | None) -> None:
        self.address = address
        self._socket = socket.create_connection(address, timeout)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls is not None:
            name = tls.name or address.host
            self._socket = tls.context.wrap_socket(self._socket, server_hostname=name)

    def close(self) -> None:
        self._socket.close()

    def is_sound(self) -> bool:
        """False if the server closed it while it was idle."""
        self._socket.setblocking(False)
        try:
            self._socket.recv(1)
        except OSError as error:
            return isinstance(error, BlockingIOError | ssl.SSLWantReadError)
        return False

    def exchange(self, request: bytes, timeout: float) -> bytes:
        self._socket.settimeout(timeout)
        self._socket.sendall(len(request).to_bytes(4, "big") + request)
        length = int.from_bytes(self._receive(4), "big")
        if length > MAX_FRAME_BYTES:
            raise ConnectionError("the reply is not a Thrift frame: is this a coordinator's port?")
        return self._receive(length)

    def _receive(self, size: int) -> bytes:
        pieces = []
        while size > 0:
            if not (piece := self._socket.recv(min(size, 1 << 20))):
                raise ConnectionError("the server closed the connection")
            pieces.append(piece)
            size -= len(piece)
        return b"".join(pieces)
