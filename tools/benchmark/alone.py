"""Experiments on Gorgeous alone."""

import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from tools.benchmark.dataset import Dataset
from tools.benchmark.measuring import MEMORY_SHARE, Figures, alternate, smallest_queue
from tools.benchmark.ours import Cluster, in_process, new_cluster
from tools.benchmark.sources import obtain

TARGETS = (0.9, 0.95, 0.99)
OVERLOAD_FACTOR = 4
OVERLOAD_SECONDS = 20
USUAL_SECONDS = 4
# More clients than the coordinator admits searches, so that some are always free to send more.
OVERLOAD_CLIENTS = 384

ONE_STAGE = "--rerank_ratio 1"
TWO_STAGES = "--rerank_ratio 0.5"
REPLICATED = "--vertices_per_block 1"
UNCACHED = f"{REPLICATED} --cache none"
# Each setting's flags for the build, on top of the paper's codes, and for the search.
ABLATION = {
    "DiskANN's layout and node cache": (
        "--layout flat --cache vertices --navigation off",
        f"{ONE_STAGE} --noprefetch",
    ),
    "Starling's layout and block search": ("--layout locality --cache none", ONE_STAGE),
    "The paper's Gorgeous": (REPLICATED, TWO_STAGES),
    "… without two-stage search": (REPLICATED, ONE_STAGE),
    "… re-ranking 0.35 of the queue": (REPLICATED, "--rerank_ratio 0.35"),
    "… re-ranking 0.7 of the queue": (REPLICATED, "--rerank_ratio 0.7"),
    "… without the graph cache": (UNCACHED, TWO_STAGES),
    "… and without prefetch": (UNCACHED, f"{TWO_STAGES} --noprefetch"),
    "… and without replicated blocks": (f"{UNCACHED} --layout locality", TWO_STAGES),
    "… and with lists and vectors separated": ("--layout separated --cache none", TWO_STAGES),
    "… and with 8 KiB blocks": (f"{UNCACHED} --block_pages 2", TWO_STAGES),
    "… and with 16 KiB blocks": (f"{UNCACHED} --block_pages 4", TWO_STAGES),
    "The paper's, with the re-rank margin": (REPLICATED, ""),
}


def at_target_recall(data: Dataset, segment: Path, flags: list[str]) -> Callable[[], Figures]:
    def run(size: int, seconds: float) -> Figures:
        return in_process(data, segment, *flags, "--queue_size", size, "--seconds", seconds)

    return partial(run, smallest_queue(lambda size: run(size, 0)["recall"], 20), 0.5)


def ablation(data: Dataset) -> Figures:
    paper_codes = f"--quantizer pq --code_bytes {data.base().shape[1] // 4} --degree 32 --nonarrow"
    settings = {
        name: (f"{paper_codes} {build}", search) for name, (build, search) in ABLATION.items()
    }
    settings["As shipped"] = ("", "")
    sides = {}
    with tempfile.TemporaryDirectory(dir=data.folder) as folder:
        for name, (build, search) in settings.items():
            segment = Path(folder) / f"segment{build.replace(' ', '')}"
            sides[name] = at_target_recall(data, segment, f"{build} {search}".split())
        return alternate(sides)


def delivered_recall(data: Dataset) -> Figures:
    with new_cluster(data.name) as cluster:
        cluster.load(data, MEMORY_SHARE)
        return {
            str(target): [
                cluster.bench(data, "--k", k, *flags, recall=target, seconds=0)["recall"]
                for k, flags in ((1, ()), (10, ()), (100, ()), (10, ("--estimate-distances",)))
            ]
            for target in TARGETS
        }


def scaling(data: Dataset) -> Figures:
    """Compares the whole set with its first 100,000 rows."""
    small = obtain(f"{data.name}-100k")
    with new_cluster("small") as first, new_cluster("whole") as second:
        builds = {
            "small": first.load(small, MEMORY_SHARE),
            "whole": second.load(data, MEMORY_SHARE),
        }
        sides = alternate(
            {"small": partial(first.bench, small), "whole": partial(second.bench, data)}
        )
    return {size: {**sides[size], "build_seconds": builds[size]["seconds"]} for size in sides}


def against(data: Dataset, other_build: Path) -> Figures:
    """Compares this build with another, such as that of an earlier commit."""
    with new_cluster("this") as this, new_cluster("other", build=other_build) as other:
        clusters = {"this": this, "other": other}
        for cluster in clusters.values():
            cluster.load(data, MEMORY_SHARE)
        return alternate({name: partial(each.bench, data) for name, each in clusters.items()})


def build_limit(data: Dataset) -> Figures:
    """An import of four times the build's memory limit."""
    limit_bytes = data.base_file.stat().st_size // 4
    with new_cluster(data.name, "--build-memory", limit_bytes) as cluster:
        empty_coordinator, empty_node = cluster.memory_by_server()
        build = cluster.load(data, MEMORY_SHARE)
        peak_coordinator, peak_node = cluster.memory_by_server("VmHWM")
        return {
            "limit_bytes": limit_bytes,
            "node_bytes": peak_node - empty_node,
            "coordinator_bytes": peak_coordinator - empty_coordinator,
            **build,
            **cluster.bench(data),
        }


def with_memory(cluster: Cluster, run: Callable[[], Figures]) -> Figures:
    """Adds the servers' highest resident memory in each half of the run."""
    samples = []
    with ThreadPoolExecutor(1) as pool:
        figures = pool.submit(run)
        while not figures.done():
            samples.append(cluster.memory_bytes())
            time.sleep(0.2)
    half = len(samples) // 2
    return {
        **figures.result(),
        "early_bytes": max(samples[:half]),
        "late_bytes": max(samples[half:]),
    }


def overload(data: Dataset) -> Figures:
    """The usual load, then several times the most that it has achieved, then the usual again."""
    usual_rates = []
    with new_cluster(data.name) as cluster:

        def usual() -> Figures:
            figures = with_memory(cluster, partial(cluster.bench, data, seconds=USUAL_SECONDS))
            usual_rates.append(figures["qps"])
            return figures

        def flood() -> Figures:
            rate = round(OVERLOAD_FACTOR * max(usual_rates))
            flags = ("--rate", rate, "--clients", OVERLOAD_CLIENTS)
            run = partial(cluster.bench, data, *flags, seconds=OVERLOAD_SECONDS)
            return with_memory(cluster, run)

        cluster.load(data, MEMORY_SHARE)
        return alternate({"Before": usual, "Overloaded": flood, "After": usual})
