"""Runs the clients in threads, while the main thread waits and keeps the faults going."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from threading import Event
from typing import Any, TypeVar

import gorgeous

from .violation import Violation
from .workers import TRANSIENT_ERRORS, Errors, Worker

T = TypeVar("T")

POLL_SECONDS = 0.005
RETRY_SECONDS = 0.02
RECOVERY_SECONDS = 180  # A sanitizer's build can take a minute.


class NotYet(Exception):
    """Asks `Load.retry` for another try. The message says what is awaited."""


class Load:
    """For the main thread. Whenever it waits, a worker's violation is raised at once."""

    def __init__(self, pool: Executor, poll: Callable[[], None]) -> None:
        self._pool = pool
        self._poll = poll
        self._running: set[Future[Any]] = set()
        self.tally: Counter[str] = Counter()

    @contextmanager
    def of(self, workers: Sequence[Worker], also_excused: Errors = ()) -> Iterator[None]:
        """The workers work meanwhile. Afterwards none of their calls is under way."""
        stop = Event()
        running = [self._pool.submit(worker.work, stop, also_excused) for worker in workers]
        self._running.update(running)
        try:
            yield
        finally:
            stop.set()
        self._wait_for(running)
        self._running.difference_update(running)
        self.tally["failed calls"] += sum(len(worker.errors) for worker in workers)

    def wait(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
            self._poll()
            for each in self._running:
                if each.done():
                    each.result()

    def retry(self, attempt: Callable[[], T], also_excused: Errors = ()) -> T:
        """Repeats `attempt`, in another thread, until the cluster lets it succeed."""
        deadline = time.monotonic() + RECOVERY_SECONDS
        excused: tuple[type[Exception], ...] = (NotYet, *TRANSIENT_ERRORS, *also_excused)
        while True:
            future = self._pool.submit(attempt)
            try:
                self._wait_for([future])
                return future.result()
            except excused as error:
                if time.monotonic() > deadline:
                    raise Violation(f"no recovery within {RECOVERY_SECONDS} s: {error}") from error
            except gorgeous.GorgeousError as error:
                raise Violation(f"after a fault a call failed: {error!r}") from error
            self.wait(RETRY_SECONDS)

    def until(self, what: str, condition: Callable[[], object]) -> None:
        def attempt() -> None:
            if not condition():
                raise NotYet(f"still waiting until {what}")

        self.retry(attempt)

    def _wait_for(self, running: Sequence[Future[Any]]) -> None:
        deadline = time.monotonic() + RECOVERY_SECONDS
        while not all(each.done() for each in running):
            if time.monotonic() > deadline:
                raise Violation(f"a call hangs, {RECOVERY_SECONDS} s after the faults have ended")
            self.wait(POLL_SECONDS)
        for each in running:
            each.result()
