"""What makes writes of the same points cost more: many shards, and a host that is busy."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from os import sched_getaffinity

import gorgeous
import numpy as np

from tools.benchmark.dataset import Dataset
from tools.benchmark.measuring import Figures
from tools.benchmark.ours import new_cluster
from tools.benchmark.writing import cost_of, shuffled_batches, until_taken, upsert

ROWS = 60_000
IDS_PER_CALL = 2000
CALLS = 10
SHARD_COUNTS = (4, 256)
BUSY_PROGRAMS_PER_CORE = 2


def cpu_ms_per_call(data: Dataset, shards: int) -> Figures:
    """The servers' CPU time for gets, and for upserts of points that stay in their shards."""
    rows = np.array(data.base()[:ROWS])
    calls = np.random.default_rng(1).permutation(ROWS)[: CALLS * IDS_PER_CALL].reshape(CALLS, -1)
    with new_cluster("shards") as cluster, gorgeous.connect(cluster.address) as client:
        points = client.collection("vectors")
        points.import_vectors(rows, shards=shards, partitioning="similarity")

        def get() -> None:
            for ids in calls:
                points.get(ids)

        def replace() -> None:
            for ids in calls:
                until_taken(points.upsert, ids, rows[ids] * np.float32(1 + 1e-6))

        return {
            name: cost_of(cluster, work)["cpu_seconds"] / CALLS * 1000
            for name, work in (("get_ms", get), ("upsert_ms", replace))
        }


@contextmanager
def busy_programs(count: int) -> Iterator[None]:
    programs = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for program in programs:
            program.kill()
            program.wait()


def upserts_per_second(data: Dataset, busy_count: int) -> float:
    with new_cluster("host") as cluster, busy_programs(busy_count):
        cluster.run("create", "--dim", data.base().shape[1])
        start = time.perf_counter()
        written = upsert(cluster, islice(shuffled_batches(data), 600))
        return written / (time.perf_counter() - start)


def write_costs(data: Dataset) -> Figures:
    rate = partial(upserts_per_second, data)
    return {
        "shards": {str(shards): cpu_ms_per_call(data, shards) for shards in SHARD_COUNTS},
        "quiet_per_second": rate(0),
        "busy_per_second": rate(BUSY_PROGRAMS_PER_CORE * len(sched_getaffinity(0))),
    }
