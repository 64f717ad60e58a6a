"""Kills, pauses, cuts off, rolls back and copies servers, and checks them against a model."""

import shutil
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from . import report
from .faults import Fault
from .network import Network, NoNamespaces, become_root_of_own_users
from .options import Options, parse_options
from .run import Run
from .violation import Violation

PROGRESS_SECONDS = 10


def stress(clusters: list[Options], folder: Path, network: Network | None) -> bool:
    start = last_progress = time.monotonic()
    runs: list[Run] = []
    history: list[Fault] = []

    def show_progress() -> None:
        nonlocal last_progress
        if time.monotonic() - last_progress >= PROGRESS_SECONDS:
            last_progress = time.monotonic()
            print(f"{len(history)} faults in {last_progress - start:.0f} s", file=sys.stderr)

    try:
        for options in clusters:
            with ExitStack() as stack:
                place = folder / ("on-etcd" if options.coordinators > 1 else "alone")
                runs.append(run := Run(options, place, network, history, stack))
                try:
                    run.run(show_progress)
                except Violation as violation:
                    when = f"after fault {len(history)}, with seed {options.seed}"
                    print(f"VIOLATION {when}: {violation}")
                    print(report.circumstances(run, history))
                    (folder / "faults").write_text("".join(f"{fault}\n" for fault in history))
                    print(f"The data and the logs are kept in {folder}")
                    return False
    finally:
        print(report.summary(runs, history, time.monotonic() - start))
    if not history:
        print("None of these kinds of fault fits this cluster", file=sys.stderr)
        return False
    print("PASSED: no acknowledged write lost, no stale answer, no duplicate, replicas equal")
    return True


def main() -> int:
    clusters = parse_options(__doc__)
    options = clusters[0]
    network = None
    if "cut" in options.kinds:
        become_root_of_own_users()
        try:
            network = Network()
        except NoNamespaces as error:
            kinds = ",".join(kind for kind in options.kinds if kind != "cut")
            print(f"{error}. To run without cuts, say --kinds {kinds}", file=sys.stderr)
            return 2
    print(f"seed {options.seed}", flush=True)
    for number in (signal.SIGTERM, signal.SIGHUP):  # So that no server is left behind.
        signal.signal(number, signal.default_int_handler)
    # In the build tree, since /tmp is often a tmpfs, which has no direct reads.
    folder = Path(tempfile.mkdtemp(prefix="stress-", dir=options.build))
    try:
        if not stress(clusters, folder, network):
            return 1
        status = 0
    except KeyboardInterrupt:
        status = 130
    shutil.rmtree(folder)
    return status


if __name__ == "__main__":
    sys.exit(main())
