"""A cluster whose one node runs in a Docker container with a cap on its memory."""

import json
import os
import shutil
import subprocess
import tarfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

from tools.benchmark.dataset import cache_folder
from tools.benchmark.ours import BUILD, Cluster

START_SECONDS = 300


def docker(*words: object, given: bytes | None = None) -> str:
    return subprocess.check_output(["docker", *map(str, words)], input=given).decode().strip()


def make_empty_image() -> str:
    """The container gets the host's /usr, so that it runs the very programs that are measured."""
    archive = BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        for link in (Path("/lib"), Path("/lib64")):
            if link.is_symlink():
                tar.add(link)
    return docker("import", "-", given=archive.getvalue())


class CappedCluster(Cluster):
    """The cap covers the page cache too, and the node has no swap."""

    def __init__(
        self, folder: Path, image: str, cap_bytes: int, node_flags: tuple[object, ...]
    ) -> None:
        self.image = image
        self.cap_bytes = cap_bytes
        self.container = ""
        self.coordinator: subprocess.Popen[bytes] | None = None
        self.folder = folder
        self.command = BUILD.resolve() / "bin/gorgeous"
        self.up_flags = node_flags

    def up(self) -> None:
        programs = self.command.parent
        own, node = self.folder / "coordinator", self.folder / "node-0"
        node.mkdir(parents=True, exist_ok=True)
        (own / "address").unlink(missing_ok=True)
        with (self.folder / "coordinator.log").open("a") as log:
            self.coordinator = subprocess.Popen(
                [programs / "gorgeous-coordinator", "--data", own, "--port", "0"], stderr=log
            )
        give_up = time.monotonic() + START_SECONDS
        while not (own / "address").exists():
            self.pause(give_up)
        self.address = (own / "address").read_text().strip()
        self.container = docker(
            *("run", "--detach", "--network=host", f"--user={os.getuid()}"),
            *(f"--memory={self.cap_bytes}", f"--memory-swap={self.cap_bytes}"),
            "--security-opt=seccomp=docker/seccomp.json",
            *(f"--volume={path}:{path}:ro" for path in ("/usr", "/etc/ld.so.cache", programs)),
            f"--volume={node}:{node}",
            *(self.image, programs / "gorgeous-shard", "--data", node, "--port", 0),
            *("--coordinator", self.address, *self.up_flags),
        )
        self.pids = [self.coordinator.pid, self.state()["Pid"]]
        while not self.has_live_node():
            self.pause(give_up)

    @staticmethod
    def pause(give_up: float) -> None:
        if time.monotonic() > give_up:
            raise RuntimeError(f"the cluster has not started in {START_SECONDS} s")
        time.sleep(0.1)

    def state(self) -> dict[str, int]:
        return dict(json.loads(docker("inspect", self.container))[0]["State"])

    def has_live_node(self) -> bool:
        if not self.state()["Running"]:
            raise RuntimeError(f"the node has ended: {self.state()}")
        status = subprocess.run(
            [self.command, "status", "--json", "--coordinator", self.address], capture_output=True
        )
        return any(node["live"] for node in json.loads(status.stdout or "{}").get("nodes", []))

    def down(self) -> None:
        was_killed = False
        if self.container:
            docker("stop", "--time", 60, self.container)
            was_killed = bool(self.state()["OOMKilled"])
            docker("rm", self.container)
            self.container = ""
        if self.coordinator:
            self.coordinator.terminate()
            self.coordinator.wait()
        if was_killed:
            raise RuntimeError("the node was killed for passing its memory cap")


@contextmanager
def capped_cluster(name: str, cap_bytes: int, *node_flags: object) -> Iterator[CappedCluster]:
    folder = cache_folder().resolve() / f"cluster-{name}"
    shutil.rmtree(folder, ignore_errors=True)
    cluster = CappedCluster(folder, make_empty_image(), cap_bytes, node_flags)
    try:
        cluster.up()
        yield cluster
    finally:
        cluster.down()
        docker("rmi", cluster.image)
        shutil.rmtree(folder)
