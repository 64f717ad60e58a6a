"""Incidents in which a copy of the coordinator runs beside the original, and is sent calls."""

from contextlib import suppress
from functools import partial
from threading import Event

import gorgeous

from .catalog_incidents import LOST_ERRORS, OUTDATED_ERRORS, await_outdated, recover_catalog
from .points import payload_of, vectors_of
from .reader import Reader
from .scene import Scene
from .servers import Server
from .violation import Violation
from .workers import Worker, Writer

# Either side of the 3 s for which a coordinator that has started waits for its nodes.
COPY_SECONDS = [0.5, 1.5, 3.5]
CALL_SECONDS = 1.0
POINTS_PER_WRITE = 8


class StrayWriter(Worker):
    """Upserts and deletes a collection's spare points through the copy.

    Unless `may_apply`, each write must fail, and must change nothing in the cluster.
    """

    def __init__(self, spare: Writer, copy: gorgeous.Client, may_apply: bool) -> None:
        super().__init__(spare.cluster, spare.source)
        self._spare = spare
        self._collection = copy.collection(spare.model.name)
        self._may_apply = may_apply

    def step(self, stop: Event) -> None:
        model = self._spare.model
        indexes = self.source.sample(self._spare.own, self.source.choice([1, POINTS_PER_WRITE]))
        ids = [model.ids[index] for index in indexes]
        state = self.source.choice([None, self._spare.new_state()])
        for index in indexes if self._may_apply else []:
            model.allow(index, {state}, "a write through the copy of the coordinator")
        if state is None:
            self._collection.delete(ids)
        else:
            vectors = vectors_of(indexes, [state.vector] * len(indexes))
            self._collection.upsert(ids, vectors, [payload_of(at, state.payload) for at in indexes])
        if not self._may_apply:
            raise Violation(f"a copy of the coordinator acknowledged a write to {model.name}")
        stop.wait(0.02)


def held_by_one(copy: gorgeous.Client, name: str, node: Server) -> bool:
    """Whether the node has the only in-sync replica of some shard, by the copy's catalog."""
    return any(
        [each.node_address for each in shard.replicas if each.in_sync] == [node.address]
        for shard in copy.collection(name).describe().shards
    )


def call_copy(scene: Scene, server: Server, follower: Server | None) -> None:
    """Writes and reads through the copy for a while, and then stops it.

    With a `follower`, the copy is first told to go on with only that node.
    """
    if follower is not None:
        scene.adopt_without_other_nodes(server)
    with scene.connect(server, CALL_SECONDS) as copy:
        workers: list[Worker] = []
        for spare in scene.workload.spare_writers:
            may_apply = follower is not None and scene.load.retry(
                partial(held_by_one, copy, spare.model.name, follower)
            )
            workers.append(StrayWriter(spare, copy, may_apply))
        for worker in scene.workload.workers:
            if isinstance(worker, Reader):
                workers.append(reader := Reader(scene.cluster, scene.source, worker.mover))
                reader.client = copy
        with scene.load.of(workers, LOST_ERRORS):
            scene.load.wait(scene.source.choice(COPY_SECONDS))
            if follower is None:  # A follower would rightly obey.
                with suppress(gorgeous.GorgeousError):
                    copy.collection(scene.source.choice(scene.workload.models).name).drop()
                scene.dwell()
            scene.stop_or_kill([server])
        scene.tally["calls that a copy failed"] += sum(len(each.errors) for each in workers)


def copy_coordinator(scene: Scene) -> bool:
    """No node is pointed at the copy."""
    (original,) = scene.cluster.coordinators
    with scene.load.of(scene.workload.workers):
        snapshot = scene.choose_snapshot([original])
        scene.write_every_shard()
        call_copy(scene, scene.start_copy(original, snapshot), None)
    return True


def copy_coordinator_with_node(scene: Scene) -> bool:
    """One node is pointed at the copy, and later back at the original."""
    cluster = scene.cluster
    (original,) = cluster.coordinators
    node, sound = scene.source.sample(cluster.nodes, 2)
    diverges = scene.chance(0.5)
    # A job could give the original shards that are newer than all that the node and the copy know.
    with scene.load.of(scene.workload.without_jobs(), OUTDATED_ERRORS):
        snapshot = scene.choose_snapshot([original])
        scene.write_every_shard()
        scene.stop_or_kill([node])
        if scene.chance(0.5):  # Then the node knows no better than the copy.
            snapshot = scene.snapshots.take([original])
            scene.snapshots.keep([original], snapshot)
        copy = scene.start_copy(original, snapshot)
        cluster.point(node, [copy])
        scene.start([node])
        call_copy(scene, copy, node if diverges else None)

        scene.stop_or_kill([node])
        cluster.point(node, [original])
        scene.start([node])
        if diverges:
            await_outdated(scene, [])
            recover_catalog(scene, sound.address)
        scene.await_ready(node)
    return True
