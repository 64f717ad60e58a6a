"""Incidents in which the operator gives acknowledged writes up, by promoting a replica.

The promoted replicas date from a moment at which no write was under way, so the model knows exactly
what they hold.
"""

from collections.abc import Sequence
from functools import partial

import gorgeous

from .load import NotYet
from .model import Contents, Model
from .node_incidents import await_verdicts, is_live
from .points import State, vectors_of
from .scene import Scene
from .servers import Server
from .set_aside import SetAside
from .stops import Promotion, promotion_named_in
from .workers import Mover

# Either side of the default --replace-after, so that some replicas are replaced before they return.
AWAY_SECONDS = [0, 0, 0, 2.5]

# Each point's possible states at some moment, by the name of its collection.
Past = dict[str, list[set[State | None]]]


def remember(scene: Scene) -> Past:
    return {model.name: model.possible.copy() for model in scene.workload.models}


def points_still_served(scene: Scene, model: Model) -> set[int]:
    collection = scene.cluster.client.collection(model.name)
    shards = collection.describe().shards
    down = {at.shard for at in shards if not any(each.serving for each in at.replicas)}
    if len(down) == len(shards):
        return set()
    (hits,) = collection.search(
        vectors_of([0], [0]), len(model.ids), exact=True, allow_partial=True, with_payloads=False
    )
    if {failure.shard for failure in hits.failures} != down:
        raise NotYet(f"the shards {down} of {model.name} are down, but these fail: {hits.failures}")
    return {model.indexes[id] for id in hits.ids}


def promote(scene: Scene, promotions: Sequence[Promotion], past: Past) -> dict[Model, Contents]:
    """Only the points that no other shard has may go back to the past. No worker may run.

    Returns those of them that exist for certain, as they were.
    """
    client = scene.cluster.client
    given_up: dict[Model, Contents] = {}
    for model in scene.workload.models:
        if not (own := [each for each in promotions if each.collection == model.name]):
            continue
        kept = scene.load.retry(partial(points_still_served, scene, model))
        # A point that has migrated to a promoted shard is in neither its old shard nor its new one.
        migrates = scene.load.retry(client.collection(model.name).describe).centroids > 0
        for index, states in enumerate(past[model.name]):
            if index not in kept and states != model.possible[index]:
                latest, *others = model.possible[index]
                if latest is not None and not others:
                    given_up.setdefault(model, {})[index] = latest
                model.allow(index, states | {None} if migrates else states, "a promotion")
                scene.tally["points that a promotion may have changed"] += 1
            # A replica that took a lost node's place after the snapshot is not in it at all.
            if index not in kept and any(each.allow_empty for each in own):
                model.allow(index, {None}, "the promotion of an empty replica")

    def attempt(name: str, shard: int, node: str, allow_empty: bool) -> None:
        collection = client.collection(name)
        if not any(each.serving for each in collection.describe().shards[shard].replicas):
            collection.promote(shard, node, allow_empty=allow_empty)

    for promotion in promotions:
        scene.note("shards promoted", promotion)
        scene.load.retry(partial(attempt, *promotion))
    return given_up


def verify_and_refill(scene: Scene) -> None:
    """The readers rely on every mover's point being there, in its latest version."""
    scene.workload.verify()
    for worker in scene.workload.workers:
        if isinstance(worker, Mover):
            scene.load.retry(partial(worker.upsert, worker.own))


def choose_holders(scene: Scene, least: int) -> list[Server]:
    """Returns the nodes of a random shard that has at least so many replicas, in random order."""
    shards = [shard for _, shard in scene.load.retry(lambda: list(scene.shards()))]
    shard = scene.source.choice([each for each in shards if len(each.replicas) >= least])
    holders = [scene.node_at(replica.node_address) for replica in shard.replicas]
    return scene.source.sample(holders, len(holders))


def promote_lagging_replica(scene: Scene) -> bool:
    """The nodes with a shard's latest writes stay away, and set those aside when they return."""
    lagging, *ahead = choose_holders(scene, 2)
    set_aside, past = SetAside(ahead), remember(scene)
    scene.stop_or_kill([lagging])

    def find_stranded() -> list[tuple[gorgeous.CollectionInfo, gorgeous.ShardInfo]]:
        return [
            (info, shard)
            for info, shard in scene.shards()
            if any(each.node_address == lagging.address for each in shard.replicas)
            and all(scene.node_at(at.node_address) in ahead for at in shard.replicas if at.in_sync)
        ]

    with scene.load.of(scene.workload.without_jobs()):
        scene.load.wait(0.2)
        scene.dwell()
        scene.stop_or_kill(ahead)
        scene.start([lagging])
        scene.load.until(f"{lagging.name} is live", partial(is_live, scene, lagging))
        scene.dwell()
    stranded = scene.load.retry(find_stranded)
    given_up = promote(
        scene, [Promotion(at.name, shard.shard, lagging.address) for at, shard in stranded], past
    )
    scene.load.wait(scene.source.choice(AWAY_SECONDS))
    scene.start(ahead)
    for info, shard in stranded:
        entry = f"collection {info.collection_id:016x}, shard {shard.shard},"
        for replica in shard.replicas:
            if replica.in_sync:
                set_aside.await_entry(scene, scene.node_at(replica.node_address), entry)
    if given_up and len(ahead) == 1:  # Several nodes might each have only some of the shards.
        set_aside.read_back(scene, ahead[0], given_up)
    verify_and_refill(scene)
    return bool(stranded)


def promote_old_folder(scene: Scene) -> bool:
    """A shard's only in-sync replica is rolled back, and its latest folder is gone for good."""
    node, *others = choose_holders(scene, 1)
    past, snapshot = remember(scene), scene.snapshots.take([node])
    scene.stop_or_kill(others)
    with scene.load.of(scene.workload.without_jobs()):
        scene.load.wait(0.2)
        scene.dwell()
        scene.stop_or_kill([node])
        scene.put_back([node], snapshot)
        scene.snapshots.keep([node], snapshot)
        scene.start([node, *others])
        scene.await_nodes()
        scene.dwell()
    promotions = [promotion_named_in(message) for message in await_verdicts(scene, None)]
    promote(scene, promotions, past)
    verify_and_refill(scene)
    return bool(promotions)
