"""The client that reads during faults, moves and reshards."""

import random
from collections.abc import Sequence
from threading import Event
from typing import Any

from gorgeous import Hits, Point
from numpy.typing import NDArray

from .cluster import Cluster
from .points import State, vectors_of
from .violation import Violation
from .workers import Mover, Worker

K = 50


class Reader(Worker):
    """Must see each of a mover's points exactly once, and never older than was acknowledged."""

    def __init__(self, cluster: Cluster, source: random.Random, mover: Mover) -> None:
        super().__init__(cluster, source)
        self.mover = mover
        self.model = mover.model
        self._filter = f"index >= {mover.own.start} and index < {mover.own.stop}"

    def step(self, stop: Event) -> None:
        oldest = self.mover.oldest.copy()
        collection = self.client.collection(self.model.name)
        how = self.source.choice(["get", "scroll", "count", "search", "exact search"])
        if how == "get":
            self._compare(how, collection.get([self.model.ids[at] for at in oldest]), oldest)
        elif how == "scroll":
            self._compare(how, list(collection.scroll(self._filter, page_size=40)), oldest)
        elif how == "count":
            if (count := collection.count(self._filter)) != len(oldest):
                raise self._violation(how, f"{count} of the {len(oldest)} points that only move")
        else:
            query = vectors_of([self.source.randrange(2**32)], [0])
            exact = {"k": len(oldest), "exact": True, "filter": self._filter}
            (hits,) = collection.search(query, **(exact if how == "exact search" else {"k": K}))
            self._check_hits(how, query[0], hits, oldest)
        self.done["reads under load"] += 1
        stop.wait(self.source.uniform(0, 0.06))

    def _check_hits(
        self, how: str, query: NDArray[Any], hits: Hits, oldest: dict[int, int]
    ) -> None:
        """A search may miss a point that migrates between shards, so only its hits are judged."""
        if len(set(hits.ids)) != len(hits) or hits.is_partial:
            raise self._violation(how, f"a duplicate id or a partial answer: {hits}")
        own = [hit for hit in hits if self.model.indexes[hit.id] in oldest]
        indexes = [self.model.indexes[hit.id] for hit in own]
        versions = [(hit.payload or {}).get("version", 0) for hit in own]
        distances = ((vectors_of(indexes, versions) - query) ** 2).sum(axis=1).tolist()
        for hit, index, version, distance in zip(own, indexes, versions, distances, strict=True):
            if version < oldest[index]:
                account = self.model.account(index, State(version, version))
                raise self._violation(
                    how, f"less than the acknowledged version {oldest[index]}\n{account}"
                )
            if hit.distance != distance:
                raise self._violation(how, f"{hit}, whose version lies at {distance}")

    def _compare(self, how: str, points: Sequence[Point], oldest: dict[int, int]) -> None:
        found = self.model.decode(points, f"{how} under load")
        for index, version in oldest.items():
            if index not in found or found[index].vector < version:
                account = self.model.account(index, found.get(index))
                raise self._violation(
                    how, f"less than the acknowledged version {version}\n{account}"
                )

    def _violation(self, how: str, what: str) -> Violation:
        return Violation(f"under load, {how} of {self.model.name} gave {what}")
