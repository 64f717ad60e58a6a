"""Makes calls from a process of its own, so that they take neither the GIL nor a core from the
client that is being measured."""

import itertools
import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import gorgeous

from tools.benchmark.measuring import Figures

# How long a caller waits after an error, as a client that retries would.
PAUSE_AFTER_ERROR = 0.05


@dataclass(frozen=True)
class Stream:
    """Calls of one kind, numbered from 0. Without a rate, each caller goes as fast as it can."""

    call: Callable[[int], object]
    callers: int
    per_second: float | None = None


class _Sender:
    def __init__(self, stream: Stream, stop: threading.Event) -> None:
        self._stream, self._stop = stream, stop
        self._numbers = itertools.count()
        self._start = time.monotonic()
        self._outcomes: list[tuple[bool, float]] = []

    def keep_calling(self) -> None:
        rate = self._stream.per_second
        for number in self._numbers:
            if self._stop.wait(self._start + number / rate - time.monotonic() if rate else 0):
                return
            began = time.monotonic()
            try:
                self._stream.call(number)
                self._outcomes.append((False, time.monotonic() - began))
            except gorgeous.GorgeousError:
                self._outcomes.append((True, time.monotonic() - began))
                self._stop.wait(PAUSE_AFTER_ERROR)

    def figures(self) -> Figures:
        return {
            "calls": len(self._outcomes),
            "failed": sum(failed for failed, _ in self._outcomes),
            "longest_seconds": max((seconds for _, seconds in self._outcomes), default=0),
            "seconds": time.monotonic() - self._start,
        }


def _send(streams: Mapping[str, Stream], await_end: Callable[[], object]) -> dict[str, Figures]:
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    stop = threading.Event()
    senders = {name: _Sender(stream, stop) for name, stream in streams.items()}
    with ThreadPoolExecutor(sum(stream.callers for stream in streams.values())) as pool:
        callers = [
            pool.submit(senders[name].keep_calling)
            for name, stream in streams.items()
            for _ in range(stream.callers)
        ]
        try:
            await_end()
        finally:
            stop.set()
    for caller in callers:
        caller.result()
    return {name: sender.figures() for name, sender in senders.items()}


@contextmanager
def traffic(streams: Mapping[str, Stream]) -> Iterator[dict[str, Figures]]:
    """Sends the streams until the block ends. Only then does the result hold each one's figures."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()

    def run() -> None:
        ours.close()
        theirs.send(_send(streams, theirs.recv))

    process = context.Process(target=run)
    process.start()
    theirs.close()
    figures: dict[str, Figures] = {}
    try:
        yield figures
        ours.send("stop")
        figures.update(ours.recv())
    finally:
        process.kill()
        process.join()
        ours.close()
