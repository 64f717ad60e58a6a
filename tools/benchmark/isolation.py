"""What a quiet collection notices when other collections are overloaded, slow or unreachable."""

import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial

import gorgeous
import numpy as np

from tools.benchmark.dataset import Dataset
from tools.benchmark.failures import await_healed, started_cluster
from tools.benchmark.measuring import ROUNDS, Figures, process_cpu_seconds
from tools.benchmark.traffic import Stream, traffic
from tools.stress.cluster import Cluster
from tools.stress.servers import Server

MEASURED_SECONDS = 8
# The load runs for this long before the measuring begins, so that its queues have filled.
LEAD_SECONDS = 3
PAUSE_SECONDS = 0.001
# A node that uses less CPU than this in that time has no flush or merge left, not even an idle one.
IDLE_SECONDS = 6
IDLE_CPU_SECONDS = 0.1
QUIET_TIMEOUT = 5
# The quiet client writes to so few ids that its searches cost the same throughout.
QUIET_IDS = 100
QUIET_BATCH = 10

FLOODED_COLLECTIONS = 4
FLOOD_CALLERS = 8
FLOOD_BATCH = 256

SLOW_COLLECTIONS = 2
SLOW_ROWS = 3000
SLOW_ARRAY = 2000
SLOW_TESTS = 150
SLOW_TIMEOUT = 1

WAITING_COLLECTIONS = 100
# One batch of the flood is then enough to put a collection's indexing behind.
SMALL_BUFFER = "64KiB"


def timed(call: Callable[[], object]) -> tuple[float, bool]:
    """Returns the seconds that a call took, and whether it failed."""
    start = time.perf_counter()
    try:
        call()
    except gorgeous.GorgeousError:
        return time.perf_counter() - start, True
    return time.perf_counter() - start, False


def measure(calls: dict[str, Callable[[int], object]], seconds: float) -> Figures:
    """Makes the calls in turn, one at a time. A call that fails counts with the time it took."""
    outcomes: dict[str, list[tuple[float, bool]]] = {name: [] for name in calls}
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        for name, call in calls.items():
            outcomes[name].append(timed(partial(call, len(outcomes[name]))))
            time.sleep(PAUSE_SECONDS)
    figures = {}
    for name, each in outcomes.items():
        p50, p99, longest = np.percentile([taken for taken, _ in each], [50, 99, 100]) * 1000
        counts = {"calls": len(each), "failed": sum(failed for _, failed in each)}
        figures[name] = {**counts, "p50_ms": p50, "p99_ms": p99, "longest_ms": longest}
    return figures


def slow_filter(number: int) -> str:
    """Each number gives another filter, so that no answer comes from a cache."""
    return " or ".join(f"n == {-1 - number * SLOW_TESTS - test}" for test in range(SLOW_TESTS))


class Scene:
    """A cluster of two nodes, with a quiet collection on the first."""

    def __init__(self, cluster: Cluster, data: Dataset) -> None:
        self.cluster, self.client = cluster, cluster.client
        self.near, self.far = cluster.nodes
        self.base, self.queries = np.array(data.base()), data.queries()
        self.quiet = self.create("quiet", self.near)
        self.quiet.import_vectors(self.base)

    def create(self, name: str, *nodes: Server) -> gorgeous.Collection:
        """Makes a collection with one shard on each of the nodes."""
        collection = self.client.create_collection(
            name, self.base.shape[1], shards=len(nodes), replicas=1, partitioning="hash"
        )
        for shard, node in zip(collection.describe().shards, nodes, strict=True):
            if shard.replicas[0].node_address != node.address:
                collection.move(shard.shard, to_node=node.address)
        return collection

    def create_slow(self, name: str) -> gorgeous.Collection:
        numbers = np.random.default_rng(1).integers(10**7, size=(SLOW_ROWS, SLOW_ARRAY))
        collection = self.create(name, self.near)
        collection.import_vectors(self.base[:SLOW_ROWS], payloads=[{"n": n} for n in numbers])
        return collection

    def query(self, number: int) -> np.ndarray:
        return np.asarray(self.queries[number % len(self.queries)])

    def search(self, number: int) -> object:
        return self.quiet.search(self.query(number), timeout=QUIET_TIMEOUT)

    def write(self, number: int) -> None:
        rows = np.arange(number * QUIET_BATCH, (number + 1) * QUIET_BATCH)
        self.quiet.upsert(rows % QUIET_IDS, self.base[rows % len(self.base)], timeout=QUIET_TIMEOUT)

    def flood(self, collections: Sequence[gorgeous.Collection], callers: int) -> Stream:
        def upsert(number: int) -> None:
            ids = np.arange(number * FLOOD_BATCH, (number + 1) * FLOOD_BATCH)
            collections[number % len(collections)].upsert(ids, self.base[ids % len(self.base)])

        return Stream(upsert, callers)

    def under(self, streams: dict[str, Stream]) -> Figures:
        """Measures the quiet collection while the streams are sent."""
        with traffic(streams) as load:
            time.sleep(LEAD_SECONDS)
            figures = self.latencies()
        return {**figures, "load": load}

    def latencies(self) -> Figures:
        return measure({"searches": self.search, "writes": self.write}, MEASURED_SECONDS)

    @contextmanager
    def far_node_frozen(self) -> Iterator[None]:
        self.far.set_paused(True)
        try:
            while all(node.live for node in self.client.status().nodes):
                time.sleep(0.1)
            yield
        finally:
            self.far.set_paused(False)
        await_healed(self.cluster)


