"""Gorgeous beside its peers, on one set."""

from contextlib import closing
from functools import partial

from tools.benchmark.dataset import Dataset
from tools.benchmark.diskann import DiskAnn
from tools.benchmark.hnsw import Hnsw
from tools.benchmark.measuring import MEMORY_SHARE, Figures, alternate
from tools.benchmark.ours import Cluster, in_process, new_cluster

CURVE_TARGETS = (0.85, 0.9, 0.95, 0.98, 0.99)
CURVE_QUEUE_FACTORS = (0.4, 0.6, 1, 1.8, 3)
MEMORY_SHARES = (0.02, 0.1, 0.5, 1.2)


def side_by_side(data: Dataset, cluster: Cluster, diskann: DiskAnn, hnsw: Hnsw) -> Figures:
    return alternate(
        {
            "diskann": diskann.throughput,
            "gorgeous": partial(cluster.bench, data),
            "hnsw": hnsw.throughput,
            "estimates": partial(cluster.bench, data, "--estimate-distances"),
            "library": partial(in_process, data, cluster.segment_file()),
            "diskann_latency": diskann.latency,
            "latency": partial(cluster.bench, data, "--batch", 1, "--clients", 1, seconds=1),
        }
    )


def curves(data: Dataset, cluster: Cluster, diskann: DiskAnn, hnsw: Hnsw) -> Figures:
    def queue_sizes(size: int, least: int) -> list[int]:
        return sorted({max(least, round(size * factor)) for factor in CURVE_QUEUE_FACTORS})

    return {
        "gorgeous": [cluster.bench(data, recall=target, seconds=1) for target in CURVE_TARGETS],
        "diskann": [
            diskann.throughput(0, queue_size=size)
            for size in queue_sizes(diskann.setting["queue_size"], 10)
        ],
        "hnsw": [hnsw.throughput(0.5, size) for size in queue_sizes(hnsw.queue_size, 4)],
    }


def peers(data: Dataset) -> Figures:
    with closing(DiskAnn(data)) as diskann, new_cluster(data.name) as cluster:
        # Measure it at once, since the kernel may evict an idle server's code pages while the peers
        # build.
        empty_bytes = cluster.memory_bytes()
        diskann.open_best()
        hnsw = Hnsw(data)
        builds = {
            "gorgeous": cluster.load(data, MEMORY_SHARE),
            "diskann": diskann.build(),
            "hnsw": hnsw.build,
        }
        cluster.down()
        cluster.up()
        return {
            "builds": builds,
            "plan": cluster.plan(),
            "diskann_setting": diskann.setting,
            "hnsw_memory_share": hnsw.memory_share,
            "sides": side_by_side(data, cluster, diskann, hnsw),
            "held_bytes": cluster.memory_bytes() - empty_bytes,
            "curves": curves(data, cluster, diskann, hnsw),
        }


def memory(data: Dataset) -> Figures:
    """Gorgeous at other budgets, each beside DiskANN at the usual one."""
    points: list[Figures] = []
    with closing(DiskAnn(data)) as diskann, new_cluster(data.name) as cluster:
        diskann.open_best()
        for share in MEMORY_SHARES:
            if points:
                cluster.run("rebuild", "--memory", f"{share * 100:g}%")
            else:
                cluster.load(data, share)
            sides = alternate(
                {"diskann": diskann.throughput, "gorgeous": partial(cluster.bench, data)}
            )
            points.append({"share": share, "plan": cluster.plan(), **sides})
    return {"points": points}
