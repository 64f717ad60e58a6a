"""Incidents in which a node runs on an old copy of its folder, or the nodes restart in turn.

No system can notice a rollback if all that knew better is gone. That is so when a shard's only
in-sync replica goes back, and the coordinator is killed before it has recorded a later watermark.
So these incidents kill the coordinator only when it has had to record one. For a like reason they
move no replicas: if a shard's only copy came to lie in the old folder, each of the two folders
would have writes that the other lacks.
"""

from collections.abc import Sequence
from functools import partial

import gorgeous

from .catalog_incidents import OUTDATED_ERRORS, await_outdated, change_catalog, recover_catalog
from .load import NotYet
from .placement import Operator
from .scene import Scene
from .servers import Server
from .snapshots import Snapshot
from .stops import stop_for_old_folder
from .violation import Violation
from .workers import Worker

RIVAL_REFUSAL = "another process already serves"


def workers_that_move_nothing(scene: Scene) -> Sequence[Worker]:
    if scene.cluster.replicas == 1:  # A new collection could have its only copy in the old folder.
        return scene.workload.without_jobs()
    return [each for each in scene.workload.workers if not isinstance(each, Operator)]


def await_verdicts(scene: Scene, stale: Server | None) -> list[str]:
    """Waits until each shard is served, or stopped for an old folder. Returns the stops' messages.

    `stale` is known to lack writes to every shard, so that it cannot be the only one to serve.
    """

    def attempt() -> list[str]:
        if not scene.all_nodes_are_live():
            raise NotYet("not all nodes are live")
        messages = []
        for info, shard in scene.shards():
            serving = {each.node_address for each in shard.replicas if each.serving}
            if serving - {stale and stale.address}:
                continue
            if (message := stop_for_old_folder(shard)) is None:
                raise NotYet(f"a node has an old folder, and {info.name} has {shard}")
            messages.append(message)
        return messages

    messages = scene.load.retry(attempt)
    for message in messages:
        scene.note("shards stopped for an old folder", message)
    return messages


def restart_coordinators(scene: Scene) -> None:
    scene.stop(scene.cluster.coordinators)
    scene.start(scene.cluster.coordinators)


def record_watermarks(scene: Scene) -> None:
    """Makes the catalog show that earlier snapshots lack writes to the shards of one replica."""
    if scene.chance(0.5):
        restart_coordinators(scene)
        scene.await_nodes()
        return

    def rebuild(name: str) -> None:
        scene.cluster.client.collection(name).rebuild()

    shards = scene.load.retry(lambda: list(scene.shards()))
    for name in sorted({info.name for info, shard in shards if len(shard.replicas) == 1}):
        scene.load.retry(partial(rebuild, name), (gorgeous.FailedPreconditionError,))


def roll_back_node(scene: Scene) -> bool:
    cluster, source = scene.cluster, scene.source
    node = source.choice(cluster.nodes)
    peers = [each for each in cluster.nodes if each is not node]
    others = source.choice(["up", "up", "down before", "down with it"]) if peers else "up"
    coordinator = source.choice(["up", "up", "stopped", "killed with it", "killed afterwards"])
    with scene.load.of(workers_that_move_nothing(scene)):
        snapshot = scene.choose_snapshot([node])
        scene.write_every_shard()
        if coordinator == "killed with it":
            record_watermarks(scene)
        scene.note(f"rollbacks with the coordinator {coordinator}")
        scene.note(f"rollbacks with other nodes {others}")
        away = []
        if others == "down before":  # So that the node is the only one in sync for some shards.
            scene.stop_or_kill(away := [source.choice(peers)])
        scene.dwell()
        victims = [node]
        if others == "down with it":
            victims += (away := peers)
        if coordinator == "killed with it":
            scene.kill([*victims, *cluster.coordinators])
        else:
            scene.stop_or_kill(victims)
        if coordinator == "stopped":
            scene.stop(cluster.coordinators)

        latest = scene.snapshots.take([node])
        scene.put_back([node], snapshot)
        scene.start([node, *(each for each in cluster.coordinators if each.is_dead())])
        if away:
            scene.load.until(f"{node.name} is live", partial(is_live, scene, node))
            scene.dwell()
            scene.start(away)
        stopped = await_verdicts(scene, node)
        if coordinator == "killed afterwards":  # It must not forget what it has found out.
            scene.kill(cluster.coordinators)
            scene.start(cluster.coordinators)
            stopped = await_verdicts(scene, node)
        scene.dwell()
        if stopped:
            return_to_latest(scene, node, latest)
        scene.snapshots.discard(latest)
    return True


