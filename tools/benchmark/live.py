"""Experiments on collections that are written to and filtered."""

import json
import statistics
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import cycle, takewhile
from pathlib import Path

import gorgeous
import numpy as np

from tools.benchmark.dataset import Dataset, map_matrix, matrix_bytes, write_truth
from tools.benchmark.measuring import MEMORY_SHARE, Figures, alternate
from tools.benchmark.ours import Cluster, new_cluster

SEED = 1
UPSERT_BATCH = 256
LATENCY_SECONDS = 5
LATENCY_RUNS = 9
# How many of every 1,000 points each filter passes.
PASSING = (1, 10, 100, 500)


def until_taken(write: Callable[..., object], *arguments: object) -> None:
    while True:
        with suppress(gorgeous.OverloadedError):
            write(*arguments)
            return


def upsert(cluster: Cluster, data: Dataset, batches: Iterable[np.ndarray]) -> int:
    """Writes each row of the set under its number, as fast as the cluster takes them."""
    base, written = data.base(), 0
    with gorgeous.connect(cluster.address) as client:
        collection = client.collection("vectors")
        for ids in batches:
            until_taken(collection.upsert, ids, base[ids])
            written += len(ids)
    return written


def shuffled_batches(data: Dataset) -> list[np.ndarray]:
    ids = np.random.default_rng(SEED).permutation(len(data.base()))
    return np.array_split(ids, len(ids) // UPSERT_BATCH)


def await_merges(cluster: Cluster) -> None:
    time.sleep(2)  # For the node's next report to the coordinator.
    while cluster.replica()["merging"]:
        time.sleep(1)


def folder_bytes(cluster: Cluster) -> int:
    return sum(path.stat().st_size for path in (cluster.folder / "node-0").rglob("*"))


def tail_latency(search: Callable[[], Figures], busy: Callable[[], bool]) -> Figures:
    """Measures the latency of the search runs that end while the cluster is still `busy`."""
    kept = list(takewhile(lambda _: busy(), (search() for _ in range(LATENCY_RUNS))))
    medians = {key: statistics.median(run[key] for run in kept) for key in kept[0]}
    return {**medians, "worst_p99_ms": max(run["p99_ms"] for run in kept)}


def latencies(cluster: Cluster, data: Dataset, rate: int) -> Figures:
    search = partial(cluster.bench, data, "--rate", rate, seconds=LATENCY_SECONDS)
    found = {"Idle": tail_latency(search, lambda: True)}
    with ThreadPoolExecutor(1) as pool:
        rebuild = pool.submit(cluster.run, "rebuild")
        found["During a rebuild"] = tail_latency(search, lambda: not rebuild.done())
        rebuild.result()

        stop, start = threading.Event(), time.perf_counter()
        batches = takewhile(lambda _: not stop.is_set(), cycle(shuffled_batches(data)))
        written = pool.submit(upsert, cluster, data, batches)
        try:
            writing = tail_latency(search, lambda: not written.done())
        finally:
            stop.set()
        upserts = written.result() / (time.perf_counter() - start)
    return {**found, "During upserts": {**writing, "upserts_per_second": upserts}}


def writes(data: Dataset) -> Figures:
    """Compares a fresh import with a collection in which upserts have replaced every point."""
    reversed_file = data.folder / "reversed.fbin"
    reversed_file.write_bytes(matrix_bytes(np.array(data.base()[::-1])))
    with new_cluster("fresh") as fresh, new_cluster("replaced") as replaced:
        fresh.load(data, MEMORY_SHARE)
        replaced.run("import", reversed_file, "--memory", f"{MEMORY_SHARE * 100:g}%")
        reversed_file.unlink()
        start = time.perf_counter()
        written = upsert(replaced, data, shuffled_batches(data))
        seconds = time.perf_counter() - start
        await_merges(replaced)
        compaction_seconds = time.perf_counter() - start - seconds

        clusters = {"Fresh import": fresh, "Replaced": replaced}
        sides = alternate({name: partial(each.bench, data) for name, each in clusters.items()})
        for name, each in clusters.items():
            sides[name] |= {"segments": each.replica()["segments"], "bytes": folder_bytes(each)}
        return {
            "sides": sides,
            "upserts_per_second": written / seconds,
            "compaction_seconds": compaction_seconds,
            "latencies": latencies(fresh, data, round(sides["Fresh import"]["qps"] / 2)),
        }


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
