"""Chooses and plays *incidents*: the faults of several steps, most of which need an operator."""

import time
from collections.abc import Callable
from functools import partial

from .catalog_incidents import lose_catalog, roll_back_catalog
from .choices import shuffled_cycle
from .faults import Fault, missing_kinds
from .node_incidents import (
    copy_node_beside,
    copy_node_instead,
    restart_nodes_in_turn,
    roll_back_machine,
    roll_back_node,
)
from .options import Options
from .promotions import promote_lagging_replica, promote_old_folder
from .scene import Scene
from .second_coordinator import copy_coordinator, copy_coordinator_with_node
from .set_aside import clear_set_aside

# Finds a cluster that is whole, and leaves one that heals. Returns whether the fault came about.
Script = Callable[[Scene], bool]


def deck_for(options: Options) -> list[tuple[str, Script]]:
    """The incidents that the cluster allows. Those with many variants are in it several times."""
    on_etcd, replicated = options.coordinators > 1, options.replicas > 1
    alone_with_peers = not on_etcd and options.nodes > 1
    group, holder = ("etcd", "etcd") if on_etcd else ("rollback", "coordinator")
    table: list[tuple[str, str, int, Script]] = [
        ("rollback", "node rollback", 5, roll_back_node),
        ("rollback", "node and coordinator rollback", alone_with_peers, roll_back_machine),
        (group, f"{holder} rollback", 2, partial(roll_back_catalog, into_job=False)),
        (
            group,
            f"{holder} rollback into a job",
            1 + on_etcd,
            partial(roll_back_catalog, into_job=True),
        ),
        (group, f"{holder} data lost", 1 + on_etcd, lose_catalog),
        ("copy", "node copy after the original", 1, copy_node_beside),
        (
            "copy",
            "node copy before the original",
            1,
            partial(copy_node_instead, original_returns=True),
        ),
        (
            "copy",
            "node copy for the original",
            1,
            partial(copy_node_instead, original_returns=False),
        ),
        ("copy", "coordinator copy", not on_etcd, copy_coordinator),
        (
            "copy",
            "coordinator copy with a node",
            alone_with_peers,
            copy_coordinator_with_node,
        ),
        ("promote", "promotion of a lagging replica", replicated, promote_lagging_replica),
        ("promote", "promotion of an old folder", 1, promote_old_folder),
        ("restart", "rolling restart", replicated, restart_nodes_in_turn),
    ]
    wanted = [row[1:] for row in table if row[0] in options.kinds]
    return [(kind, script) for kind, times, script in wanted for _ in range(times)]


class Incidents:
    def __init__(self, scene: Scene, options: Options, history: list[Fault]) -> None:
        self._scene = scene
        self._history = history
        deck = deck_for(options)
        self._scripts = dict(deck)
        self.kinds = [kind for kind, _ in deck]
        self._kinds = shuffled_cycle(self.kinds, scene.source)

    def play_next(self, goal: int) -> bool:
        """Plays one and verifies the cluster, unless there are `goal` faults, of every kind."""
        scene, missing = self._scene, missing_kinds(self.kinds, self._history)
        if not missing and (len(self._history) >= goal or not self.kinds):
            return False
        kind = scene.source.choice(missing) if missing else next(self._kinds)
        scene.steps, scene.victims = [], []
        began, came_about = time.time(), True
        try:
            came_about = self._scripts[kind](scene)
            scene.workload.verify()
            clear_set_aside(scene)
        finally:
            if came_about:
                account = "".join(f"\n    {step}" for step in scene.steps)
                self._history.append(
                    Fault(kind, scene.victims, account, began, time.time() - began)
                )
        return True