def roll_back_machine(scene: Scene) -> bool:
    """The coordinator and a node go back to the same moment, so that they agree with each other."""
    node = scene.source.choice(scene.cluster.nodes)
    machine = [*scene.cluster.coordinators, node]
    with scene.load.of(workers_that_move_nothing(scene), OUTDATED_ERRORS):
        snapshot = scene.choose_snapshot(machine)
        scene.write_every_shard()
        record_watermarks(scene)
        change_catalog(scene)
        scene.dwell()
        scene.stop_or_kill(machine)
        latest = scene.snapshots.take([node])
        scene.put_back(machine, snapshot)
        scene.start(machine)
        await_outdated(scene, [])
        recover_catalog(scene)
        if await_verdicts(scene, node):
            scene.dwell()
            return_to_latest(scene, node, latest)
        scene.snapshots.discard(latest)
    return True


def return_to_latest(scene: Scene, node: Server, latest: Snapshot) -> None:
    scene.stop_or_kill([node])
    scene.put_back([node], latest)
    scene.start([node])
    scene.note("latest folders put back")
    scene.await_ready(node)


def is_live(scene: Scene, node: Server) -> bool:
    return any(at.live and at.address == node.address for at in scene.cluster.client.status().nodes)


def await_refusal(scene: Scene, second: Server) -> None:
    def attempt() -> None:
        if not (why := second.why_not_ready()):
            raise Violation(f"{second.name} is ready, beside another process with its id")
        if RIVAL_REFUSAL not in why:
            raise NotYet(f"{second.name} should be refused, but its /readyz gives {why}")

    scene.load.retry(attempt)


def copy_node_beside(scene: Scene) -> bool:
    """The copy comes second, and is refused."""
    node = scene.source.choice(scene.cluster.nodes)
    with scene.load.of(workers_that_move_nothing(scene)):
        snapshot = scene.choose_snapshot([node])
        scene.write_every_shard()
        copy = scene.start_copy(node, snapshot)
        await_refusal(scene, copy)
        if scene.chance(0.5):  # Then the two race to join.
            restart_coordinators(scene)
            scene.await_nodes()
        scene.dwell()
        scene.stop_or_kill([copy])
        scene.await_ready(node)
    return True


def copy_node_instead(scene: Scene, original_returns: bool) -> bool:
    """The copy joins while the original is down, which is refused if it returns meanwhile."""
    node = scene.source.choice(scene.cluster.nodes)
    with scene.load.of(workers_that_move_nothing(scene)):
        snapshot = scene.choose_snapshot([node])
        scene.write_every_shard()
        scene.stop_or_kill([node])
        copy = scene.start_copy(node, snapshot)
        scene.load.until(f"{copy.name} is live", partial(is_live, scene, copy))
        if original_returns:
            scene.start([node])
            await_refusal(scene, node)
        await_verdicts(scene, copy)
        scene.dwell()
        scene.stop_or_kill([copy])
        if not original_returns:
            scene.start([node])
        scene.await_ready(node)
    return True


def restart_nodes_in_turn(scene: Scene) -> bool:
    """No call may fail on a collection that has several replicas. A restart fails an import."""
    shards = scene.load.retry(lambda: list(scene.shards()))
    replicated = {info.name for info, _ in shards if info.config.replicas > 1}
    workers = scene.workload.without_jobs()
    with scene.load.of(workers):
        for node in scene.source.sample(scene.cluster.nodes, len(scene.cluster.nodes)):
            scene.stop([node])
            scene.load.wait(scene.source.choice([0, 0.2]))
            scene.start([node])
            scene.await_ready(node)
    for worker in workers:
        # The small buffers can hold writers back on a busy machine, with or without a restart.
        errors = [each for each in worker.errors if not isinstance(each, gorgeous.OverloadedError)]
        if errors and worker.model.name in replicated:
            raise Violation(
                f"in a rolling restart, a call on {worker.model.name} gave {errors[0]!r}"
            )
    return True
