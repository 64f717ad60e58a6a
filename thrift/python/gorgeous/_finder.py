"""Finding the active one of several coordinators."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping

from ._connection import Address, Connection, cause_of, is_tls_refusal
from ._wire import api, decode_reply, encode_call
from .errors import (
    DeadlineExceededError,
    FailedPreconditionError,
    GorgeousError,
    NotFoundError,
    StandbyError,
    UnavailableError,
)

HEAD_START = 0.25
POLL_INTERVAL = 0.1
# After this many failures in a row, an address is taken to have no coordinator. One is not enough,
# since a coordinator of release 0.1.0 closes its port for a moment as it takes over.
FAILURES_UNTIL_ABSENT = 3
# The one call that a standby does not pass on. It lists no jobs, since no name is empty.
PROBE = encode_call("listJobs", api.ListJobsRequest(""))
STATUS = encode_call("clusterStatus", api.ClusterStatusRequest())
# Only a coordinator that has a view can tell that no collection has an empty name.
COUNT = encode_call("countPoints", api.CountPointsRequest(""))
PROBES_UNTIL_STANDBY_WILL_DO = 3


def probe(connection: Connection, deadline: float) -> None:
    """Raises unless the coordinator is the active one."""
    try:
        decode_reply("listJobs", connection.exchange(PROBE, deadline))
    except FailedPreconditionError:
        # One whose catalog is outdated refuses that too, but it tells its status.
        decode_reply("clusterStatus", connection.exchange(STATUS, deadline))


def serves(connection: Connection, deadline: float) -> bool:
    """Whether a standby answers reads."""
    try:
        decode_reply("countPoints", connection.exchange(COUNT, deadline))
    except GorgeousError as error:
        return isinstance(error, NotFoundError)
    return False


def is_lasting(error: Exception) -> bool:
    return is_tls_refusal(error) or (isinstance(error, GorgeousError) and not error.retryable)


def unreachable(failures: Mapping[Address, Exception], deadline: float) -> GorgeousError:
    causes = "; ".join(f"{address}: {cause_of(error)}" for address, error in failures.items())
    standby = any(isinstance(error, StandbyError) for error in failures.values())
    message = f"cannot reach {'an active' if standby else 'a'} coordinator at {causes}"
    lasting = next(filter(is_lasting, failures.values()), None)
    if lasting is None:
        passing = UnavailableError if time.monotonic() < deadline else DeadlineExceededError
        return passing(message, True)
    kind = type(lasting) if isinstance(lasting, GorgeousError) else FailedPreconditionError
    return kind(message)


class Finder:
    """Polls the addresses until one is active or it is closed. The first gets a head start.

    Each address has its own thread, so one that is frozen or cut off does not delay the others.
    With `or_standby`, a standby that serves reads will do if no active one turns up soon.
    """

    def __init__(
        self,
        addresses: list[Address],
        dial: Callable[[Address, float], Connection],
        timeout: float,
        or_standby: bool = False,
    ) -> None:
        self.found_standby = False
        self._or_standby = or_standby
        self._addresses = list(dict.fromkeys(addresses))
        self._dial = dial
        self._timeout = timeout
        self._changed = threading.Condition()
        self._over = False
        self._found: Connection | None = None
        self._errors: dict[Address, Exception] = {}
        self._failures: Counter[Address] = Counter()  # Since the last sign of a coordinator.
        for address in self._addresses:
            threading.Thread(target=self._keep_asking, args=(address,), daemon=True).start()

    def close(self) -> None:
        with self._changed:
            self._over = True
            self._changed.notify_all()
            if self._found is not None:
                self._found.close()

    def poll(self) -> Address | None:
        return None if self._found is None else self._found.address

    def wait(self, give_up: float, deadline: float, wait_for_restart: bool) -> Connection:
        """Returns a connection to the active coordinator.

        Raises at `give_up`, though not before each address has had one try, and at `deadline` in
        any case. Raises earlier if retrying cannot help or, unless `wait_for_restart`, if no
        coordinator runs at any address.
        """
        with self._changed:
            if self._changed.wait_for(
                lambda: self._over or len(self._errors) == len(self._addresses),
                deadline - time.monotonic(),
            ):
                self._changed.wait_for(
                    lambda: self._over or self._should_give_up(wait_for_restart),
                    min(give_up, deadline) - time.monotonic(),
                )
            found, self._found = self._found, None
            if found is None:
                silence = TimeoutError("timed out")
                failures = {each: self._errors.get(each, silence) for each in self._addresses}
                raise unreachable(failures, deadline)
            return found

    def _should_give_up(self, wait_for_restart: bool) -> bool:
        if wait_for_restart:
            return all(map(is_lasting, self._errors.values()))
        return all(
            is_lasting(error)
            or isinstance(error, TimeoutError)
            or self._failures[address] >= FAILURES_UNTIL_ABSENT
            for address, error in self._errors.items()
        )

    def _keep_asking(self, address: Address) -> None:
        connection = None
        if address != self._addresses[0]:
            with self._changed:
                self._changed.wait_for(lambda: self._over or self._errors, HEAD_START)
        probes = 0
        while not self._over:
            probes += 1
            try:
                connection = connection or self._dial(address, time.monotonic() + self._timeout)
                is_standby = self._probe(connection, probes)
            except Exception as error:
                if connection is not None and not isinstance(error, StandbyError):
                    connection.close()
                    connection = None
                self._note(address, error)
                time.sleep(POLL_INTERVAL)
                continue
            with self._changed:
                if not self._over:
                    self._over, self._found, connection = True, connection, None
                    self.found_standby = is_standby
                    self._changed.notify_all()
        if connection is not None:
            connection.close()

    def _probe(self, connection: Connection, probes: int) -> bool:
        """Raises unless the coordinator will do. Returns whether it is a standby."""
        deadline = time.monotonic() + self._timeout
        try:
            probe(connection, deadline)
        except StandbyError:
            is_due = self._or_standby and probes >= PROBES_UNTIL_STANDBY_WILL_DO
            if not (is_due and serves(connection, deadline)):
                raise
            return True
        return False

    def _note(self, address: Address, error: Exception) -> None:
        with self._changed:
            self._errors[address] = error
            standby = isinstance(error, StandbyError)
            self._failures[address] = 1 if standby else self._failures[address] + 1
            self._changed.notify_all()


class TakeoverWatch:
    """Notices a failover during the wait for a reply: calling it raises once another is active."""

    # How long a coordinator may be silent before the others are asked whether one has taken over.
    SUSPICION_TIME = 1.0

    def __init__(self, awaited: Address, find: Callable[[Address], Finder]) -> None:
        self._awaited = awaited
        self._find = find
        self._finder: Finder | None = None
        self._due = time.monotonic() + self.SUSPICION_TIME

    def __call__(self) -> None:
        if time.monotonic() < self._due:
            return
        self._finder = self._finder or self._find(self._awaited)
        if (active := self._finder.poll()) is None:
            return
        if active != self._awaited:
            raise ConnectionError(f"it gave no reply, and {active} has taken over")
        self.close()
        self._due = time.monotonic() + self.SUSPICION_TIME

    def close(self) -> None:
        if self._finder is not None:
            self._finder.close()
            self._finder = None
