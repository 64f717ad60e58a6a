"""Calls to a coordinator, over a pool of connections, with retries."""

import os
import random
import ssl
import time
import weakref
from collections import deque
from typing import Any

from ._access import Access
from ._connection import Address, Connection
from ._wire import MAX_FRAME_BYTES, api, decode_reply, encode_call
from .errors import (
    DeadlineExceededError,
    FailedPreconditionError,
    GorgeousError,
    LimitExceededError,
    OverloadedError,
    UnavailableError,
)

CONNECT_TIMEOUT = 5.0
MAX_IDLE_CONNECTIONS = 32
FIRST_PAUSE = 0.1
LONGEST_PAUSE = 2.0
# If the first call of these took effect, a second would fail, do the work again, or name the wrong
# collection as an alias's previous one.
UNREPEATABLE = frozenset(
    {"createCollection", "dropCollection", "beginImport", "rebuild", "setAlias", "dropAlias"}
)


def close_all(connections: deque[Connection]) -> None:
    while (connection := take(connections)) is not None:
        connection.close()


def take(connections: deque[Connection]) -> Connection | None:
    # Another thread may take the last one between a test and a pop.
    try:
        return connections.pop()
    except IndexError:
        return None


class Channel:
    """Thread-safe, and usable on both sides of a fork."""

    def __init__(
        self, addresses: list[Address], access: Access, timeout: float, retries: int
    ) -> None:
        self._addresses = addresses
        self._access = access
        self._timeout = timeout
        self._retries = retries
        self._idle: deque[Connection] = deque()
        self._process = os.getpid()
        weakref.finalize(self, close_all, self._idle)

    def close(self) -> None:
        close_all(self._idle)

    def open(self) -> None:
        self._idle.append(self._connect())

    def call(self, method: str, request: Any, server_time: float = 0) -> Any:
        """`server_time` is how long the request lets the server take, in seconds."""
        message = encode_call(method, request)
        if len(message) > MAX_FRAME_BYTES:
            raise LimitExceededError(
                f"the request takes {len(message):,} bytes; the limit is {MAX_FRAME_BYTES:,}"
            )
        retries_left, pause = self._retries, FIRST_PAUSE
        while True:
            sent = False
            try:
                connection = self._idle_connection() or self._connect()
                sent = True
                reply = self._exchange(connection, message, self._timeout + server_time)
                return decode_reply(method, reply)
            except (OverloadedError, UnavailableError) as error:
                no_effect = not sent or isinstance(error, OverloadedError)
                if retries_left <= 0 or not (no_effect or method not in UNREPEATABLE):
                    raise
            # The jitter keeps clients that failed together from returning together.
            time.sleep(pause * random.uniform(0.5, 1))
            retries_left, pause = retries_left - 1, min(2 * pause, LONGEST_PAUSE)

    def _idle_connection(self) -> Connection | None:
        if self._process != os.getpid():  # The parent still uses these sockets.
            self.close()
            self._process = os.getpid()
        while (connection := take(self._idle)) is not None and not connection.is_sound():
            connection.close()
        return connection

    def _connect(self) -> Connection:
        failures: dict[Address, OSError] = {}
        for address in (addresses := self._addresses):
            try:
                connection = self._open(address)
            except OSError as error:
                failures[address] = error
                continue
            self._addresses = sorted(addresses, key=lambda other: other != connection.address)
            return connection
        causes = "; ".join(f"{address}: {cause_of(error)}" for address, error in failures.items())
        lasting = any(map(is_tls_refusal, failures.values()))
        kind = FailedPreconditionError if lasting else UnavailableError
        raise kind(f"cannot reach a coordinator at {causes}", not lasting)

    def _open(self, address: Address) -> Connection:
        timeout = min(CONNECT_TIMEOUT, self._timeout)
        connection = Connection(address, timeout, self._access.tls)
        try:
            if self._access.key:
                message = encode_call("authenticate", api.AuthenticateRequest(self._access.key))
                decode_reply("authenticate", connection.exchange(message, timeout))
        except BaseException:
            connection.close()
            raise
        return connection

    def _exchange(self, connection: Connection, message: bytes, timeout: float) -> bytes:
        try:
            reply = connection.exchange(message, timeout)
        except BaseException as error:
            connection.close()  # Its reply may still come, and be taken for the next call's.
            if not isinstance(error, OSError):
                raise
            raise connection_error(connection.address, error, timeout) from error
        if len(self._idle) < MAX_IDLE_CONNECTIONS:
            self._idle.append(connection)
        else:
            connection.close()
        return reply


def is_tls_refusal(error: OSError) -> bool:
    return isinstance(error, ssl.SSLError) and error.errno == ssl.SSL_ERROR_SSL


def cause_of(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its TLS certificate is refused: {error.verify_message}"
    if isinstance(error, ssl.SSLError) and error.reason == "WRONG_VERSION_NUMBER":
        return "it does not speak TLS"
    return str(error.strerror or error)


def connection_error(address: Address, error: OSError, timeout: float) -> GorgeousError:
    if isinstance(error, TimeoutError):
        return DeadlineExceededError(f"{address} did not reply within {timeout:g} s", True)
    return UnavailableError(f"lost the connection to {address}: {error.strerror or error}", True)
