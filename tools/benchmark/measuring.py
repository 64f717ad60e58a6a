"""The measuring code that Gorgeous and its peers share."""

import os
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

Figures = dict[str, Any]

MOST_QUEUE_SIZE = 512
TARGET_RECALL = 0.95
MEMORY_SHARE = 0.2
ROUNDS = int(os.environ.get("GORGEOUS_BENCH_ROUNDS", 3))
SECONDS = 2


def proc_field(pid: int | str, file: str, field: str) -> int:
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{field}:"))


def process_cpu_seconds(pid: int) -> float:
    """Reads the process's CPU clock, whose id Linux derives from the pid."""
    return time.clock_gettime(~pid << 3 | 2)


def calls_per_second(call: Callable[[], object], seconds: float) -> tuple[int, float]:
    """Returns the number of calls made, at least one, and their rate."""
    start = time.perf_counter()
    calls = 0
    while calls == 0 or time.perf_counter() - start < seconds:
        call()
        calls += 1
    return calls, calls / (time.perf_counter() - start)


def smallest_queue(recall_at: Callable[[int], float], least: int = 10) -> int:
    """The smallest queue size that reaches the target recall, or else the largest that is tried.

    Every table shows the recall that a system has reached.
    """
    low, high = least - 1, least
    while recall_at(high) < TARGET_RECALL:
        if high >= MOST_QUEUE_SIZE:
            return high
        low, high = high, min(2 * high, MOST_QUEUE_SIZE)
    while high - low > max(1, high // 40):
        middle = (low + high) // 2
        low, high = (low, middle) if recall_at(middle) >= TARGET_RECALL else (middle, high)
    return high


def alternate(sides: Mapping[str, Callable[[], Figures]]) -> dict[str, Figures]:
    """Runs the sides in turn for several rounds, and keeps the median of each figure."""
    rounds = [{name: run() for name, run in sides.items()} for _ in range(ROUNDS)]
    return {
        name: {key: statistics.median(each[name][key] for each in rounds) for key in figures}
        for name, figures in rounds[0].items()
    }
