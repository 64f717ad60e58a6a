"""Experiments on collections with payloads: returning them, and filtering by them."""

import json
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from tools.benchmark.dataset import Dataset, map_matrix, matrix_bytes, write_truth
from tools.benchmark.measuring import MEMORY_SHARE, Figures, alternate, proc_field
from tools.benchmark.ours import Cluster, new_cluster
from tools.benchmark.sources import obtain

SEED = 1
PAGE_BYTES = 4096
# How many of every 1,000 points each filter passes.
PASSING = (1, 10, 100, 500)


def load_with_passages(cluster: Cluster, data: Dataset, passages: Path) -> None:
    """Imports the set with payloads, and with string ids that spell the rows' numbers."""
    metadata = cluster.folder / "metadata.jsonl"
    with metadata.open("w") as out, passages.open() as lines:
        for row, line in enumerate(islice(lines, len(data.base()))):
            print(json.dumps({"id": str(row), "payload": json.loads(line)}), file=out)
    cluster.load(data, MEMORY_SHARE, "--metadata", metadata, "--ids", "string")


def bench_reads(cluster: Cluster, data: Dataset, *flags: object) -> Figures:
    """Adds all the bytes that the node reads for a query, from the disk or from the page cache.

    The index reads through io_uring, which `rchar` leaves out, and counts its own pages.
    """
    before = proc_field(cluster.pids[1], "io", "rchar")
    figures = cluster.bench(data, *flags)
    other_bytes = (proc_field(cluster.pids[1], "io", "rchar") - before) / figures["queries"]
    return {**figures, "bytes_per_query": figures["pages_per_query"] * PAGE_BYTES + other_bytes}


def payloads(data: Dataset) -> Figures:
    """Compares plain searches with those that return string ids and payloads, at two sizes."""
    small, passages = obtain(f"{data.name}-30k"), data.folder / "payloads.jsonl"
    with new_cluster("plain") as plain, new_cluster("all") as whole, new_cluster("some") as some:
        plain.load(data, MEMORY_SHARE)
        load_with_passages(whole, data, passages)
        load_with_passages(some, small, passages)
        rows, fewer = len(data.base()), len(small.base())
        return alternate(
            {
                f"{rows:,} plain points": partial(bench_reads, plain, data),
                f"{rows:,} with payloads": partial(bench_reads, whole, data, "--fetch-payloads"),
                f"{fewer:,} with payloads": partial(bench_reads, some, small, "--fetch-payloads"),
            }
        )


def write_filter_inputs(
    data: Dataset, payloads: Path, far_queries: Path
) -> tuple[np.ndarray, np.ndarray]:
    """Gives each point a random `draw` and its `side` along the data's main axis, each from 0 to
    999, and keeps the quarter of the queries that lie lowest on that axis. Returns both fields."""
    base, queries = data.base(), data.queries()
    axis = np.linalg.eigh(np.cov(base[::10].T))[1][:, -1]
    sides = np.argsort(np.argsort(base @ axis)) * 1000 // len(base)
    draws = np.random.default_rng(SEED).permutation(len(base)) % 1000
    with payloads.open("w") as out, (data.folder / "payloads.jsonl").open() as passages:
        for line, draw, side in zip(passages, draws.tolist(), sides.tolist(), strict=True):
            print(json.dumps({**json.loads(line), "draw": draw, "side": side}), file=out)
    far_queries.write_bytes(matrix_bytes(queries[np.argsort(queries @ axis)[: len(queries) // 4]]))
    return draws, sides


def filters(data: Dataset) -> Figures:
    with new_cluster(data.name) as cluster:
        payloads, far_queries = cluster.folder / "payloads.jsonl", cluster.folder / "far.fbin"
        draws, sides = write_filter_inputs(data, payloads, far_queries)
        cluster.load(data, MEMORY_SHARE, "--payloads", payloads)

        cases = [
            (f"{n / 10:g}% at random", f"draw < {n}", draws < n, data.query_file) for n in PASSING
        ]
        cases.append(("10%, far from the queries", "side >= 900", sides >= 900, far_queries))
        runs = {"All: no filter": partial(cluster.bench, data)}
        for number, (name, expression, passes, queries) in enumerate(cases):
            truth = cluster.folder / f"truth-{number}.bin"
            ids = np.flatnonzero(passes)
            write_truth(truth, ids, data.base()[ids], np.array(map_matrix(queries, "<f4")))
            flags = ("--filter", expression, "--queries", queries, "--truth", truth)
            runs[name] = partial(cluster.bench, data, *flags)
        return alternate(runs)
