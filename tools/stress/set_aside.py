"""Checks that nodes keep the data that an operator gives up."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from .scene import Scene
from .servers import Server


def inventories_of(node: Server) -> set[Path]:
    return set(node.data.glob("set-aside/*/contents"))


def clear_set_aside(scene: Scene) -> None:
    """Removes it, as an operator would, so that the snapshots of a long run stay small."""
    for server in scene.cluster.servers:
        for folder in server.data.glob("set-aside/*"):
            shutil.rmtree(folder)
            scene.tally[f"folders that {server.role}s set aside"] += 1


class SetAside:
    """What the nodes set aside from now on."""

    def __init__(self, nodes: Sequence[Server]) -> None:
        self._earlier = {path for node in nodes for path in inventories_of(node)}

    def await_entry(self, scene: Scene, node: Server, entry: str) -> None:
        def is_listed() -> bool:
            return any(entry in at.read_text() for at in inventories_of(node) - self._earlier)

        scene.load.until(f"set-aside/ of {node.name} holds {entry!r}", is_listed)
        scene.note("finds in set-aside/", f"{node.name}: {entry}")
