"""Extrapolates the measured figures to collections far larger than the sets."""

import math

from tools.benchmark.measuring import MEMORY_SHARE, Figures

ROWS = (10**8, 10**9)
DIMENSIONS = (128, 384, 768)
NODE_CORES = 16
NODE_INDEX_BYTES = 32 * 2**30
# The set that the estimates start from. Its values are true floats, so unlike the others it gains
# nothing from being stored as bytes.
BASE_SET, BASE_ROWS, BASE_DIMENSION = "dictionary", 300_000, 384


def estimate(rows: int, dimension: int, results: Figures) -> Figures:
    """Costs grow with each tenfold as they do on the photos set, and in step with the dimension."""
    base = results["peers"][BASE_SET]
    small, whole = (results["scaling"]["photos"][size] for size in ("small", "whole"))
    data_bytes = rows * dimension * 4
    nodes = math.ceil(data_bytes * MEMORY_SHARE / NODE_INDEX_BYTES)
    tenfolds = math.log10(rows / nodes / BASE_ROWS)

    def on_one_node(key: str, measured: float) -> float:
        growth: float = (whole[key] / small[key]) ** tenfolds
        return measured * growth * dimension / BASE_DIMENSION / NODE_CORES

    query_us = on_one_node("cpu_us_per_query", base["sides"]["gorgeous"]["cpu_us_per_query"])
    return {
        "data_bytes": data_bytes,
        "memory_bytes": data_bytes * MEMORY_SHARE,
        "disk_bytes": data_bytes * base["plan"]["disk_bytes"] / (BASE_ROWS * BASE_DIMENSION * 4),
        "nodes": nodes,
        "build_seconds": on_one_node("build_seconds", base["builds"]["gorgeous"]["cpu_seconds"]),
        "qps": 1e6 / query_us,
    }
