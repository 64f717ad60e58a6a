"""Calls to a coordinator, over a pool of connections, with retries."""

import math
import os
import random
import time
import weakref
from collections import deque
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any

from ._access import Access
from ._connection import Address, Connection, close_all, take
from ._finder import Finder, TakeoverWatch, unreachable
from ._readers import MAX_IDLE_CONNECTIONS, READS, Readers
from ._time_limit import DEFAULT_REPLY_TIME, Encode, TimedRequest
from ._wire import MAX_FRAME_BYTES, api, decode_reply, encode_call
from .errors import (
    DeadlineExceededError,
    GorgeousError,
    InvalidArgumentError,
    LimitExceededError,
    OverloadedError,
    StandbyError,
    UnavailableError,
)

CONNECT_TIMEOUT = 5.0
FIRST_PAUSE = 0.1
LONGEST_PAUSE = 2.0
MAX_ADDRESSES = 64
# How long a call waits for one of several coordinators to take over.
TAKEOVER_TIMEOUT = 15.0
# Methods that are unsafe to repeat. If the first call took effect, a second would fail, do the work
# again, or name the wrong collection as an alias's previous one.
UNREPEATABLE = frozenset(
    {"createCollection", "dropCollection", "beginImport", "rebuild", "setAlias", "dropAlias"}
    | {"reshard", "moveReplica", "drainNode", "rebalance", "beginBackup"}
    | {"promoteReplica", "recoverCatalog"}
)


def open_connection(access: Access, address: Address, deadline: float) -> Connection:
    deadline = min(deadline, time.monotonic() + CONNECT_TIMEOUT)
    connection = Connection(address, deadline, access.tls)
    try:
        if access.key:
            message = encode_call("authenticate", api.AuthenticateRequest(access.key))
            decode_reply("authenticate", connection.exchange(message, deadline))
    except BaseException:
        connection.close()
        raise
    return connection


