"""Begins faults, ends them when their time is up, and keeps their history. For one thread."""

import random
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from .cluster import Cluster
from .deck import deal
from .kills import Kills
from .options import Options
from .servers import Server

# Either side of the 3 s after which a silent node is given up.
SHORT_SECONDS = (0.05, 1.5)
LONG_SECONDS = (3.1, 4.5)
# Long enough for a standby to take over.
DEPOSING_SECONDS = (6.0, 9.0)
# Half of the dead stay away for a while, so that they miss writes.
DEAD_SECONDS = (0.0, 0.6)
CARDS = ["kill"] * 4 + ["short pause", "long pause", "short cut", "long cut"]
# Of timed kills, those that take every server at once.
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
    end: Callable[[], None]

    def __str__(self) -> str:
        clock = datetime.fromtimestamp(self.began).time()
        return f"{clock} {self.kind} for {self.seconds:.2f} s: {self.account}"


class Faults:
    def __init__(self, cluster: Cluster, options: Options, source: random.Random) -> None:
        self._cluster = cluster
        self._options = options
        self._source = source
        self._deck = [card for card in CARDS if card.split()[-1] in options.kinds]
        self._cards = deal(self._deck, source)
        self._directions = deal(["from", "from", "on its way to", "on the way from"], source)
        self._deadlines: dict[int, float] = {}  # Of those that last, by their place in `history`.
        self.kills = Kills(source, options.power_loss)
        self.history: list[Fault] = []
        self.cuts: Counter[str] = Counter()

    def are_over(self) -> bool:
        return not self._deadlines

    def are_enough(self) -> bool:
        """Crash points may make up the number, but not crowd a kind of fault out."""
        kinds = {fault.kind for fault in self.history}
        return len(self.history) >= self._options.faults and kinds >= {*self._deck}

    def strike(self) -> None:
        """Does nothing if every server is dead or paused."""
        cluster = self._cluster
        able = [at for at in cluster.coordinators + cluster.nodes if not at.is_dead()]
        if not (able := [server for server in able if not server.paused]):
            return
        card = next(self._cards)
        if card == "kill":
            self._kill(able)
            return
        victim = self._choose(able)
        seconds = self._source.uniform(*SHORT_SECONDS)
        if card.startswith("long"):
            deposing = cluster.etcd and victim is cluster.active
            seconds = self._source.uniform(*(DEPOSING_SECONDS if deposing else LONG_SECONDS))
        began = time.time()
        account, end = self._pause(victim) if card.endswith("pause") else self._cut(victim)
        self._begin(Fault(card, [victim], account, began, seconds, end))

    def tend(self) -> None:
        """Notices deaths, which a crash point may cause at any time, and ends what is due."""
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
        lasting = [self.history[at] for at in self._deadlines]
        known = [server for fault in lasting if fault.kind == "kill" for server in fault.victims]
        dead = [at for at in self._cluster.servers if at not in known and at.is_dead()]
        if not dead:
            return

        def restart() -> None:
            for server in dead:
                self.kills.restart(server, arm=not self.are_enough())

        seconds = self._source.choice([0, self._source.uniform(*DEAD_SECONDS)])
        self._begin(Fault("kill", dead, self.kills.bury(dead), began, seconds, restart))

    def _pause(self, victim: Server) -> tuple[str, Callable[[], None]]:
        victim.set_paused(True)
        return victim.name, lambda: victim.set_paused(False)

    def _cut(self, victim: Server) -> tuple[str, Callable[[], None]]:
        """The clients still reach a coordinator that is cut off, so it can mislead them."""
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
