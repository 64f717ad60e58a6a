"""Gorgeous as applications use it, beside its peers and beside release 0.1.0."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial

from tools.benchmark.dataset import Dataset
from tools.benchmark.diskann import DiskAnn
from tools.benchmark.measuring import MEMORY_SHARE, Figures, alternate
from tools.benchmark.ours import first_release_build, new_cluster
from tools.benchmark.rabitq import RaBitQ

SMALL_MEMORY_SHARE = 0.05
SHARDS = 3
SINGLY = ("--batch", 1, "--clients", 32)
ALONE = ("--batch", 1, "--clients", 1)


def serving(data: Dataset) -> Figures:
    with ExitStack() as stack:
        diskann = stack.enter_context(closing(DiskAnn(data)))
        diskann.open_best()
        small_diskann = stack.enter_context(closing(DiskAnn(data, SMALL_MEMORY_SHARE)))
        small_diskann.open_best()
        in_memory = {kind: RaBitQ(data, kind) for kind in ("hnsw", "ivf")}
        one = stack.enter_context(new_cluster("one"))
        release = stack.enter_context(new_cluster("release", build=first_release_build()))
        several = stack.enter_context(new_cluster("several", "--nodes", SHARDS))
        small = stack.enter_context(new_cluster("small"))
        imports = {
            "one": one.load(data, MEMORY_SHARE),
            "release": release.load(data, MEMORY_SHARE),
            "several": several.load(data, MEMORY_SHARE, "--shards", SHARDS),
            "small": small.load(data, SMALL_MEMORY_SHARE),
        }
        # Sides that are compared run close together, since a machine's speed drifts.
        rounds: dict[str, Callable[[], Figures]] = {
            "release": partial(release.bench, data),
            "one": partial(one.bench, data),
            "one_singly": partial(one.bench, data, *SINGLY),
            "diskann": diskann.throughput,
            "several_singly": partial(several.bench, data, *SINGLY),
            "several": partial(several.bench, data),
            "small": partial(small.bench, data),
            "small_diskann": partial(small_diskann.throughput, 1),
            **{kind: partial(index.throughput, 1) for kind, index in in_memory.items()},
            "release_singly": partial(release.bench, data, *SINGLY),
            "release_alone": partial(release.bench, data, *ALONE, seconds=1),
            "one_alone": partial(one.bench, data, *ALONE, seconds=1),
        }
        return {
            "imports": imports,
            "memory_shares": {kind: index.memory_share for kind, index in in_memory.items()},
            "sides": alternate(rounds),
        }