def under_writes(scene: Scene) -> Figures:
    flooded = [scene.create(f"flooded-{n}", scene.near) for n in range(FLOODED_COLLECTIONS)]
    figures = scene.under({"upserts": scene.flood(flooded, FLOOD_CALLERS)})
    for collection in flooded:
        collection.drop()
    return figures


def under_filters(scene: Scene, slow: Sequence[gorgeous.Collection]) -> Figures:
    def count(number: int) -> object:
        return slow[number % len(slow)].count(slow_filter(2 * number), timeout=SLOW_TIMEOUT)

    def search(number: int) -> object:
        return slow[number % len(slow)].search(
            scene.query(number), filter=slow_filter(2 * number + 1), timeout=SLOW_TIMEOUT
        )

    return scene.under({"counts": Stream(count, 4), "searches": Stream(search, 4)})


def beside_frozen_node(scene: Scene, stranded: gorgeous.Collection) -> Figures:
    def search(number: int) -> object:
        return stranded.search(scene.query(number), allow_partial=True)

    def write(number: int) -> None:
        stranded.upsert(range(16), scene.base[:16], timeout=QUIET_TIMEOUT)

    # There are enough callers to keep the rates even if each call waits for its whole timeout.
    with scene.far_node_frozen():
        return scene.under({"searches": Stream(search, 500, 50), "writes": Stream(write, 100, 20)})


def four_slow_counts(scene: Scene, slow: gorgeous.Collection) -> Figures:
    """Measures other calls during the counts, and the CPU time that the node uses after them."""

    def count(number: int) -> None:
        with suppress(gorgeous.DeadlineExceededError):
            slow.count(slow_filter(-2 - number), timeout=SLOW_TIMEOUT)

    calls: dict[str, Callable[[int], object]] = {
        "get": lambda number: scene.quiet.get([number % QUIET_IDS], timeout=QUIET_TIMEOUT),
        "delete": lambda number: scene.quiet.delete([number % QUIET_IDS], timeout=QUIET_TIMEOUT),
        "upsert": scene.write,
    }

    def cpu_seconds_in(seconds: float) -> float:
        before = process_cpu_seconds(scene.near.pid)
        time.sleep(seconds)
        return process_cpu_seconds(scene.near.pid) - before

    # The counts first run alone, since the flushes and merges after writes would count as theirs.
    while cpu_seconds_in(IDLE_SECONDS) > IDLE_CPU_SECONDS:
        pass
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(4)))
        cpu_seconds_after = cpu_seconds_in(LEAD_SECONDS)
        counts = pool.map(count, range(4, 8))
        figures = measure(calls, SLOW_TIMEOUT)
        list(counts)
    return {"calls": figures, "cpu_seconds_after": cpu_seconds_after}


def behind_indexing(scene: Scene) -> Figures:
    """Measures writes to the first node, while many collections wait for the second's indexing."""
    waiting = [scene.create(f"waiting-{n}", scene.far) for n in range(WAITING_COLLECTIONS)]
    return scene.under({"upserts": scene.flood(waiting, 2 * WAITING_COLLECTIONS)})


def summary(runs: list[Figures]) -> Figures:
    """Takes the median of each percentile over the rounds, and the sum of the counts."""

    def combine(kind: str) -> Figures:
        each = [run[kind] for run in runs]
        medians = {key: statistics.median(run[key] for run in each) for key in ("p50_ms", "p99_ms")}
        return medians | {key: sum(run[key] for run in each) for key in ("calls", "failed")}

    loads = [run["load"] for run in runs if "load" in run]
    return {"searches": combine("searches"), "writes": combine("writes"), "loads": loads}


def isolation(data: Dataset) -> Figures:
    every_core = "--threads=0"
    with started_cluster(2, flags=[every_core]) as cluster:
        scene = Scene(cluster, data)
        slow = [scene.create_slow(f"slow-{n}") for n in range(SLOW_COLLECTIONS)]
        stranded = scene.create("stranded", scene.near, scene.far)
        stranded.import_vectors(scene.base[:SLOW_ROWS])
        phases: dict[str, Callable[[], Figures]] = {
            "idle": scene.latencies,
            "filters": partial(under_filters, scene, slow),
            "writes": partial(under_writes, scene),
            "frozen": partial(beside_frozen_node, scene, stranded),
        }
        rounds = [{name: run() for name, run in phases.items()} for _ in range(ROUNDS)]
        found = {name: summary([each[name] for each in rounds]) for name in phases}
        found["counts"] = four_slow_counts(scene, slow[0])
    with started_cluster(2, buffer_size=SMALL_BUFFER, flags=[every_core]) as cluster:
        found["indexing"] = behind_indexing(Scene(cluster, data))
    return found
