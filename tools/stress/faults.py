"""Chooses who dies and how, and keeps the score."""

import random
from collections import Counter

from .servers import Server, crash_points

# Of starts, those that are given a crash point.
ARMED_SHARE = 0.6
# Of timed kills, those that take every server at once.
ALL_AT_ONCE_SHARE = 0.1
# A server is left alone for this many kills of others, to reach its crash point.
PATIENCE_KILLS = 4


class Faults:
    def __init__(
        self, servers: list[Server], source: random.Random, power_loss_share: float
    ) -> None:
        self._servers = servers
        self._source = source
        self._power_loss_share = power_loss_share
        self._started_at: dict[str, int] = {}
        self.kills = 0
        self.armed = Counter(dict.fromkeys(crash_points(), 0))
        self.hit: Counter[str] = Counter()
        self.tally: Counter[str] = Counter()
        self.damage: Counter[str] = Counter()
        self.history: list[str] = []

    def any_dead(self) -> bool:
        return any(server.is_dead() for server in self._servers)

    def strike(self) -> None:
        if self._source.random() < ALL_AT_ONCE_SHARE:
            victims = self._servers
        else:
            victims = [self._source.choice([*filter(self._is_due, self._servers)] or self._servers)]
        for server in victims:
            server.kill()

    def restart_dead(self, arm: bool) -> None:
        """Servers that died together count as one kill."""
        dead = [server for server in self._servers if server.is_dead()]
        points = [server.cause_of_death() for server in dead]
        power_loss = self._source.random() < self._power_loss_share
        self.kills += 1
        self.hit.update(filter(None, points))
        self.tally["at a crash point" if any(points) else "at a random moment"] += 1
        self.tally["with power loss"] += power_loss
        self.tally["of several servers"] += len(dead) > 1
        for server, point in zip(dead, points, strict=True):
            account = f"kill {self.kills}: {server.name} at {point or 'a random moment'}"
            if server.disk is not None and power_loss:
                damage = server.disk.lose_power(self._source)
                self.damage += damage
                account += f", with power loss {dict(damage)}"
            elif server.disk is not None:
                server.disk.keep_power()
            self.history.append(account)
        for server in dead:
            self._started_at[server.name] = self.kills
            server.start(self._choose_point(server) if arm else None)

    def _is_due(self, server: Server) -> bool:
        waited = self.kills - self._started_at.get(server.name, 0)
        return server.crash_point is None or waited >= PATIENCE_KILLS

    def _choose_point(self, server: Server) -> str | None:
        points = [point for point in self.armed if point.startswith(f"{server.role}-")]
        if not points or self._source.random() >= ARMED_SHARE:
            return None
        point = min(points, key=lambda each: (self.armed[each], self._source.random()))
        self.armed[point] += 1
        return point
