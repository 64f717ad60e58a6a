"""The client that reads during faults, moves and reshards."""

import random
from collections.abc import Sequence
from threading import Event

from gorgeous import Point

from .cluster import Cluster
from .points import vectors_of
from .violation import Violation
from .workers import Mover, Worker

K = 50


class Reader(Worker):
    """Must see each of a mover's points exactly once, and never older than was acknowledged."""

    def __init__(self, cluster: Cluster, source: random.Random, mover: Mover) -> None:
        super().__init__(cluster, source)
        self._mover = mover
        self._model = mover.model
        self._filter = f"index >= {mover.own.start} and index < {mover.own.stop}"

    def step(self, stop: Event) -> None:
        oldest = self._mover.oldest.copy()
        collection = self.client.collection(self._model.name)
        how = self.source.choice(["get", "scroll", "count", "search", "exact search"])
        if how == "get":
            self._compare(how, collection.get([self._model.ids[at] for at in oldest]), oldest)
        elif how == "scroll":
            self._compare(how, list(collection.scroll(self._filter, page_size=40)), oldest)
        elif how == "count":
            if (count := collection.count(self._filter)) != len(oldest):
                raise self._violation(how, f"{count} of the {len(oldest)} points that only move")
        else:
            # A search may miss a point that is migrating between shards, so only a duplicate is a
            # violation.
            query = vectors_of([self.source.randrange(2**32)], [0])
            exact = {"k": len(oldest), "exact": True, "filter": self._filter}
            (hits,) = collection.search(query, **(exact if how == "exact search" else {"k": K}))
            if len(set(hits.ids)) != len(hits) or hits.is_partial:
                raise self._violation(how, f"a duplicate id or a partial answer: {hits}")
        self.done["reads under load"] += 1
        stop.wait(self.source.uniform(0, 0.06))

    def _compare(self, how: str, points: Sequence[Point], oldest: dict[int, int]) -> None:
        found = self._model.decode(points, f"{how} under load")
        for index, version in oldest.items():
            if index not in found or found[index].vector < version:
                account = self._model.account(index, found.get(index))
                raise self._violation(
                    how, f"less than the acknowledged version {version}\n{account}"
                )

    def _violation(self, how: str, what: str) -> Violation:
        return Violation(f"under load, {how} of {self._model.name} gave {what}")
