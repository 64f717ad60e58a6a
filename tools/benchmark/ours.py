"""Gorgeous: as a cluster of real processes, and as a library."""

import json
import os
import shutil
import subprocess
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tools.benchmark.dataset import Dataset, cache_folder
from tools.benchmark.measuring import (
    SECONDS,
    TARGET_RECALL,
    Figures,
    proc_field,
    process_cpu_seconds,
)

BUILD = Path(os.environ.get("GORGEOUS_BUILD", "build"))
FIRST_RELEASE_COMMIT = "6aefcc4"


def json_lines(*command: object, **variables: str) -> list[Figures]:
    words = list(map(str, command))
    done = subprocess.run(words, capture_output=True, text=True, env=os.environ | variables)
    if done.returncode != 0:
        raise RuntimeError(f"{' '.join(words)} failed: {done.stderr}")
    return [json.loads(line) for line in done.stdout.splitlines()]


class Cluster:
    """One collection, with a shard on each node."""

    def __init__(
        self, folder: Path, up_flags: tuple[object, ...], command: Path, measures_recall: bool
    ) -> None:
        self.folder = folder
        self.command = command
        self.up_flags = up_flags
        self.measures_recall = measures_recall
        self.up()

    def up(self) -> None:
        (started,) = json_lines(
            self.command,
            "up",
            "--json",
            "--detach",
            "--port",
            0,
            "--data",
            self.folder,
            *self.up_flags,
            GORGEOUS_MEASURE_RECALL=str(self.measures_recall).lower(),
        )
        self.address = started["address"]
        self.pids = [process["pid"] for process in started["processes"]]

    def down(self) -> None:
        json_lines(self.command, "down", "--json", "--data", self.folder)

    def run(self, command: str, *words: object) -> list[Figures]:
        return json_lines(
            self.command,
            command,
            "vectors",
            "--json",
            "--coordinator",
            self.address,
            *words,
        )

    def metric(self, name: str) -> float:
        """One of the coordinator's that has no labels."""
        host, port = self.address.rsplit(":", 1)
        with urllib.request.urlopen(f"http://{host}:{int(port) + 1}/metrics") as page:
            lines = page.read().decode().splitlines()
        return next(float(line.split()[1]) for line in lines if line.startswith(f"{name} "))

    def memory_by_server(self, field: str = "VmRSS") -> list[int]:
        """Each server's memory in bytes, starting with the coordinator's."""
        return [proc_field(pid, "status", field) * 1024 for pid in self.pids]

    def memory_bytes(self) -> int:
        return sum(self.memory_by_server())

    def cpu_seconds_by_server(self) -> list[float]:
        """Each server's CPU time, starting with the coordinator's."""
        return [process_cpu_seconds(pid) for pid in self.pids]

    def cpu_seconds(self) -> float:
        """The CPU time of the servers, and of every command that has ended."""
        return sum(self.cpu_seconds_by_server()) + sum(os.times()[2:4])

    def load(self, data: Dataset, memory_share: float, *flags: object) -> Figures:
        start, cpu_start = time.perf_counter(), self.cpu_seconds()
        self.run("import", data.base_file, "--memory", f"{memory_share * 100:g}%", *flags)
        return {
            "seconds": time.perf_counter() - start,
            "cpu_seconds": self.cpu_seconds() - cpu_start,
        }

    def replica(self) -> Figures:
        (replica,) = self.run("describe")[0]["shards"][0]["replicas"]
        return dict(replica)

    def plan(self) -> Figures:
        replica = self.replica()
        return {**replica["memory"], "disk_bytes": replica["disk_bytes"]}

    def segment_file(self) -> Path:
        return next(self.folder.glob("node-0/segments/*.seg"))

    def bench(
        self, data: Dataset, *flags: object, recall: float = TARGET_RECALL, seconds: float = SECONDS
    ) -> Figures:
        cpu_start = self.cpu_seconds()
        (figures,) = self.run(
            "bench", *data.query_flags(), "--recall", recall, "--seconds", seconds, *flags
        )
        cpu_us = (self.cpu_seconds() - cpu_start) / figures["queries"] * 1e6
        return {**figures, "cpu_us_per_query": cpu_us}


@contextmanager
def new_cluster(
    name: str, *up_flags: object, build: Path = BUILD, measures_recall: bool = True
) -> Iterator[Cluster]:
    folder = cache_folder() / f"cluster-{name}"
    command = build / "bin/gorgeous"
    if folder.exists():  # Left by a run that was killed.
        json_lines(command, "down", "--json", "--data", folder)
        shutil.rmtree(folder)
    cluster = Cluster(folder, ("--nodes", 1, *up_flags), command, measures_recall)
    try:
        yield cluster
    finally:
        cluster.down()
        shutil.rmtree(folder)


def first_release_build() -> Path:
    """Builds release 0.1.0 from the repository's history, unless the cache has it."""
    source = cache_folder() / "release-0.1.0"
    if not source.exists():
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE_COMMIT])
        source.mkdir()
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    programs = ["gorgeous", "gorgeous-coordinator", "gorgeous-shard"]
    subprocess.run(
        [source / "tools/build.sh", "build", *programs], stdout=subprocess.DEVNULL, check=True
    )
    return source / "build"


def in_process(data: Dataset, segment: Path, *flags: object) -> Figures:
    """Builds the segment if it is missing. Returns the last setting's figures."""
    program = BUILD / "benchmark/index_bench"
    return json_lines(
        program, "--segment", segment, "--base", data.base_file, *data.query_flags(), *flags
    )[-1]
