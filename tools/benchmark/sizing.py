"""Extrapolates the run on ten million rows to far larger collections."""

import math
from collections.abc import Callable

from tools.benchmark.measuring import MEMORY_SHARE, Figures

ROWS = (10**8, 10**9)
DIMENSIONS = (128, 384, 768)
NODE_CORES = 16
NODE_INDEX_BYTES = 32 * 2**30


def estimate(rows: int, dimension: int, run: Figures) -> Figures:
    """Costs grow with each tenfold as they did in the run, and in step with the dimension."""
    small, whole = run["small"], run["whole"]
    data_bytes = rows * dimension * 4
    nodes = math.ceil(data_bytes * MEMORY_SHARE / NODE_INDEX_BYTES)
    tenfolds = math.log10(rows / nodes / whole["rows"])

    def on_one_node(cost: Callable[[Figures], float]) -> float:
        growth: float = (cost(whole) / cost(small)) ** tenfolds
        return float(cost(whole) * growth * dimension / whole["dimension"] / NODE_CORES)

    disk_share = whole["plan"]["disk_bytes"] / (whole["rows"] * whole["dimension"] * 4)
    return {
        "data_bytes": data_bytes,
        "memory_bytes": data_bytes * MEMORY_SHARE,
        "disk_bytes": data_bytes * disk_share,
        "nodes": nodes,
        "build_seconds": on_one_node(lambda size: size["import"]["cpu_seconds"]),
        "qps": 1e6 / on_one_node(lambda size: size["cpu_us_per_query"]),
    }
