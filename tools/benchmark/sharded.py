"""Experiments on a collection in many shards."""

from functools import partial

from tools.benchmark.dataset import Dataset
from tools.benchmark.measuring import MEMORY_SHARE, TARGET_RECALL, Figures, alternate
from tools.benchmark.ours import Cluster, new_cluster

SHARDS = 16


def bench_by_server(cluster: Cluster, data: Dataset, target: float) -> Figures:
    before = cluster.cpu_seconds_by_server()
    figures = cluster.bench(data, recall=target)
    coordinator, *nodes = (
        (after - start) / figures["queries"] * 1e6
        for start, after in zip(before, cluster.cpu_seconds_by_server(), strict=True)
    )
    return {**figures, "coordinator_cpu_us": coordinator, "busiest_node_cpu_us": max(nodes)}


def least_target(cluster: Cluster, data: Dataset) -> float:
    """The lowest target that still delivers the recall, since many shards exceed theirs."""
    low, high = 0.05, TARGET_RECALL
    while high - low > 0.02:
        middle = (low + high) / 2
        enough = cluster.bench(data, recall=middle, seconds=0.1)["recall"] >= TARGET_RECALL
        low, high = (low, middle) if enough else (middle, high)
    return high


def partitioning(data: Dataset) -> Figures:
    """Compares similarity with hash partitioning, each with a node for every shard."""
    with (
        new_cluster("similarity", "--nodes", SHARDS) as similarity,
        new_cluster("hash", "--nodes", SHARDS) as by_hash,
    ):
        clusters = {"similarity": similarity, "hash": by_hash}
        imports = {
            name: each.load(data, MEMORY_SHARE, "--shards", SHARDS, "--partition", name)
            for name, each in clusters.items()
        }
        settings = {
            "similarity": ("similarity", TARGET_RECALL),
            "hash": ("hash", TARGET_RECALL),
            "hash, tuned": ("hash", least_target(by_hash, data)),
        }
        sides = alternate(
            {
                name: partial(bench_by_server, clusters[kind], data, target)
                for name, (kind, target) in settings.items()
            }
        )
        for name, (kind, _) in settings.items():
            sides[name]["imbalance"] = clusters[kind].run("describe")[0]["imbalance"]
            sides[name]["import_seconds"] = imports[kind]["seconds"]
        return sides
