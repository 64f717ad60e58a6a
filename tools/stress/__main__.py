"""Kills the servers of a cluster of its own under load, and checks it against a model."""

import argparse
import random
import shutil
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from . import report
from .run import Options, Run
from .servers import SOURCES
from .violation import Violation

PROGRESS_SECONDS = 10


def parse_options() -> Options:
    parser = argparse.ArgumentParser("tools/stress.sh", description=__doc__)
    add = parser.add_argument
    add("--kills", type=int, default=100, help="how many (100)")
    add("--seed", type=int, default=random.randrange(10**9), help="of every choice (random)")
    add("--nodes", type=int, default=2, help="each has a shard of each collection (2)")
    add("--buffer-size", default="16KiB", metavar="SIZE", help="the nodes' flag (16KiB)")
    add("--power-loss", type=float, default=0.5, metavar="SHARE", help="of the kills (0.5)")
    add("--no-jobs", dest="jobs", action="store_false", help="no imports, rebuilds or drops")
    add("--ignore-syncs", action="store_true", help="make the nodes' disks lie, so the run fails")
    add("--build", type=Path, default=SOURCES / "build", metavar="DIR", help="of the servers")
    flags = parser.parse_args()
    if flags.kills < 1 or flags.nodes < 1 or not 0 <= flags.power_loss <= 1:
        parser.error("--kills and --nodes must be at least 1, and --power-loss from 0 to 1")
    if flags.ignore_syncs and flags.power_loss == 0:
        parser.error("--ignore-syncs needs --power-loss above 0")
    flags.build = flags.build.resolve()
    needed = ["bin/gorgeous-coordinator", "bin/gorgeous-shard"]
    for name in needed + ["stress/libsync_recorder.so"] * (flags.power_loss > 0):
        if not (flags.build / name).exists():
            parser.error(f"{flags.build / name} is missing: build with -DGORGEOUS_TESTS=ON")
    # In the build tree, since /tmp is often a tmpfs, which has no direct reads.
    return Options(folder=Path(tempfile.mkdtemp(prefix="stress-", dir=flags.build)), **vars(flags))


def stress(options: Options) -> bool:
    start = last_progress = time.monotonic()

    def show_progress() -> None:
        nonlocal last_progress
        if time.monotonic() - last_progress >= PROGRESS_SECONDS:
            last_progress = time.monotonic()
            print(f"{run.faults.kills} kills in {last_progress - start:.0f} s", file=sys.stderr)

    with ExitStack() as stack:
        run = Run(options, stack)
        try:
            run.run(show_progress)
        except Violation as violation:
            print(f"VIOLATION after kill {run.faults.kills}, with seed {options.seed}: {violation}")
            print(report.circumstances(run))
            print(f"The data and the logs are kept in {options.folder}")
            return False
        finally:
            print(report.summary(run, time.monotonic() - start))
    print("PASSED: no acknowledged write lost, no deleted point back, no duplicate id")
    return True


def main() -> int:
    options = parse_options()
    print(f"seed {options.seed}", flush=True)
    for number in (signal.SIGTERM, signal.SIGHUP):  # So that no server is left behind.
        signal.signal(number, signal.default_int_handler)
    try:
        if not stress(options):
            return 1
        status = 0
    except KeyboardInterrupt:
        status = 130
    shutil.rmtree(options.folder)
    return status


if __name__ == "__main__":
    sys.exit(main())
