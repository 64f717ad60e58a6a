"""Checks that nodes keep the data that an operator gives up."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from gorgeous import Collection, FailedPreconditionError

from .load import RECOVERY_SECONDS
from .model import Contents, Model
from .points import payload_of, vectors_of
from .scene import Scene
from .servers import Server
from .snapshots import replace_folder
from .violation import Violation


def inventories_of(node: Server) -> set[Path]:
    return set(node.data.glob("set-aside/*/contents"))


def clear_set_aside(scene: Scene) -> None:
    """Removes it, as an operator would, so that the snapshots of a long run stay small."""
    for server in scene.cluster.servers:
        for folder in server.data.glob("set-aside/*"):
            shutil.rmtree(folder)
            scene.tally[f"folders that {server.role}s set aside"] += 1


def find_points(collection: Collection, node: Server, model: Model, points: Contents) -> None:
    """Only a search works without the shards that the node lacks. Distances stand for vectors."""
    for shard in collection.describe().shards:
        with suppress(FailedPreconditionError):  # The shard serves, or the node has none of it.
            collection.promote(shard.shard, node.address)
    query = vectors_of([0], [0])
    (hits,) = collection.search(query, len(model.ids), exact=True, allow_partial=True)
    found = {hit.id: (hit.distance, hit.payload) for hit in hits}
    for index, state in points.items():
        distance = ((vectors_of([index], [state.vector]) - query) ** 2).sum()
        if (hit := found.get(model.ids[index])) != (distance, payload_of(index, state.payload)):
            raise Violation(
                f"id {model.ids[index]!r} of {model.name} was given up as {state}, but set-aside/ "
                f"has {hit}. These of its shards fail: {hits.failures}"
            )


class SetAside:
    """What the nodes set aside from now on."""

    def __init__(self, nodes: Sequence[Server]) -> None:
        self._earlier = {path for node in nodes for path in inventories_of(node)}

    def await_entry(self, scene: Scene, node: Server, entry: str) -> None:
        def is_listed() -> bool:
            return any(entry in at.read_text() for at in inventories_of(node) - self._earlier)

        scene.load.until(f"set-aside/ of {node.name} holds {entry!r}", is_listed)
        scene.note("finds in set-aside/", f"{node.name}: {entry}")

    def read_back(self, scene: Scene, node: Server, given_up: dict[Model, Contents]) -> None:
        """Starts a cluster on the first folder that the node set aside, and finds the points."""
        coordinator, copy = map(scene.cluster.spare, ["coordinator", "node"])
        replace_folder(coordinator, None)
        replace_folder(copy, min(inventories_of(node) - self._earlier).parent)
        scene.cluster.point(copy, [coordinator])
        scene.start([coordinator, copy])
        scene.adopt_without_other_nodes(coordinator)
        with scene.connect(coordinator, RECOVERY_SECONDS) as client:
            for model, points in given_up.items():
                collection = client.collection(model.name)
                scene.load.retry(partial(find_points, collection, copy, model, points))
                scene.tally["points read back from set-aside/"] += len(points)
        scene.kill([coordinator, copy])