class Channel:
    """Sends searches and reads to all coordinators in turn, and other calls to the active one.

    It is thread-safe, and usable after a fork.
    """

    def __init__(
        self, addresses: list[Address], access: Access, timeout: float | None, retries: int
    ) -> None:
        if len(addresses) > MAX_ADDRESSES:
            raise InvalidArgumentError(
                f"there are {len(addresses)} addresses; the limit is {MAX_ADDRESSES}"
            )
        self._addresses = addresses  # The first is the one that was last seen to be active.
        self._several = len(addresses) > 1
        self._access = access
        self._timeout = timeout
        self._retries = retries
        self._idle: deque[Connection] = deque()
        self._process = os.getpid()
        self._open = partial(open_connection, access)
        self._readers = Readers(addresses, self._open)
        weakref.finalize(self, close_all, self._idle)
        weakref.finalize(self, self._readers.close)

    def close(self) -> None:
        close_all(self._idle)
        self._readers.close()

    def open(self) -> None:
        start = time.monotonic()
        deadline = start + (self._timeout or DEFAULT_REPLY_TIME)
        if not self._several:
            self._idle.append(self._connect(deadline, deadline))
            return
        with closing(
            Finder(self._addresses, self._open, CONNECT_TIMEOUT, or_standby=True)
        ) as finder:
            connection = finder.wait(start + TAKEOVER_TIMEOUT, deadline, wait_for_restart=False)
        if finder.found_standby:
            connection.close()
        else:
            self._addresses = self._starting_with(connection.address)
            self._idle.append(connection)

    def dedicated(self) -> "Channel":
        """A channel like this one, whose connections no other thread can take or close."""
        return Channel(self._addresses, self._access, self._timeout, self._retries)

    def shared_deadline(self) -> float:
        """When the requests that stand for one of the caller's must all have ended."""
        return time.monotonic() + (self._timeout or math.inf)

    def call(
        self,
        method: str,
        request: Any,
        timeout: float | None = None,
        not_after: float = math.inf,
        encode: Encode = encode_call,
        decode: Callable[[str, bytes], Any] = decode_reply,
    ) -> Any:
        """Makes one call. `timeout` replaces the client's; TimedRequest has the rules."""
        timed = TimedRequest(method, request, encode, timeout or self._timeout, not_after)
        message = timed.message()
        if len(message) > MAX_FRAME_BYTES:
            raise LimitExceededError(
                f"the request takes {len(message):,} bytes; the limit is {MAX_FRAME_BYTES:,}"
            )
        retries_left, pause = self._retries, FIRST_PAUSE
        # When to stop waiting for a takeover. It is set at the first sign of one, and tries before
        # that time do not count as retries.
        give_up: float | None = None
        while True:
            sent, reply, start = False, None, time.monotonic()
            try:
                if self._several and method in READS:
                    sent, reply = True, b""
                    if (answer := self._read(method, message, timed, decode)) is not None:
                        return answer
                    sent, reply, message = False, None, b""
                if (connection := self._idle_connection()) is None:
                    connection = self._connect(give_up or start + TAKEOVER_TIMEOUT, timed.deadline)
                    message = b""
                    if self._several and time.monotonic() - start > TakeoverWatch.SUSPICION_TIME:
                        give_up = give_up or start + TAKEOVER_TIMEOUT
                sent = True
                reply = self._exchange(connection, message or timed.message(), timed)
                return decode(method, reply)
            except (OverloadedError, StandbyError, UnavailableError) as error:
                standby = isinstance(error, StandbyError)
                if standby:
                    close_all(self._idle)
                if self._several and not sent:
                    raise  # No coordinator became active in time.
                if self._several and (standby or reply is None):
                    give_up = give_up or time.monotonic() + TAKEOVER_TIMEOUT
                overloaded = isinstance(error, OverloadedError)
                no_effect = not sent or standby or overloaded
                if not no_effect and (method in UNREPEATABLE or self._retries <= 0):
                    raise
                message = b""  # The next try has less time.
                if give_up and time.monotonic() < give_up and not overloaded:
                    if timed.left() <= FIRST_PAUSE:
                        raise
                    time.sleep(FIRST_PAUSE)
                    continue
                # A try that ran out of time would hide that an overloaded server did nothing, so
                # it needs as long as this one took.
                needed = pause + (time.monotonic() - start + FIRST_PAUSE if overloaded else 0)
                if standby or retries_left <= 0 or timed.left() <= needed:
                    raise
            # The jitter keeps clients that failed together from returning together.
            time.sleep(pause * random.uniform(0.5, 1))
            retries_left, pause = retries_left - 1, min(2 * pause, LONGEST_PAUSE)

    def _read(
        self, method: str, message: bytes, timed: TimedRequest, decode: Callable[[str, bytes], Any]
    ) -> Any:
        """Tries each coordinator once. Returns None if the call must wait for an active one."""
        self._leave_parent()
        for reader in self._readers.next_order():
            hurry = self._readers.has_other_awake(reader)
            try:
                reply = reader.exchange(message or timed.message(), timed.deadline, hurry)
            except (OSError, GorgeousError) as error:
                if isinstance(error, OSError) and timed.left() <= 0:
                    raise connection_error(reader.address, error, max(timed.seconds, 0)) from error
            else:
                try:
                    answer = decode(method, reply)
                except StandbyError:
                    reader.rest()
                except UnavailableError:
                    pass
                else:
                    reader.note_answer()
                    return answer
            message = b""  # The next try has less time.
        return None

    def _leave_parent(self) -> None:
        if self._process != os.getpid():  # The parent still uses these sockets.
            self.close()
            self._process = os.getpid()

    def _idle_connection(self) -> Connection | None:
        self._leave_parent()
        while (connection := take(self._idle)) is not None:
            if connection.address == self._addresses[0] and connection.is_open():
                break
            connection.close()
        return connection

    def _connect(self, give_up: float, deadline: float) -> Connection:
        if not self._several:
            try:
                return self._open(self._addresses[0], deadline)
            except OSError as error:
                raise unreachable({self._addresses[0]: error}, deadline) from None
        with closing(self._find(self._addresses[0])) as finder:
            connection = finder.wait(give_up, deadline, wait_for_restart=True)
        self._addresses = self._starting_with(connection.address)
        return connection

    def _starting_with(self, first: Address) -> list[Address]:
        return sorted(self._addresses, key=lambda address: address != first)

    def _find(self, preferred: Address) -> Finder:
        return Finder(self._starting_with(preferred), self._open, CONNECT_TIMEOUT)

    def _exchange(self, connection: Connection, message: bytes, timed: TimedRequest) -> bytes:
        watch = TakeoverWatch(connection.address, self._find) if self._several else None
        try:
            reply = connection.exchange(message, timed.deadline, watch)
        except BaseException as error:
            connection.close()  # Its reply may still come, and be taken for the next call's.
            if not isinstance(error, OSError):
                raise
            if watch is not None:
                # The pooled connections may look healthy, but lead to the same frozen coordinator.
                close_all(self._idle)
            raise connection_error(connection.address, error, max(timed.seconds, 0)) from error
        finally:
            if watch is not None:
                watch.close()
        if len(self._idle) < MAX_IDLE_CONNECTIONS:
            self._idle.append(connection)
        else:
            connection.close()
        return reply


def is_lost_reply(error: GorgeousError) -> bool:
    """Whether the connection broke during the call, as against an error that the server sent."""
    return isinstance(error, UnavailableError) and isinstance(error.__cause__, OSError)


def connection_error(address: Address, error: OSError, timeout: float) -> GorgeousError:
    if isinstance(error, TimeoutError):
        return DeadlineExceededError(
            f"{address} did not reply within {round(timeout, 3):g} s", True
        )
    return UnavailableError(f"lost the connection to {address}: {error.strerror or error}", True)
