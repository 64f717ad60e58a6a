"""What clients notice when one server of a replicated cluster is killed or frozen."""

import itertools
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import gorgeous

from tools.benchmark.dataset import Dataset, cache_folder
from tools.benchmark.measuring import ROUNDS, Figures
from tools.benchmark.ours import BUILD
from tools.stress.cluster import Cluster
from tools.stress.options import Options
from tools.stress.servers import Server

ROWS = 30_000
NODES = 3
REPLICAS = 2
FAULT_SECONDS = 8
HEALING_SECONDS = 120
# The seconds that each client pauses between its calls.
SEARCH_PAUSE = 0.002
WRITE_PAUSE = 0.02


def await_healed(cluster: Cluster) -> None:
    deadline = time.monotonic() + HEALING_SECONDS
    while time.monotonic() < deadline:
        time.sleep(0.2)
        try:
            status = cluster.client.status()
        except gorgeous.GorgeousError:
            continue
        whole = status.degraded_shards + status.unavailable_shards == 0
        standing_by = len(status.coordinators) >= len(cluster.coordinators) or not cluster.etcd
        if whole and standing_by and sum(node.live for node in status.nodes) == len(cluster.nodes):
            return
    raise RuntimeError("the cluster does not heal")


@contextmanager
def started_cluster(
    nodes: int, coordinators: int = 1, buffer_size: str = "4MiB", flags: Sequence[str] = ()
) -> Iterator[Cluster]:
    """`flags` are for the coordinators and the nodes alike."""
    options = Options(
        build=BUILD,
        seed=0,
        faults=0,
        kinds=[],
        nodes=nodes,
        replicas=REPLICAS,
        coordinators=coordinators,
        buffer_size=buffer_size,
        replace_after="10m",
        power_loss=0,
        jobs=False,
        ignore_syncs=False,
    )
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(dir=cache_folder()))
        cluster = Cluster(options, Path(folder), None, stack)
        for server in (*cluster.coordinators, *cluster.nodes):
            server.command += flags
        for server in cluster.servers:
            server.start(None)
        await_healed(cluster)
        yield cluster


@contextmanager
def loaded_cluster(data: Dataset, coordinators: int) -> Iterator[Cluster]:
    with started_cluster(NODES, coordinators) as cluster:
        cluster.client.collection("vectors").import_vectors(data.base()[:ROWS], replicas=REPLICAS)
        yield cluster


def keep_calling(call: Callable[[int], object], pause: float, stop: threading.Event) -> Figures:
    """Calls until `stop`. Returns counts, and the longest wait from one success to the next."""
    failed, longest, succeeded_at = 0, 0.0, time.monotonic()
    for number in itertools.count():
        last = stop.wait(pause)
        try:
            call(number)
            longest = max(longest, time.monotonic() - succeeded_at)
            succeeded_at = time.monotonic()
        except gorgeous.GorgeousError:
            failed += 1
        if last:
            break
    longest = max(longest, time.monotonic() - succeeded_at)
    return {"calls": number + 1, "failed": failed, "longest_seconds": longest}


def fail(victim: Server, freeze: bool) -> None:
    if freeze:
        victim.set_paused(True)
        time.sleep(FAULT_SECONDS)
        victim.set_paused(False)
    else:
        victim.kill()
        time.sleep(FAULT_SECONDS)
        victim.start(None)


def during_fault(cluster: Cluster, data: Dataset, victim: Server, freeze: bool) -> Figures:
    """Measures searches and writes during a fault and the recovery after it."""
    collection, base, queries = cluster.client.collection("vectors"), data.base(), data.queries()
    stop = threading.Event()

    def search(number: int) -> object:
        return collection.search(queries[number % len(queries)])

    def write(number: int) -> None:
        collection.upsert([number % ROWS], base[ROWS + number][None])

    with ThreadPoolExecutor(2) as pool:
        searches = pool.submit(keep_calling, search, SEARCH_PAUSE, stop)
        writes = pool.submit(keep_calling, write, WRITE_PAUSE, stop)
        try:
            time.sleep(1)
            fail(victim, freeze)
            await_healed(cluster)
        finally:
            stop.set()
    return {"searches": searches.result(), "writes": writes.result()}


def failures(data: Dataset) -> Figures:
    found: dict[str, list[Figures]] = {}
    ways = {"killed": False, "frozen": True}
    with loaded_cluster(data, coordinators=1) as cluster:
        for way, freeze in ways.items():
            runs = [during_fault(cluster, data, node, freeze) for node in cluster.nodes]
            found[f"A node is {way}"] = runs
    with loaded_cluster(data, coordinators=2) as cluster:
        for (way, freeze), _ in itertools.product(ways.items(), range(ROUNDS)):
            cluster.find_active()
            runs = found.setdefault(f"The active coordinator is {way}", [])
            runs.append(during_fault(cluster, data, cluster.active, freeze))
    return found
