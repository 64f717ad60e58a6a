"""The client that changes where points live: moves, drains, rebalances and reshards."""

import random
from threading import Event
from typing import Any

import gorgeous
from gorgeous import Job
from gorgeous.models import Partitioning

from .choices import shuffled_cycle
from .cluster import Cluster
from .jobs import JobWorker
from .options import MAX_REPLICAS
from .violation import Violation
from .workers import TRANSIENT_ERRORS

# "replicas" is a reshard that changes only their number.
KINDS = ["move", "move", "move", "reshard", "reshard", "replicas", "drain", "rebalance"]
CANCELLED_SHARE = 0.2
MOST_SHARDS = 5
# A collection may be busy with an import, so a refused job is asked for again.
TRIES = 20

# A collection's shards, replicas and partitioning.
Shape = tuple[int, int, Partitioning]


def shape_of(collection: gorgeous.Collection) -> Shape:
    config = collection.describe().config
    return config.shards, config.replicas, config.partitioning


class Operator(JobWorker):
    """Runs one job at a time. Only a move may fail, when one of its nodes counts as dead."""

    # The cluster forgets a drained node that stays away, until it is back.
    EXPECTED_ERRORS = (*JobWorker.EXPECTED_ERRORS, gorgeous.NotFoundError)

    def __init__(self, cluster: Cluster, source: random.Random, shapes: dict[str, Shape]) -> None:
        super().__init__(cluster, source)
        self._first_shapes = shapes
        self._may_have = {name: {shape} for name, shape in shapes.items()}
        self._kinds = shuffled_cycle(KINDS, source)
        self._kind, self._tries = "", 0
        self._job: Job | None = None
        self._cancelled = False
        self._shapes_by_state: dict[str, set[Shape]] = {}
        self.ended: list[Job] = []

    def step(self, stop: Event) -> None:
        if self._job is None:
            if stop.wait(self.source.uniform(0, 0.05)):
                return
            self._job, self._cancelled = self._start(), False
            if self._job is None:
                return
            if self.source.random() < CANCELLED_SHARE:
                stop.wait(self.source.uniform(0, 0.2))
                self._cancelled = True
                self.client.cancel_job(self._job.id)
        self._note(self.follow(self._job, stop))

    def verify(self) -> None:
        """Checks the outcome of the last job. Call it only while no job runs."""
        if self._job is not None:
            self._note(self.follow(self.client.get_job(self._job.id), Event()))
        for name, shapes in self._may_have.items():
            if (shape := shape_of(self.client.collection(name))) not in shapes:
                raise Violation(f"the reshards of {name} left {shape}, not one of {shapes}")
            self._may_have[name] = {shape}

    def _start(self) -> Job | None:
        # A job whose reply was lost may be running. Beside a drain, a reshard could lack nodes for
        # good.
        if any(job.state == "running" and job.kind in KINDS for job in self.client.list_jobs()):
            return None
        if self._tries == 0:
            self._kind, self._tries = next(self._kinds), TRIES
        self._tries -= 1
        if not (nodes := self.client.status().nodes):  # The catalog is lost.
            return None
        for node in nodes:
            if node.drained:
                self.client.undrain(node.node_id)
        ids = [node.node_id for node in nodes]
        name = self.source.choice([*self._may_have])
        job: Job | None
        if self._kind == "move":
            job = self._move(name, ids)
        elif self._kind == "reshard":
            job = self._reshard(name)
        elif self._kind == "replicas":
            job = self._change_replicas(name)
        elif self._kind == "drain":
            job = self.client.drain(self.source.choice(ids), wait=False)
        else:
            job = self.client.rebalance(wait=False)
        self._tries = 0
        return job

    def _move(self, name: str, nodes: list[str]) -> Job | None:
        collection = self.client.collection(name)
        shard = self.source.choice(collection.describe().shards)
        holders = [replica.node_id for replica in shard.replicas]
        if not (others := [node for node in nodes if node not in holders]):
            return None
        to_node, from_node = self.source.choice(others), self.source.choice(holders)
        return collection.move(shard.shard, to_node=to_node, from_node=from_node, wait=False)

    def _reshard(self, name: str) -> Job:
        _, replicas, partitioning = self._first_shapes[name]
        shards = self.source.randint(1, MOST_SHARDS)
        if replicas < min(len(self.cluster.nodes), MAX_REPLICAS) and self.source.random() < 0.2:
            replicas += 1
        if partitioning == "hash" and self.source.random() < 0.25:
            partitioning = "similarity"
        settings = {"shards": shards, "replicas": replicas, "partitioning": partitioning}
        return self._start_reshard(name, {(shards, replicas, partitioning)}, **settings)

    def _change_replicas(self, name: str) -> Job:
        """Adds a replica, or takes away one that was added."""
        _, replicas, _ = self._first_shapes[name]
        if all(now == replicas for _, now, _ in self._may_have[name]):
            replicas = min(replicas + 1, len(self.cluster.nodes), MAX_REPLICAS)
        shapes = {(shards, replicas, scheme) for shards, _, scheme in self._may_have[name]}
        return self._start_reshard(name, shapes, replicas=replicas)

    def _start_reshard(self, name: str, shapes: set[Shape], **settings: Any) -> Job:
        before = self._may_have[name]
        self._shapes_by_state = {"succeeded": shapes, "cancelled": before}
        try:
            return self.client.collection(name).reshard(**settings, wait=False)
        except TRANSIENT_ERRORS:
            self._may_have[name] = before | shapes
            raise

    def _note(self, job: Job) -> None:
        if job.state == "running":
            return
        self._job = None
        self.ended.append(job)
        if job.state != "succeeded":
            gave_up = job.kind == "move" and "stayed away" in (job.error_message or "")
            if not (self._cancelled if job.state == "cancelled" else gave_up):
                raise Violation(f"this job should have gone on: {job}")
            self.done[f"{job.kind}s {job.state}"] += 1
        if job.kind == "reshard":
            self._may_have[job.collection] = self._shapes_by_state[job.state]
