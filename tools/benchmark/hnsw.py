"""Faiss's HNSW, with vectors and graph all in memory."""

import json
import time

import faiss

from tools.benchmark.dataset import Dataset, K
from tools.benchmark.measuring import SECONDS, Figures, calls_per_second, smallest_queue

LINKS = 24
BUILD_QUEUE_SIZE = 100


class Hnsw:
    def __init__(self, data: Dataset) -> None:
        self.data = data
        self.queries = data.queries()
        file, record = data.folder / "hnsw.faiss", data.folder / "hnsw.json"
        if not record.exists():
            start, cpu_start = time.perf_counter(), time.process_time()
            metric = faiss.METRIC_INNER_PRODUCT if data.metric == "ip" else faiss.METRIC_L2
            index = faiss.IndexHNSWFlat(self.queries.shape[1], LINKS, metric)
            index.hnsw.efConstruction = BUILD_QUEUE_SIZE
            index.add(data.base())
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
