"""Indexes over RaBitQ codes, from rabitqlib: all in memory, and with estimated distances."""

import math

import rabitqlib

from tools.benchmark.dataset import Dataset, K
from tools.benchmark.hnsw import BUILD_QUEUE_SIZE, LINKS
from tools.benchmark.measuring import SECONDS, Figures, calls_per_second, smallest_queue

# For each dimension. Codes of this size take about the memory that Gorgeous and DiskANN are given.
BITS = 5


class RaBitQ:
    def __init__(self, data: Dataset, kind: str) -> None:
        """`kind` is hnsw or ivf. The index is built unless it is in the cache."""
        self.data = data
        self.queries = data.queries()
        file = data.folder / f"rabitq-{kind}.index"
        rows, dimension = data.base().shape
        if kind == "hnsw":
            index = rabitqlib.HnswIndex(
                dimension, nbits=BITS, M=LINKS, ef_construction=BUILD_QUEUE_SIZE
            )
        else:
            index = rabitqlib.IvfIndex(dimension, 4 * math.isqrt(rows), nbits=BITS)
        if not file.exists():
            index.add(data.base(), num_threads=0)
            index.save(file.with_suffix(".partial"))
            file.with_suffix(".partial").rename(file)
        self.index = type(index).load(file)
        self.memory_share = file.stat().st_size / data.base_file.stat().st_size
        # The length of the queue, or the number of clusters that are scanned.
        self.effort = smallest_queue(lambda effort: self.throughput(0, effort)["recall"])

    def throughput(self, seconds: float = SECONDS, effort: int = 0) -> Figures:
        found = []

        def search() -> None:
            found.append(
                self.index.search(self.queries, K, effort or self.effort, num_threads=0)[0]
            )

        _, rate = calls_per_second(search, seconds)
        return {"qps": rate * len(self.queries), "recall": self.data.recall(found[0])}
