"""Runs in DiskANN's own environment: one JSON request a line in, one JSON reply a line out."""

import json
import os
import statistics
import sys
import time
from typing import Any

import diskannpy
import numpy as np

from tools.benchmark.dataset import Dataset, K
from tools.benchmark.measuring import Figures, calls_per_second, proc_field


class Session:
    def __init__(self, data: Dataset) -> None:
        self.data = data
        self.queries = data.queries()
        self.index: Any = None

    def build(self, folder: str, code_bytes: int, degree: int, queue_size: int) -> Figures:
        start, cpu_start = time.perf_counter(), time.process_time()
        diskannpy.build_disk_index(
            data=str(self.data.base_file),
            distance_metric="mips" if self.data.metric == "ip" else "l2",
            index_directory=folder,
            complexity=queue_size,
            graph_degree=degree,
            # DiskANN derives the code size from this budget.
            search_memory_maximum=(code_bytes + 0.5) * len(self.data.base()) / 2**30,
            build_memory_maximum=16.0,
            num_threads=len(os.sched_getaffinity(0)),
            vector_dtype=np.float32,
        )
        return {
            "seconds": time.perf_counter() - start,
            "cpu_seconds": time.process_time() - cpu_start,
        }

    def open(self, folder: str, threads: int, cached_nodes: int) -> Figures:
        self.index = diskannpy.StaticDiskIndex(folder, threads, cached_nodes)
        return {}

    def throughput(self, queue_size: int, threads: int, beam: int, seconds: float) -> Figures:
        found = []

        def search() -> None:
            found.append(self.index.batch_search(self.queries, K, queue_size, threads, beam)[0])

        bytes_before, cpu_before = proc_field("self", "io", "read_bytes"), time.process_time()
        passes, rate = calls_per_second(search, seconds)
        sent = passes * len(self.queries)
        return {
            "qps": rate * len(self.queries),
            "cpu_us_per_query": (time.process_time() - cpu_before) / sent * 1e6,
            "pages_per_query": (proc_field("self", "io", "read_bytes") - bytes_before)
            / 4096
            / sent,
            "recall": self.data.recall(found[0]),
        }

    def latency(self, queue_size: int, beam: int) -> Figures:
        times = []
        for query in self.queries:
            start = time.perf_counter()
            self.index.search(query, K, queue_size, beam)
            times.append(time.perf_counter() - start)
        return {"p50_ms": statistics.median(times) * 1000}


def main() -> None:
    # The library logs to stdout, so replies go to a copy of it and the logs to stderr.
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    session = Session(Dataset(sys.argv[1]))
    for line in sys.stdin:
        method, arguments = json.loads(line)
        print(json.dumps(getattr(session, method)(**arguments)), file=replies, flush=True)


if __name__ == "__main__":
    main()
