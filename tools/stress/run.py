"""One cluster's run: rounds of load and faults, each followed by healing and verification."""

import random
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from .cluster import Cluster
from .faults import Fault, Faults
from .incidents import Incidents
from .load import POLL_SECONDS, Load
from .network import Network
from .options import Options
from .reader import Reader
from .scene import Scene
from .snapshots import Snapshots
from .workload import SINGLE, Workload

FAULTS_PER_ROUND = [1, 2, 3, 4]
LONGEST_GAP_SECONDS = 0.7
# A run alternates between faults that overlap and incidents, which come one at a time. A turn of
# both has this many faults, so that servers have time to reach their crash points.
FAULTS_PER_TURN = 60
INCIDENT_SHARE = 0.15
MAX_THREADS = 32


class Run:
    def __init__(
        self,
        options: Options,
        folder: Path,
        network: Network | None,
        history: list[Fault],
        stack: ExitStack,
    ) -> None:
        """Closing `stack` kills the servers, and then waits for the threads."""
        self._options = options
        pool = stack.enter_context(ThreadPoolExecutor(MAX_THREADS))
        self._source = self._stream("rounds")
        self._history = history
        self.cluster = Cluster(options, folder, network, stack)
        self.faults = Faults(self.cluster, options, self._stream("faults"), history)
        self.load = Load(pool, self.faults.poll)
        self.workload = Workload(self.cluster, options, self.load, self._stream)
        source = self._stream("incidents")
        snapshots = Snapshots(folder / "snapshots", source)
        self.scene = Scene(
            self.cluster, self.workload, self.load, self.faults.kills, snapshots, source
        )
        self._incidents = Incidents(self.scene, options, history)
        self.tally: Counter[str] = Counter()

    def run(self, on_round: Callable[[], None]) -> None:
        if not self.faults.kinds and not self._incidents.kinds:
            return
        self._set_up()
        while True:
            turn = min(FAULTS_PER_TURN, self._options.faults - len(self._history))
            end = len(self._history) + turn
            self.faults.goal = end - (round(turn * INCIDENT_SHARE) if self._incidents.kinds else 0)
            while not self.faults.are_enough():
                self._round()
                on_round()
            if self._incidents.kinds:
                self._disarm()
            while self._incidents.play_next(end):
                on_round()
            if len(self._history) >= self._options.faults:
                return

    def _stream(self, name: str) -> random.Random:
        """A random stream for each user, so that one's timing does not shift another's choices."""
        return random.Random(f"{self._options.seed} {self._options.coordinators} {name}")

    def _set_up(self) -> None:
        for server in self.cluster.servers:
            server.start(None)
        self.workload.set_up()
        for server in self.cluster.nodes:
            if self._options.ignore_syncs and server.disk is not None:
                server.disk.ignore_later_syncs()

    def _round(self) -> None:
        """Runs the workers through some faults, which may overlap, and into the recovery."""
        first = len(self._history)
        with self.load.of(self.workload.workers):
            for _ in range(self._source.choice(FAULTS_PER_ROUND)):
                self.load.wait(self._source.uniform(0, LONGEST_GAP_SECONDS))
                if not self.faults.are_enough():
                    self.faults.begin_next()
            self._await_ends()
            self.load.wait(self._source.uniform(0, LONGEST_GAP_SECONDS))
        self._count_failed_reads(first)
        self.workload.verify()

    def _await_ends(self) -> None:
        while not self.faults.are_over():
            self.load.wait(POLL_SECONDS)

    def _disarm(self) -> None:
        """A crash in the midst of an incident could take the last witness of a rollback away."""
        self.faults.disarm()
        if not self.faults.are_over():
            self._await_ends()
            self.workload.verify()

    def _count_failed_reads(self, first_fault: int) -> None:
        victims = {at for fault in self._history[first_fault:] for at in fault.victims}
        if len(victims) != 1 or not victims <= set(self.cluster.nodes):
            return
        self.tally["rounds that hit one node"] += 1
        for worker in self.workload.workers:
            if isinstance(worker, Reader) and worker.model.name != SINGLE:
                self.tally["reads failed with one node hit"] += len(worker.errors)
