"""Spreading searches and reads over several coordinators."""

import random
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress

from ._connection import Address, Connection, close_all, take
from ._finder import PROBE
from .errors import GorgeousError

READS = frozenset({"search", "getPoints", "scrollPoints", "countPoints"})
MAX_IDLE_CONNECTIONS = 32  # To each coordinator.
# A search may take long, so a silent coordinator is only asked, on another connection, whether it
# still runs.
SILENCE_BEFORE_GREETING = 0.5
GREETING_TIMEOUT = 1.0
# While another coordinator could answer, each of those waits takes only this share of the call's
# remaining time, but no less than a healthy one may need.
SHARE_OF_TIME_LEFT = 0.25
SHORTEST_WAIT = 0.1
FIRST_REST = 0.5
LONGEST_REST = 16.0
# Each try of a frozen one holds a call up, so it rests this long at once.
REST_OF_FROZEN = 8.0

Dial = Callable[[Address, float], Connection]


def end_of_wait(longest: float, deadline: float, hurry: bool) -> float:
    now = time.monotonic()
    share = max(SHARE_OF_TIME_LEFT * (deadline - now), SHORTEST_WAIT)
    return min(deadline, now + (min(longest, share) if hurry else longest))


class Reader:
    """The connections to one coordinator. After a failure it rests for a while. Thread-safe."""

    def __init__(self, address: Address, dial: Dial) -> None:
        self.address = address
        self.rests_until = 0.0
        self.idle: deque[Connection] = deque()
        self._dial = dial
        self._rest = 0.0

    def rest(self, at_least: float = FIRST_REST) -> None:
        """Twice as long as the last time."""
        close_all(self.idle)
        self._rest = min(max(2 * self._rest, at_least), LONGEST_REST)
        self.rests_until = time.monotonic() + self._rest

    def note_answer(self) -> None:
        self._rest = 0.0

    def exchange(self, message: bytes, deadline: float, hurry: bool) -> bytes:
        """Raises OSError, or the GorgeousError with which the key was refused.

        With `hurry` it leaves a frozen coordinator in time for another to be tried.
        """
        due = end_of_wait(SILENCE_BEFORE_GREETING, deadline, hurry)

        def watch() -> None:
            nonlocal due
            if time.monotonic() < due:
                return
            # One that refuses the connection is stopping, and first answers the calls in hand.
            with suppress(ConnectionError, GorgeousError), closing(self._greet(deadline, hurry)):
                pass
            due = end_of_wait(SILENCE_BEFORE_GREETING, deadline, hurry)

        connection = None
        try:
            while (connection := take(self.idle)) is not None and not connection.is_open():
                connection.close()
            connection = connection or self._greet(deadline, hurry)
            reply = connection.exchange(message, deadline, watch)
        except BaseException as error:
            if connection is not None:
                connection.close()  # Its reply may still come, and be taken for the next call's.
            if isinstance(error, OSError | GorgeousError):
                # A call that has used up its own time may merely have been slow.
                frozen = isinstance(error, TimeoutError) and time.monotonic() < deadline
                self.rest(REST_OF_FROZEN if frozen else FIRST_REST)
            raise
        if len(self.idle) < MAX_IDLE_CONNECTIONS:
            self.idle.append(connection)
        else:
            connection.close()
        return reply

    def _greet(self, deadline: float, hurry: bool) -> Connection:
        """A new connection, on which the coordinator has answered promptly, in either role."""
        deadline = end_of_wait(GREETING_TIMEOUT, deadline, hurry)
        connection = self._dial(self.address, deadline)
        try:
            connection.exchange(PROBE, deadline)
        except BaseException:
            connection.close()
            raise
        return connection


class Readers:
    """Takes the coordinators in turn. Those that rest are asked only if no other can answer."""

    def __init__(self, addresses: list[Address], dial: Dial) -> None:
        self._all = [Reader(address, dial) for address in addresses]
        # The random start spreads the clients that make only one call. It leaves the global
        # generator alone, which the caller may have seeded.
        self._turn = random.SystemRandom().randrange(len(addresses))

    def close(self) -> None:
        for reader in self._all:
            close_all(reader.idle)

    def has_other_awake(self, reader: Reader) -> bool:
        now = time.monotonic()
        return any(other is not reader and other.rests_until <= now for other in self._all)

    def next_order(self) -> list[Reader]:
        now = time.monotonic()
        awake = [reader for reader in self._all if reader.rests_until <= now]
        self._turn += 1
        first = self._turn % (len(awake) or 1)
        resting = [reader for reader in self._all if reader not in awake]
        return awake[first:] + awake[:first] + resting
