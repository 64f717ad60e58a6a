"""Begins kills, pauses and cuts, and ends them when their time is up. For one thread."""

import random
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from .choices import shuffled_cycle
from .cluster import Cluster
from .kills import Kills
from .options import Options
from .servers import Server

# A short fault stays below the 3 s after which a silent node counts as dead. A long one exceeds it.
SHORT_SECONDS = (0.05, 1.5)
LONG_SECONDS = (3.1, 4.5)
# Long enough for a standby to take over.
DEPOSING_SECONDS = (6.0, 9.0)
# Half of the killed servers stay down for such a time, so that they miss writes.
DEAD_SECONDS = (0.0, 0.6)
KINDS = ["kill"] * 4 + ["short pause", "long pause", "short cut", "long cut"]
ETCD_KINDS = ["etcd member down", "etcd majority down"]
# The share of kills at a random moment that take every server at once.
ALL_AT_ONCE_SHARE = 0.1
COORDINATOR_SHARE = 0.25
ACTIVE_SHARE = 0.8


@dataclass(frozen=True)
class Fault:
    kind: str
    victims: list[Server]
    account: str
    began: float  # Seconds since 1970, as in logs and jobs.
    seconds: float
    end: Callable[[], None] = lambda: None

    def __str__(self) -> str:
        clock = datetime.fromtimestamp(self.began).time()
        return f"{clock} {self.kind} for {self.seconds:.2f} s: {self.account}"


def missing_kinds(kinds: Iterable[str], history: list[Fault]) -> list[str]:
    return sorted({*kinds} - {fault.kind for fault in history})


