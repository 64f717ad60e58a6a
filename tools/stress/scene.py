"""The steps from which incidents are made, and the record of those taken. For the main thread."""

import random
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial

import gorgeous
from gorgeous import CollectionInfo, ShardInfo

from .cluster import Cluster
from .kills import Kills
from .load import RECOVERY_SECONDS, Load, NotYet
from .servers import Server
from .snapshots import Snapshot, Snapshots, replace_folder
from .workload import Workload

# How long the clients are left to meet a state that the operator could end at once.
DWELL_SECONDS = (0.1, 0.6)


def names_of(servers: Sequence[Server]) -> str:
    return ", ".join(server.name for server in servers)


class Scene:
    def __init__(
        self,
        cluster: Cluster,
        workload: Workload,
        load: Load,
        kills: Kills,
        snapshots: Snapshots,
        source: random.Random,
    ) -> None:
        self.cluster = cluster
        self.workload = workload
        self.load = load
        self.snapshots = snapshots
        self.source = source
        self._kills = kills
        self.steps: list[str] = []  # Of the incident that is under way.
        self.victims: list[Server] = []
        self.tally: Counter[str] = Counter()

    def note(self, what: str, detail: object = "") -> None:
        """Records a step that the summary counts."""
        self.tally[what] += 1
        self._record(f"[{what}] {detail}".strip())

    def chance(self, share: float) -> bool:
        return self.source.random() < share

    def dwell(self) -> None:
        self.load.wait(self.source.uniform(*DWELL_SECONDS))

    def start(self, servers: Sequence[Server]) -> None:
        for server in servers:
            self._record(f"start {server.name}")
            server.start(None)

    def kill(self, servers: Sequence[Server]) -> None:
        self._hold_down(servers)
        for server in servers:
            server.kill()
        if servers:
            self._record(f"kill {self._kills.record(list(servers))}")

    def stop(self, servers: Sequence[Server]) -> None:
        """Stops them gracefully, one by one."""
        self._hold_down(servers)
        for server in servers:
            self._record(f"stop {server.name}")
            server.ask_to_stop()
            self.load.until(f"{server.name} has stopped", server.is_dead)
            server.check_stopped_cleanly()
            if server.disk is not None:
                server.disk.keep_power()

    def stop_or_kill(self, servers: Sequence[Server]) -> None:
        graceful = self.chance(0.5) and all(server.role != "etcd" for server in servers)
        (self.stop if graceful else self.kill)(servers)

    def await_ready(self, server: Server) -> None:
        def attempt() -> None:
            if why := server.why_not_ready():
                raise NotYet(f"/readyz of {server.name} gives {why}")

        self.load.retry(attempt)

    def await_nodes(self) -> None:
        self.load.until("all nodes are live", self.all_nodes_are_live)

    def all_nodes_are_live(self) -> bool:
        return sum(node.live for node in self.cluster.client.status().nodes) == len(
            self.cluster.nodes
        )

    def node_at(self, address: str) -> Server:
        return next(node for node in self.cluster.nodes if node.address == address)

    def shards(self) -> Iterator[tuple[CollectionInfo, ShardInfo]]:
        """Those of the collections that have a model. It asks the cluster, and so may fail."""
        for model in self.workload.models:
            info = self.cluster.client.collection(model.name).describe()
            yield from ((info, shard) for shard in info.shards)

    def write_every_shard(self) -> None:
        """After this, no replica in an earlier snapshot has all acknowledged writes."""
        for writer in self.workload.spare_writers:
            self.load.retry(partial(writer.upsert, writer.own))

    def choose_snapshot(self, servers: Sequence[Server]) -> Snapshot:
        """Returns one from an earlier incident, or a new one. The cluster must be whole."""
        if self.chance(0.4) and (earlier := self.snapshots.earlier(servers)):
            self.note("snapshots from earlier incidents", earlier.name)
            return earlier
        self.dwell()
        if servers[0].role == "etcd" or self.chance(0.7):
            snapshot = self.snapshots.take(servers)
            self.note("snapshots of running servers", snapshot.name)
        else:
            self.stop(servers)
            snapshot = self.snapshots.take(servers)
            self.note("snapshots after a clean stop", snapshot.name)
            self.start(servers)
            for server in servers:
                self.await_ready(server)
            self.await_nodes()
        self.snapshots.keep(servers, snapshot)
        return snapshot

    def put_back(self, servers: Sequence[Server], snapshot: Snapshot) -> None:
        in_place = self.chance(0.5)
        where = "in place" if in_place else "as a copy"
        self._record(f"put snapshot {snapshot.name} of {names_of(servers)} back {where}")
        for server in servers:
            replace_folder(server, snapshot / server.name, in_place)

    def start_copy(self, original: Server, snapshot: Snapshot) -> Server:
        copy = self.cluster.spare(original.role)
        replace_folder(copy, snapshot / original.name)
        if original.role == "node":
            self.cluster.point(copy, self.cluster.coordinators)
        self.start([copy])
        return copy

    def connect(self, spare: Server, timeout: float) -> gorgeous.Client:
        """Returns a client of a coordinator that is not the cluster's, once that listens."""
        return self.load.retry(
            partial(
                gorgeous.connect, spare.address, api_key="", tls=False, retries=0, timeout=timeout
            )
        )

    def adopt_without_other_nodes(self, spare: Server) -> None:
        """Has a spare coordinator take the catalog of the one node that calls it."""
        with self.connect(spare, RECOVERY_SECONDS) as client:
            recover = partial(client.recover_catalog, allow_missing_nodes=True)
            self.note("catalogs recovered from one node", self.load.retry(recover))

    def _record(self, step: str) -> None:
        self.steps.append(f"{datetime.now().time()} {step}")

    def _hold_down(self, servers: Sequence[Server]) -> None:
        for server in servers:
            server.held_down = True
            self.victims.append(server)
