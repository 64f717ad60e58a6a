"""One million rows against ten million, on a node whose memory is capped."""

import time
from functools import partial

import numpy as np

from tools.benchmark.container import capped_cluster
from tools.benchmark.dataset import Dataset
from tools.benchmark.measuring import MEMORY_SHARE, Figures, alternate
from tools.benchmark.ours import Cluster
from tools.benchmark.sources import obtain
from tools.benchmark.writing import UPSERT_BATCH, await_merges, upsert

CAP_SHARE = 1 / 3
BUILD_MEMORY_SHARE = 0.25
UPSERTED_SHARE = 0.01


def use_further(cluster: Cluster, data: Dataset) -> Figures:
    """Upserts, backs up and restarts, and then checks that the collection is whole."""
    base = data.base()
    ids = np.random.default_rng(1).choice(len(base), int(len(base) * UPSERTED_SHARE), replace=False)
    # An unchanged point would cost nothing. This changes each too little to change any neighbours.
    batches = np.array_split(ids, len(ids) // UPSERT_BATCH)
    start = time.perf_counter()
    upsert(cluster, ((some, base[some] * np.float32(1 + 1e-6)) for some in batches))
    upserted = time.perf_counter()
    await_merges(cluster)
    merged = time.perf_counter()
    cluster.run("backup", cluster.folder / "backup")
    backed_up = time.perf_counter()
    peak_bytes = cluster.memory_by_server("VmHWM")[1]
    cluster.down()
    stopped = time.perf_counter()
    cluster.up()
    started = time.perf_counter()
    if (points := cluster.run("describe")[0]["points"]) != len(base):
        raise RuntimeError(f"{points} of {len(base)} points are left")
    return {
        "upserts_per_second": len(ids) / (upserted - start),
        "backup_seconds": backed_up - merged,
        "start_seconds": started - stopped,
        "recall": cluster.bench(data)["recall"],
        "peak_bytes": max(peak_bytes, cluster.memory_by_server("VmHWM")[1]),
    }


def scale(data: Dataset) -> Figures:
    """Both nodes have the cap of the whole set, and the same share of their data to build in."""
    sets = {"small": obtain(f"{data.name}-{len(data.base()) // 10_000}k"), "whole": data}
    cap_bytes = int(data.base().nbytes * CAP_SHARE)
    small, whole = (
        capped_cluster(
            size, cap_bytes, "--build-memory", int(each.base().nbytes * BUILD_MEMORY_SHARE)
        )
        for size, each in sets.items()
    )
    with small as first, whole as second:
        clusters = {"small": first, "whole": second}
        imports = {size: clusters[size].load(each, MEMORY_SHARE) for size, each in sets.items()}
        print(imports, flush=True)
        sides = alternate(
            {size: partial(clusters[size].bench, each) for size, each in sets.items()}
        )
        print(sides, flush=True)
        figures: Figures = {
            size: {
                **sides[size],
                "rows": len(each.base()),
                "dimension": each.base().shape[1],
                "import": imports[size],
                "plan": clusters[size].plan(),
            }
            for size, each in sets.items()
        }
        return {**figures, "cap_bytes": cap_bytes, "further": use_further(second, data)}