class Faults:
    """The faults from which a cluster recovers by itself. They may overlap."""

    def __init__(
        self, cluster: Cluster, options: Options, source: random.Random, history: list[Fault]
    ) -> None:
        self._cluster = cluster
        self._source = source
        self.kinds = [kind for kind in KINDS if kind.split()[-1] in options.kinds]
        if cluster.etcd and "etcd" in options.kinds:
            self.kinds += ETCD_KINDS
        self._kinds = shuffled_cycle(self.kinds, source)
        self._etcd_ways = shuffled_cycle(
            ["killed", "paused", "cut off"][: 2 + (cluster.network is not None)], source
        )
        self._directions = shuffled_cycle(
            ["from", "from", "on its way to", "on the way from"], source
        )
        # When each fault that is under way ends, by its index in `history`.
        self._deadlines: dict[int, float] = {}
        self.kills = Kills(source, options.power_loss)
        self.history = history
        self.goal = 0  # For the length of `history`.
        self.cuts: Counter[str] = Counter()
        self.etcd_faults: Counter[str] = Counter()

    def are_over(self) -> bool:
        return not self._deadlines

    def are_enough(self) -> bool:
        """Whether the goal is reached, and there has been a fault of every kind."""
        return not self.kinds or (
            len(self.history) >= self.goal and not missing_kinds(self.kinds, self.history)
        )

    def disarm(self) -> None:
        """Kills the servers that have a crash point. Once faults are enough, they get no other."""
        began = time.time()
        for server in self._cluster.servers:
            if server.crash_point is not None:
                server.kill()
        self._notice_deaths(began)

    def begin_next(self) -> None:
        """Begins the next fault, unless every server is dead or paused."""
        cluster = self._cluster
        able = [at for at in cluster.coordinators + cluster.nodes if not at.is_dead()]
        if not (able := [server for server in able if not server.paused]):
            return
        kind = next(self._kinds)
        if len(self.history) >= self.goal:
            kind = self._source.choice(missing_kinds(self.kinds, self.history) or [kind])
        if kind in ETCD_KINDS:
            self._hit_etcd(kind)
            return
        if kind == "kill":
            self._kill(able)
            return
        victim = self._choose(able)
        seconds = self._source.uniform(*SHORT_SECONDS)
        if kind.startswith("long"):
            deposing = cluster.etcd and victim is cluster.active
            seconds = self._source.uniform(*(DEPOSING_SECONDS if deposing else LONG_SECONDS))
        began = time.time()
        account, end = self._pause(victim) if kind.endswith("pause") else self._cut(victim)
        self._begin(Fault(kind, [victim], account, began, seconds, end))

    def poll(self) -> None:
        """Notices servers that have died, as at a crash point, and ends the faults that are due."""
        self._notice_deaths(time.time())
        for at, deadline in list(self._deadlines.items()):
            if time.monotonic() >= deadline:
                del self._deadlines[at]
                self.history[at].end()

    def _begin(self, fault: Fault) -> None:
        self._deadlines[len(self.history)] = time.monotonic() + fault.seconds
        self.history.append(fault)

    def _choose(self, servers: list[Server]) -> Server:
        cluster = self._cluster
        wanted = cluster.nodes
        if self._source.random() < COORDINATOR_SHARE:
            active = self._source.random() < ACTIVE_SHARE
            wanted = [cluster.active] if active else cluster.coordinators
        return self._source.choice([server for server in servers if server in wanted] or servers)

    def _kill(self, able: list[Server]) -> None:
        began = time.time()
        if self._source.random() >= ALL_AT_ONCE_SHARE:
            able = [self._choose([*filter(self.kills.is_due, able)] or able)]
        for server in able:
            server.kill()
        self._notice_deaths(began)

    def _notice_deaths(self, began: float) -> None:
        dead = [at for at in self._cluster.servers if not at.held_down and at.is_dead()]
        if not dead:
            return
        for server in dead:
            server.held_down = True

        def restart() -> None:
            for server in dead:
                self.kills.restart(server, arm=not self.are_enough())

        seconds = self._source.choice([0, self._source.uniform(*DEAD_SECONDS)])
        self._begin(Fault("kill", dead, self.kills.record(dead), began, seconds, restart))

    def _hit_etcd(self, kind: str) -> None:
        cluster = self._cluster
        if any(self.history[at].kind in ETCD_KINDS for at in self._deadlines):
            return
        victims = self._source.sample(cluster.etcd, 2 if "majority" in kind else 1)
        way, began = next(self._etcd_ways), time.time()
        if way == "cut off":
            assert cluster.network is not None
            pairs = [(at.host, to.host) for at in victims for to in cluster.servers if at is not to]
            ends = [cluster.network.cut({*pairs, *((to, at) for at, to in pairs)})]
        elif way == "paused":
            ends = [self._pause(victim)[1] for victim in victims]
        else:
            for victim in victims:
                victim.held_down = True
                victim.kill()
            ends = [partial(victim.start, None) for victim in victims]

        def end() -> None:
            for each in ends:
                each()

        self.etcd_faults[f"{'majorities' if len(victims) > 1 else 'members'} {way}"] += 1
        seconds = self._source.uniform(*self._source.choice([SHORT_SECONDS, LONG_SECONDS]))
        account = f"{' and '.join(victim.name for victim in victims)} {way}"
        self._begin(Fault(kind, victims, account, began, seconds, end))

    def _pause(self, victim: Server) -> tuple[str, Callable[[], None]]:
        victim.set_paused(True)
        return victim.name, lambda: victim.set_paused(False)

    def _cut(self, victim: Server) -> tuple[str, Callable[[], None]]:
        """Cuts a server off. Clients still reach it, so a deposed coordinator can mislead them."""
        cluster = self._cluster
        assert cluster.network is not None
        sides = {"all": cluster.servers, "the nodes": cluster.nodes}
        if victim in cluster.nodes:
            sides["the coordinators"] = cluster.coordinators
        else:
            sides["etcd"] = cluster.etcd
        sides = {name: [at for at in side if at is not victim] for name, side in sides.items()}
        side = self._source.choice([name for name, servers in sides.items() if servers])
        direction = next(self._directions)
        ways = []
        if direction != "on the way from":
            ways += [(victim.host, other.host) for other in sides[side]]
        if direction != "on its way to":
            ways += [(other.host, victim.host) for other in sides[side]]
        self.cuts[f"of a {victim.role} from {side}"] += 1
        self.cuts["one way"] += direction != "from"
        return f"{victim.name} {direction} {side}", cluster.network.cut(ways)
