"""Keeps count of killed servers, applies power loss to them, and restarts them.

A restarted server may be armed: given a crash point, a named place in its code at which it kills
itself.
"""

import random
from collections import Counter

from .servers import Server, crash_points

# The share of starts that are armed. It is higher for a coordinator, which is started less often.
ARMED_SHARE = {"node": 0.4, "coordinator": 0.8}
# An armed server is not chosen until this many kills have passed, so it can reach its crash point.
GRACE_KILLS = 4


class Kills:
    def __init__(self, source: random.Random, power_loss_share: float) -> None:
        self._source = source
        self._power_loss_share = power_loss_share
        self._count = 0
        self._started_at: dict[str, int] = {}
        self.armed = Counter(dict.fromkeys(crash_points(), 0))
        self.hit: Counter[str] = Counter()
        self.tally: Counter[str] = Counter()
        self.damage: Counter[str] = Counter()

    def is_due(self, server: Server) -> bool:
        waited = self._count - self._started_at.get(server.name, 0)
        return server.crash_point is None or waited >= GRACE_KILLS

    def record(self, dead: list[Server]) -> str:
        """Records one kill of these servers, perhaps with power loss. Returns a description."""
        points = [server.cause_of_death() for server in dead]
        power_loss = self._source.random() < self._power_loss_share
        self._count += 1
        self.hit.update(filter(None, points))
        self.tally["at a crash point" if any(points) else "at a random moment"] += 1
        self.tally["with power loss"] += power_loss
        self.tally["of several servers"] += len(dead) > 1
        accounts = []
        for server, point in zip(dead, points, strict=True):
            account = f"{server.name} at {point or 'a random moment'}"
            if server.disk is not None and power_loss:
                damage = server.disk.lose_power(self._source)
                self.damage += damage
                account += f", with power loss {dict(damage)}"
            elif server.disk is not None:
                server.disk.keep_power()
            accounts.append(account)
        return "; ".join(accounts)

    def restart(self, server: Server, arm: bool) -> None:
        self._started_at[server.name] = self._count
        server.start(self._choose_point(server) if arm else None)

    def _choose_point(self, server: Server) -> str | None:
        points = [point for point in self.armed if point.startswith(f"{server.role}-")]
        if not points or self._source.random() >= ARMED_SHARE[server.role]:
            return None
        point = min(points, key=lambda each: (self.armed[each], self._source.random()))
        self.armed[point] += 1
        return point
