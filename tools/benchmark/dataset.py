"""A benchmark set on disk, in the formats of big-ann-benchmarks."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

K = 10
TRUTH_DEPTH = 100
SLAB_ROWS = 8192
# Their queries come from another distribution than their rows. They are searched by inner product,
# and have a sample of further queries, from which a system may learn.
UNLIKE_SETS = ("attention", "tokens")


def cache_folder() -> Path:
    return Path(os.environ["GORGEOUS_BENCH_CACHE"])


def matrix_bytes(matrix: np.ndarray) -> bytes:
    return np.array(matrix.shape, "<u4").tobytes() + matrix.tobytes()


def map_matrix(path: Path, dtype: str, matrices_before: int = 0) -> np.ndarray:
    rows, columns = map(int, np.fromfile(path, "<u4", 2))
    return np.memmap(path, dtype, "r", 8 + matrices_before * rows * columns * 4, (rows, columns))


def exact_neighbours(
    base: np.ndarray, queries: np.ndarray, metric: str = "l2"
) -> tuple[np.ndarray, np.ndarray]:
    """Each query's nearest rows, and their distances: squared, or under ip the negated product."""
    wide = queries.astype(np.float64)
    norms = np.zeros(len(wide)) if metric == "ip" else np.einsum("ij,ij->i", wide, wide)
    # With one more coordinate, a product of matrices gives the distances less the queries' norms.
    left = np.column_stack([wide * (-1 if metric == "ip" else -2), np.ones(len(wide))])
    ids = np.zeros((len(queries), TRUTH_DEPTH), "<i4")
    distances = np.full(ids.shape, np.inf)
    for first in range(0, len(base), SLAB_ROWS):
        slab = base[first : first + SLAB_ROWS].astype(np.float64)
        lengths = np.zeros(len(slab)) if metric == "ip" else np.einsum("ij,ij->i", slab, slab)
        to_slab = left @ np.column_stack([slab, lengths]).T
        for query in np.flatnonzero(to_slab.min(axis=1) < distances[:, -1]):
            nearer = np.flatnonzero(to_slab[query] < distances[query, -1])
            both = np.concatenate([distances[query], to_slab[query, nearer]])
            best = np.argsort(both, kind="stable")[:TRUTH_DEPTH]
            ids[query] = np.concatenate([ids[query], first + nearer])[best]
            distances[query] = both[best]
    return ids, (distances + norms[:, None]).astype("<f4")


def write_truth(
    path: Path, ids: np.ndarray, vectors: np.ndarray, queries: np.ndarray, metric: str = "l2"
) -> None:
    """Writes each query's exact neighbours among the points with these `ids` and `vectors`."""
    places, distances = exact_neighbours(vectors, queries, metric)
    path.write_bytes(matrix_bytes(ids.astype("<i4")[places]) + distances.tobytes())


@dataclass(frozen=True)
class Dataset:
    name: str

    @property
    def folder(self) -> Path:
        return cache_folder() / self.name

    @property
    def base_file(self) -> Path:
        return self.folder / "base.fbin"

    @property
    def query_file(self) -> Path:
        return self.folder / "queries.fbin"

    @property
    def sample_file(self) -> Path:
        return self.folder / "sample.fbin"

    @property
    def metric(self) -> str:
        return "ip" if self.name in UNLIKE_SETS else "l2"

    @property
    def truth_file(self) -> Path:
        return self.folder / "truth.bin"

    def base(self) -> np.ndarray:
        return map_matrix(self.base_file, "<f4")

    def queries(self) -> np.ndarray:
        return np.array(map_matrix(self.query_file, "<f4"))

    def query_flags(self) -> list[str]:
        return ["--queries", str(self.query_file), "--truth", str(self.truth_file)]

    def recall(self, found: np.ndarray) -> float:
        """As `gorgeous bench` scores it: a hit that ties with the k-th neighbour counts."""
        ids = map_matrix(self.truth_file, "<i4")
        distances = map_matrix(self.truth_file, "<f4", 1)
        right = np.where(distances <= distances[:, K - 1 : K], ids, -2)
        return float((found[:, :K, None] == right[:, None, :]).any(axis=2).mean())

    def write(
        self, base: np.ndarray, queries: np.ndarray, sample: np.ndarray | None = None
    ) -> None:
        """Writes the set and its exact neighbours. The truth file is written last."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with self.base_file.open("wb") as file:  # The largest set must not be copied.
            file.write(np.array(base.shape, "<u4").tobytes())
            base.astype("<f4", copy=False).tofile(file)
        self.query_file.write_bytes(matrix_bytes(queries.astype("<f4")))
        if sample is not None:
            self.sample_file.write_bytes(matrix_bytes(sample.astype("<f4")))
        write_truth(self.truth_file, np.arange(len(base)), base, queries, self.metric)
