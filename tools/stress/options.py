"""The tool's flags."""

import argparse
import random
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

from .servers import SOURCES

KINDS = ("kill", "pause", "cut", "rollback", "copy", "promote", "restart", "etcd")
# The share of the faults that a cluster on etcd takes, in a run that has both kinds of cluster.
ETCD_SHARE = 0.1
MAX_NODES = 64
MAX_REPLICAS = 8


@dataclass(frozen=True)
class Options:
    build: Path
    seed: int
    faults: int
    kinds: list[str]
    nodes: int
    replicas: int
    coordinators: int
    buffer_size: str
    replace_after: str
    power_loss: float
    jobs: bool
    ignore_syncs: bool


def parse_options(description: str | None) -> list[Options]:
    """Returns options for each cluster to run in turn. `faults` includes those of earlier ones."""
    parser = argparse.ArgumentParser("tools/stress.sh", description=description)
    add = parser.add_argument
    add("--faults", type=int, default=100, metavar="N", help="at least so many (100)")
    add("--kinds", type=lambda text: text.split(","), default=KINDS, help=f"({','.join(KINDS)})")
    add("--seed", type=int, default=random.randrange(10**9), help="of every choice (random)")
    add("--nodes", type=int, default=3, metavar="N", help="(3)")
    add("--replicas", type=int, default=2, metavar="N", help="of each shard (2)")
    add("--coordinators", type=int, choices=[1, 2, 3], help="more than 1 use etcd (1, and then 2)")
    add("--buffer-size", default="16KiB", metavar="SIZE", help="the nodes' flag (16KiB)")
    add("--replace-after", default="2s", metavar="TIME", help="the coordinators' flag (2s)")
    add("--power-loss", type=float, default=0.5, metavar="SHARE", help="of the kills (0.5)")
    add("--no-jobs", dest="jobs", action="store_false", help="only writes and reads of points")
    add("--ignore-syncs", action="store_true", help="make the nodes' disks lie, so the run fails")
    add("--build", type=Path, default=SOURCES / "build", metavar="DIR", help="of the servers")
    flags = parser.parse_args()
    if flags.faults < 1 or not 0 <= flags.power_loss <= 1:
        parser.error("--faults must be at least 1, and --power-loss from 0 to 1")
    if not set(flags.kinds) <= set(KINDS):
        parser.error(f"--kinds takes some of {','.join(KINDS)}")
    if not 1 <= flags.nodes <= MAX_NODES:
        parser.error(f"--nodes must be from 1 to {MAX_NODES}")
    if not 1 <= flags.replicas <= min(flags.nodes, MAX_REPLICAS):
        parser.error(f"--replicas must be from 1 to --nodes, and at most {MAX_REPLICAS}")
    if flags.ignore_syncs and flags.power_loss == 0:
        parser.error("--ignore-syncs needs --power-loss above 0")
    counts = [flags.coordinators] if flags.coordinators else [1, 2][: 1 + ("etcd" in flags.kinds)]
    if max(counts) > 1 and shutil.which("etcd") is None:
        parser.error("the etcd program is missing: install etcd-server, or say --coordinators 1")
    flags.build = flags.build.resolve()
    needed = ["bin/gorgeous-coordinator", "bin/gorgeous-shard"]
    for name in needed + ["stress/libsync_recorder.so"] * (flags.power_loss > 0):
        if not (flags.build / name).exists():
            parser.error(f"{flags.build / name} is missing: build with -DGORGEOUS_TESTS=ON")
    *earlier, last = (Options(**vars(flags) | {"coordinators": count}) for count in counts)
    return [*(replace(at, faults=round(at.faults * (1 - ETCD_SHARE))) for at in earlier), last]
