"""Experiments on a collection in many shards."""

from functools import partial

from tools.benchmark.dataset import Dataset
from tools.benchmark.measuring import MEMORY_SHARE, Figures, alternate
from tools.benchmark.ours import Cluster, new_cluster

SHARDS = 16


def bench_by_server(cluster: Cluster, data: Dataset) -> Figures:
    before = cluster.cpu_seconds_by_server()
    figures = cluster.bench(data)
    coordinator, *nodes = (
        (after - start) / figures["queries"] * 1e6
        for start, after in zip(before, cluster.cpu_seconds_by_server(), strict=True)
    )
    return {**figures, "coordinator_cpu_us": coordinator, "busiest_node_cpu_us": max(nodes)}


def partitioning(data: Dataset) -> Figures:
    """Both kinds side by side, each with a node for every shard."""
    with (
        new_cluster("similarity", "--nodes", SHARDS) as similarity,
        new_cluster("hash", "--nodes", SHARDS) as by_hash,
    ):
        clusters = {"similarity": similarity, "hash": by_hash}
        imports = {
            name: each.load(data, MEMORY_SHARE, "--shards", SHARDS, "--partition", name)
            for name, each in clusters.items()
        }
        sides = alternate(
            {name: partial(bench_by_server, each, data) for name, each in clusters.items()}
        )
        for name, each in clusters.items():
            sides[name]["imbalance"] = each.run("describe")[0]["imbalance"]
            sides[name]["import_seconds"] = imports[name]["seconds"]
        return sides
