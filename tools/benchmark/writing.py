"""Experiments on collections that are written to."""

import statistics
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import count, takewhile

import gorgeous
import numpy as np

from tools.benchmark.dataset import Dataset, matrix_bytes
from tools.benchmark.measuring import MEMORY_SHARE, Figures, alternate, proc_field
from tools.benchmark.ours import Cluster, first_release_build, new_cluster

SEED = 1
UPSERT_BATCH = 256
LATENCY_SECONDS = 5
LATENCY_RUNS = 9
REPLACEMENTS = 3
APPENDED_SHARE = 0.02
MEMORY_FLAGS = ("--memory", f"{MEMORY_SHARE * 100:g}%")

Batch = tuple[np.ndarray, np.ndarray]  # Ids and their vectors.


def until_taken(write: Callable[..., object], *arguments: object) -> None:
    while True:
        with suppress(gorgeous.OverloadedError):
            write(*arguments)
            return


def upsert(cluster: Cluster, batches: Iterable[Batch], rate: float = np.inf) -> int:
    """Writes at most `rate` points a second, and returns how many it wrote."""
    start, written = time.perf_counter(), 0
    with gorgeous.connect(cluster.address) as client:
        collection = client.collection("vectors")
        for ids, vectors in batches:
            time.sleep(max(0, start + written / rate - time.perf_counter()))
            until_taken(collection.upsert, ids, vectors)
            written += len(ids)
    return written


def shuffled_batches(data: Dataset, shift: int = 0) -> Iterator[Batch]:
    """Gives every id, in random order, the row that lies `shift` after its own."""
    base = data.base()
    order = np.random.default_rng(SEED + shift).permutation(len(base))
    for ids in np.array_split(order, len(base) // UPSERT_BATCH):
        yield ids, base[(ids + shift) % len(base)]


def nudged_batches(data: Dataset, first_round: int) -> Iterator[Batch]:
    """Rewrites the set without end. An unchanged point would cost nothing, so each round scales the
    vectors by a little more, but by too little to change their neighbours."""
    for round_number in count(first_round):
        for ids, vectors in shuffled_batches(data):
            yield ids, vectors * np.float32(1 + round_number * 1e-6)


def await_merges(cluster: Cluster) -> None:
    time.sleep(2)  # For the node's next report to the coordinator.
    while cluster.replica()["merging"]:
        time.sleep(0.25)


def folder_bytes(cluster: Cluster) -> int:
    return sum(path.stat().st_size for path in (cluster.folder / "node-0").rglob("*"))


def cost_of(cluster: Cluster, work: Callable[[], object]) -> Figures:
    """The bytes count scratch files too, though the kernel may never have written them out."""

    def totals() -> Figures:
        return {
            "seconds": time.perf_counter(),
            "cpu_seconds": cluster.cpu_seconds(),
            "written_bytes": sum(proc_field(pid, "io", "write_bytes") for pid in cluster.pids),
        }

    before = totals()
    work()
    return {key: total - before[key] for key, total in totals().items()}


def filling(data: Dataset) -> Figures:
    """Compares an import with upserts of the same points, and with an import of a few more."""
    base = data.base()

    def fill(cluster: Cluster) -> None:
        cluster.run("create", "--dim", base.shape[1], *MEMORY_FLAGS)
        upsert(cluster, shuffled_batches(data))
        await_merges(cluster)

    with new_cluster("filled") as filled:
        upserts = cost_of(filled, partial(fill, filled))
    with new_cluster("imported") as imported:
        more, backup = imported.folder / "more.fbin", imported.folder / "backup"
        rows = int(len(base) * APPENDED_SHARE)
        more.write_bytes(matrix_bytes((base[:rows] + base[rows : 2 * rows]) * np.float32(0.7)))

        def import_and_back_up(*words: object) -> Figures:
            cost = cost_of(imported, partial(imported.run, "import", *words))
            return {**cost, "backup_bytes": imported.run("backup", backup)[0]["copied_bytes"]}

        first = import_and_back_up(data.base_file, *MEMORY_FLAGS)
        second = import_and_back_up(more)
    return {"data_bytes": base.nbytes, "import": first, "upserts": upserts, "append": second}


def tail_latency(search: Callable[[], Figures], busy: Callable[[], bool]) -> Figures:
    """Measures the latency of the search runs that end while the cluster is still `busy`."""
    kept = list(takewhile(lambda _: busy(), (search() for _ in range(LATENCY_RUNS))))
    medians = {key: statistics.median(run[key] for run in kept) for key in kept[0]}
    return {**medians, "worst_p99_ms": max(run["p99_ms"] for run in kept)}


def latency_beside_writer(
    cluster: Cluster, search: Callable[[], Figures], batches: Iterable[Batch], rate: float
) -> Figures:
    stop, start = threading.Event(), time.perf_counter()
    with ThreadPoolExecutor(1) as pool:
        written = pool.submit(
            upsert, cluster, takewhile(lambda _: not stop.is_set(), batches), rate
        )
        try:
            figures = tail_latency(search, lambda: not written.done())
        finally:
            stop.set()
        return {**figures, "upserts_per_second": written.result() / (time.perf_counter() - start)}


def first_release_rate(data: Dataset) -> float:
    """The upserts a second with which release 0.1.0 replaces every point, with no searches."""
    with new_cluster("first-release", build=first_release_build()) as cluster:
        cluster.load(data, MEMORY_SHARE)
        start = time.perf_counter()
        return upsert(cluster, shuffled_batches(data, 1)) / (time.perf_counter() - start)


def latencies(cluster: Cluster, data: Dataset, rate: int, pace: float) -> Figures:
    search = partial(cluster.bench, data, "--rate", rate, seconds=LATENCY_SECONDS)
    found = {"Idle": tail_latency(search, lambda: True)}
    with ThreadPoolExecutor(1) as pool:
        rebuild = pool.submit(cluster.run, "rebuild")
        found["During a rebuild"] = tail_latency(search, lambda: not rebuild.done())
        rebuild.result()
    await_merges(cluster)
    batches = nudged_batches(data, first_round=1)
    for name in ("Beside a paced writer", "… and for as long again"):
        found[name] = latency_beside_writer(cluster, search, batches, pace)
    await_merges(cluster)
    batches = nudged_batches(data, first_round=11)
    found["Beside a writer at full speed"] = latency_beside_writer(cluster, search, batches, np.inf)
    return found


def writes(data: Dataset) -> Figures:
    """Compares a fresh import with a collection in which upserts have replaced every point."""
    pace = first_release_rate(data)
    shifted_file = data.folder / "shifted.fbin"
    shifted_file.write_bytes(matrix_bytes(np.roll(data.base(), -REPLACEMENTS, axis=0)))
    with new_cluster("fresh") as fresh, new_cluster("replaced") as replaced:
        fresh.load(data, MEMORY_SHARE)
        replaced.run("import", shifted_file, *MEMORY_FLAGS)
        shifted_file.unlink()
        start = time.perf_counter()
        shifts = reversed(range(REPLACEMENTS))
        written = sum(upsert(replaced, shuffled_batches(data, shift)) for shift in shifts)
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
            "first_release_per_second": pace,
            "compaction_seconds": compaction_seconds,
            "latencies": latencies(fresh, data, round(sides["Fresh import"]["qps"] / 2), pace),
        }
