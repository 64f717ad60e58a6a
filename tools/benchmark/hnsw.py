"""Faiss's HNSW, with vectors and graph all in memory."""

import json
import time

import faiss
import numpy as np

from tools.benchmark.dataset import Dataset, K
from tools.benchmark.measuring import SECONDS, Figures, calls_per_second, smallest_queue

LINKS = 24
BUILD_QUEUE_SIZE = 100


def of_equal_length(rows: np.ndarray) -> np.ndarray:
    """Adds the coordinate that turns inner product into Euclidean distance, as DiskANN does.

    A graph that is built by inner product itself reaches under half of the attention set's
    neighbours, at any queue size.
    """
    squares = np.square(rows).sum(axis=1)
    return np.column_stack([rows, np.sqrt(squares.max() - squares)])


class Hnsw:
    def __init__(self, data: Dataset) -> None:
        self.data = data
        is_product = data.metric == "ip"
        self.queries = np.pad(data.queries(), ((0, 0), (0, 1))) if is_product else data.queries()
        file, record = data.folder / "hnsw.faiss", data.folder / "hnsw.json"
        if not record.exists():
            start, cpu_start = time.perf_counter(), time.process_time()
            index = faiss.IndexHNSWFlat(self.queries.shape[1], LINKS)
            index.hnsw.efConstruction = BUILD_QUEUE_SIZE
            index.add(of_equal_length(data.base()) if is_product else data.base())
            times = {
                "seconds": time.perf_counter() - start,
                "cpu_seconds": time.process_time() - cpu_start,
            }
            faiss.write_index(index, str(file))
            record.write_text(json.dumps(times))
        self.build = json.loads(record.read_text())
        self.memory_share = file.stat().st_size / data.base_file.stat().st_size
        self.index = faiss.read_index(str(file))
        self.queue_size = smallest_queue(lambda size: self.throughput(0, size)["recall"], 4)

    def throughput(self, seconds: float = SECONDS, queue_size: int = 0) -> Figures:
        self.index.hnsw.efSearch = queue_size or self.queue_size
        found = []
        _, rate = calls_per_second(
            lambda: found.append(self.index.search(self.queries, K)[1]), seconds
        )
        return {"qps": rate * len(self.queries), "recall": self.data.recall(found[0])}
