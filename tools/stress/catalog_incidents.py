"""Incidents in which the catalog is rolled back or lost, in the coordinator's folder or in etcd.

Only the nodes can show that a catalog is old, so all but one of them stay up.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import gorgeous

from .load import NotYet
from .placement import Operator
from .scene import Scene
from .servers import Server
from .set_aside import SetAside
from .snapshots import Snapshot, replace_folder
from .violation import Violation
from .workers import Errors

OUTDATED_ERRORS: Errors = (gorgeous.FailedPreconditionError,)
# Until the first node calls, a coordinator cannot tell a lost catalog from a new cluster's.
LOST_ERRORS: Errors = (*OUTDATED_ERRORS, gorgeous.NotFoundError)
ALIAS = "changed"


def holders_of_catalog(scene: Scene) -> list[Server]:
    return scene.cluster.etcd or scene.cluster.coordinators


def change_catalog(scene: Scene) -> None:
    """After this, the nodes have a later catalog than any earlier snapshot."""
    for model in scene.workload.models[:2]:
        scene.load.retry(partial(scene.cluster.client.set_alias, ALIAS, model.name))


def snapshot_in_job(scene: Scene) -> Snapshot:
    """Returns a snapshot from the middle of an import or a rebuild that has since succeeded."""
    client, holders = scene.cluster.client, holders_of_catalog(scene)
    writer = scene.source.choice(scene.workload.spare_writers)
    imports = scene.chance(0.5)

    def attempt() -> Snapshot:
        if imports:
            state = writer.new_state()
            for index in writer.own:
                writer.model.allow(index, {state}, f"import of version {state.vector}")
            job = writer.start_import(writer.own, state)
        else:
            job = writer.collection.rebuild(wait=False)
        taken_at_ms = time.time() * 1000
        snapshot = scene.snapshots.take(holders)
        scene.snapshots.keep(holders, snapshot)
        job = client.wait_for_job(job.id)
        if imports:
            for index in writer.own:
                writer.model.possible[index] = {state}
        if (job.ended_at_ms or 0) <= taken_at_ms:
            raise NotYet("no snapshot fell into a job")
        return snapshot

    snapshot = scene.load.retry(attempt, (gorgeous.FailedPreconditionError,))
    scene.note(f"snapshots during {'an import' if imports else 'a rebuild'}", snapshot.name)
    return snapshot


def take_catalog_down(scene: Scene) -> list[Server]:
    """Returns the servers that are down. On etcd the coordinators often run on."""
    cluster = scene.cluster
    down = holders_of_catalog(scene)
    if cluster.etcd and scene.chance(0.3):
        down = [*down, *cluster.coordinators]
    scene.stop_or_kill(down)
    return down


def recover_catalog(scene: Scene, from_node: str | None = None) -> None:
    """Only a choice by `from_node` may make any node give its data up."""
    client = scene.cluster.client
    set_aside = SetAside(scene.cluster.nodes)
    # It is refused until every node has called.
    recovery = scene.load.retry(
        partial(client.recover_catalog, from_node=from_node), (gorgeous.FailedPreconditionError,)
    )
    scene.note("catalogs recovered" + " with --from" * bool(from_node), recovery)
    if recovery.set_aside_node_ids and from_node is None:
        raise Violation(f"no node has followed another catalog, but the outcome is {recovery}")
    scene.await_nodes()
    for node in scene.load.retry(client.status).nodes:
        if node.node_id in recovery.set_aside_node_ids:
            set_aside.await_entry(scene, scene.node_at(node.address), "catalog: ")


def await_outdated(scene: Scene, away: Sequence[Server]) -> None:
    """Waits until the coordinator has found out, and then starts the nodes that are away."""
    client = scene.cluster.client
    scene.load.until(
        "the catalog is known to be outdated", lambda: client.status().catalog_outdated
    )

    def attempt() -> None:
        with suppress(gorgeous.FailedPreconditionError):
            recovery = client.recover_catalog()
            raise Violation(f"a node that may know better is away, but the outcome is {recovery}")

    if away:
        scene.note("recoveries refused for a missing node")
        scene.load.retry(attempt)
        scene.start(away)


def roll_back_catalog(scene: Scene, into_job: bool) -> bool:
    cluster, holders = scene.cluster, holders_of_catalog(scene)
    # Moves and reshards would keep the collection too busy for the job.
    workers = [at for at in scene.workload.workers if not (into_job and isinstance(at, Operator))]
    with scene.load.of(workers, OUTDATED_ERRORS):
        snapshot = snapshot_in_job(scene) if into_job else scene.choose_snapshot(holders)
        change_catalog(scene)
        scene.dwell()
        down = take_catalog_down(scene)
        away = []
        if len(cluster.nodes) > 1 and scene.chance(0.3):
            scene.kill(away := [scene.source.choice(cluster.nodes)])
        latest = scene.snapshots.take(holders) if scene.chance(0.3) else None
        scene.put_back(holders, snapshot)
        scene.start(down)
        await_outdated(scene, away)
        if latest is not None:
            scene.dwell()
            down = take_catalog_down(scene)
            scene.put_back(holders, latest)
            scene.snapshots.discard(latest)
            scene.start(down)
            scene.note("latest folders put back")
            scene.await_nodes()
        else:
            recover_catalog(scene)
        scene.dwell()
    return True


def lose_catalog(scene: Scene) -> bool:
    with scene.load.of(scene.workload.workers, LOST_ERRORS):
        scene.dwell()
        down = take_catalog_down(scene)
        for server in holders_of_catalog(scene):
            replace_folder(server, None)
        scene.start(down)
        recover_catalog(scene)
        scene.dwell()
    return True
