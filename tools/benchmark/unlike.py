"""Experiments on the recall of queries that no calibration has seen the like of."""

import time
from contextlib import closing
from functools import partial
from typing import Any

import gorgeous
import numpy as np

from tools.benchmark.dataset import Dataset, K, exact_neighbours
from tools.benchmark.diskann import DiskAnn
from tools.benchmark.hnsw import Hnsw
from tools.benchmark.measuring import MEMORY_SHARE, Figures, alternate, proc_field
from tools.benchmark.ours import Cluster, new_cluster
from tools.benchmark.sources import fashion_labels

LEARNING_QUERIES = 500
LEARNING_SECONDS = 90
HIGH_TARGET = 0.99
BUSY_MEASUREMENTS = 2
SHOES_AND_BAGS = (5, 7, 8, 9)
RADII = (0.0001, 0.01, 0.05)


def measured_recall(cluster: Cluster) -> Any:
    return cluster.run("describe")[0]["measured_recall"]


def learn(cluster: Cluster, data: Dataset) -> None:
    """Asks other queries than those that are scored, and waits until they have been measured."""
    cluster.run("search", "--queries", data.sample_file, "--limit", LEARNING_QUERIES)
    deadline = time.monotonic() + LEARNING_SECONDS
    while measured_recall(cluster) is None:
        if time.monotonic() > deadline:
            raise RuntimeError(f"no recall was measured in {LEARNING_SECONDS} s")
        time.sleep(0.5)


def on_shards(data: Dataset, shards: int, peers: Figures) -> Figures:
    """The cluster that is asked first measures nothing, so that it stays as it was imported."""
    flags = ("--metric", data.metric, "--shards", shards)
    with (
        new_cluster("first", "--nodes", shards, measures_recall=False) as first,
        new_cluster("learning", "--nodes", shards) as learning,
        new_cluster("sampled", "--nodes", shards, measures_recall=False) as sampled,
    ):
        first.run("import", data.base_file, *flags)
        learning.run("import", data.base_file, *flags)
        sampled.run("import", data.base_file, *flags, "--sample-queries", data.sample_file)
        learn(learning, data)
        measured = measured_recall(learning)
        # It keeps its correction, and does not learn from the queries that are scored.
        learning.measures_recall = False
        learning.down()
        learning.up()
        clusters = {"first": first, "learned": learning, "sampled": sampled}
        sides = alternate(
            {name: partial(each.bench, data) for name, each in clusters.items()} | peers
        )
        sides["learned"]["measured_recall"] = measured
        for name, cluster in clusters.items():
            sides[name]["high_recall"] = cluster.bench(data, recall=HIGH_TARGET, seconds=0.1)[
                "recall"
            ]
        return sides


def unlike(data: Dataset) -> Figures:
    with closing(DiskAnn(data)) as diskann:
        diskann.open_best()
        peers: Figures = {"diskann": diskann.throughput, "hnsw": Hnsw(data).throughput}
        return {"1": on_shards(data, 1, peers), "3": on_shards(data, 3, {})}


def node_costs(cluster: Cluster) -> np.ndarray:
    """The node's CPU seconds and bytes read so far."""
    return np.array(
        [cluster.cpu_seconds_by_server()[1], proc_field(cluster.pids[1], "io", "read_bytes")]
    )


def measuring(data: Dataset) -> Figures:
    """What one measurement costs a node, and how many a node that is kept busy gets.

    The cost is taken on an otherwise idle node, where it is not lost in that of the searches.
    """
    with new_cluster(data.name) as cluster:
        cluster.load(data, MEMORY_SHARE)
        start = node_costs(cluster)
        time.sleep(10)
        idle = node_costs(cluster) - start

        recall = cluster.bench(data, seconds=0.1)["recall"]
        start = node_costs(cluster)
        while measured_recall(cluster) is None:
            time.sleep(0.2)
        once = node_costs(cluster) - start
        measured = measured_recall(cluster)
        work_of_one = cluster.metric("gorgeous_recall_measuring_seconds_total")

        start = node_costs(cluster)
        count = 0.0
        while round(count) < BUSY_MEASUREMENTS:
            cluster.bench(data, seconds=10)
            count = cluster.metric("gorgeous_recall_measuring_seconds_total") / work_of_one - 1
        busy = node_costs(cluster) - start
        cpu_share, read_share = count * once / busy
        return {
            "recall": recall,
            "measured_recall": measured,
            "cpu_seconds": once[0],
            "measurements": count,
            "cpu_share": cpu_share,
            "read_share": read_share,
            "idle_read_bytes": idle[1],
        }


def recall_of(results: list[gorgeous.Hits], truth: np.ndarray) -> float:
    pairs = zip(results, truth[:, :K], strict=True)
    return float(np.mean([len({hit.id for hit in hits} & {*right}) for hits, right in pairs]) / K)


def without_shoes_and_bags(data: Dataset, cluster: Cluster, points: gorgeous.Collection) -> Figures:
    cluster.load(data, MEMORY_SHARE, "--shards", 8)
    is_deleted = np.isin(fashion_labels(), SHOES_AND_BAGS)
    kept = np.flatnonzero(~is_deleted)
    truth = kept[exact_neighbours(data.base()[kept], data.queries())[0]]
    points.delete(np.flatnonzero(is_deleted))
    return {
        "Fashion on 8 shards, just after its shoes and bags are deleted": [
            recall_of(points.search(data.queries(), recall=target), truth)
            for target in (0.95, HIGH_TARGET)
        ]
    }


def small_radii(data: Dataset, points: gorgeous.Collection) -> Figures:
    rows = np.array(data.base()[:5600])
    points.import_vectors(rows, metric="cosine", shards=1)

    def found(radius: float, target: float) -> float:
        exact = points.search(rows[:2000], max_distance=radius, exact=True)
        approximate = points.search(rows[:2000], max_distance=radius, recall=target)
        pairs = zip(approximate, exact, strict=True)
        return float(np.mean([len(hits) / len(right) for hits, right in pairs]))

    return {
        f"5,600 sentence embeddings asked for themselves, within {radius}": [
            found(radius, target) for target in (0.95, HIGH_TARGET)
        ]
        for radius in RADII
    }


def hard_cases(data: Dataset) -> Figures:
    with (
        new_cluster(data.name, measures_recall=False) as cluster,
        gorgeous.connect(cluster.address) as client,
    ):
        points = client.collection("vectors")
        if data.name == "fashion":
            return without_shoes_and_bags(data, cluster, points)
        return small_radii(data, points)
