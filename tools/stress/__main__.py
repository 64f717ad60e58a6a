"""Kills, pauses and cuts off the servers of a cluster of its own, and checks it against a model."""

import shutil
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from . import report
from .network import Network, NoNamespaces, become_root_of_own_users
from .options import Options, parse_options
from .run import Run
from .violation import Violation

PROGRESS_SECONDS = 10


def stress(options: Options, folder: Path, network: Network | None) -> bool:
    start = last_progress = time.monotonic()

    def show_progress() -> None:
        nonlocal last_progress
        if time.monotonic() - last_progress >= PROGRESS_SECONDS:
            last_progress = time.monotonic()
            print(f"{len(history)} faults in {last_progress - start:.0f} s", file=sys.stderr)

    with ExitStack() as stack:
        run = Run(options, folder, network, stack)
        history = run.faults.history
        try:
            run.run(show_progress)
        except Violation as violation:
            print(f"VIOLATION after fault {len(history)}, with seed {options.seed}: {violation}")
            print(report.circumstances(run))
            (folder / "faults").write_text("".join(f"{fault}\n" for fault in history))
            print(f"The data and the logs are kept in {folder}")
            return False
        finally:
            print(report.summary(run, time.monotonic() - start))
    print("PASSED: no acknowledged write lost, no deleted point back, no duplicate, replicas equal")
    return True


def main() -> int:
    options = parse_options(__doc__)
    network = None
    if "cut" in options.kinds:
        become_root_of_own_users()
        try:
            network = Network()
        except NoNamespaces as error:
            print(f"{error}. To run without cuts, say --kinds kill,pause", file=sys.stderr)
            return 2
    print(f"seed {options.seed}", flush=True)
    for number in (signal.SIGTERM, signal.SIGHUP):  # So that no server is left behind.
        signal.signal(number, signal.default_int_handler)
    # In the build tree, since /tmp is often a tmpfs, which has no direct reads.
    folder = Path(tempfile.mkdtemp(prefix="stress-", dir=options.build))
    try:
        if not stress(options, folder, network):
            return 1
        status = 0
    except KeyboardInterrupt:
        status = 130
    shutil.rmtree(folder)
    return status


if __name__ == "__main__":
    sys.exit(main())
