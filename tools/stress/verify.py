"""Checks an idle collection: a scroll against the model, and all other reads against the scroll."""

import random
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from gorgeous import Collection
from numpy.typing import NDArray

from .health import check
from .model import Contents, Model
from .points import GROUPS, group_of, payload_of, vectors_of
from .violation import Violation

K = 10
QUERIES = 4
IDS_TO_GET = 100


def scroll(collection: Collection, model: Model, source: random.Random) -> Contents:
    points = list(collection.scroll(page_size=source.choice([300, 1000, 16384])))
    found = model.decode(points, "scroll")
    model.compare(found, range(len(model.ids)), "scroll")
    ids: list[Any] = [point.id for point in points]
    if ids != sorted(ids):
        raise Violation(f"scroll of {model.name} is not in the order of ids")
    return found


def verify(
    collection: Collection, model: Model, source: random.Random, tally: Counter[str]
) -> Contents:
    """Verifies the collection, and returns what it holds for `Model.resolve`."""
    # Check first, since only a check promises that each failed write has one outcome from then on.
    checked = check(collection)
    found = scroll(collection, model, source)
    if checked != len(found):
        raise Violation(f"{model.name}: check counts {checked} points, and scroll {len(found)}")
    Reads(collection, model, found, source, tally).check_all()
    return found


class Reads:
    def __init__(
        self,
        collection: Collection,
        model: Model,
        found: Contents,
        source: random.Random,
        tally: Counter[str],
    ) -> None:
        self._collection = collection
        self._model = model
        self._found = found
        self._source = source
        self._tally = tally

    def check_all(self) -> None:
        everything = list(self._found)
        groups = self._source.sample(range(GROUPS), self._source.choice([1, GROUPS // 2]))
        test: dict[str, Any] = {"filter": "group in $groups", "params": {"groups": groups}}
        matches = [
            index
            for index, state in self._found.items()
            if state.payload != 0 and group_of(index, state.payload) in groups
        ]
        self._get()
        self._expect("count", self._collection.count(), len(everything))
        self._expect("filtered count", self._collection.count(**test), len(matches))
        page = self._collection.scroll(**test, with_vectors=False)
        self._expect_ids("filtered scroll", [point.id for point in page], matches)

        queries = vectors_of(self._source.choices(range(2**32), k=QUERIES), [0] * QUERIES)
        # A k above the number of points exposes any row that an index kept after its point was
        # replaced.
        every_row = len(self._model.ids) + 1
        self._search(queries[:1], everything, every_row, exact=True, with_payloads=False)
        self._search(queries, everything, K)
        self._search(queries, matches, K, exact=True, **test)
        self._search(queries, matches, K, **test)

    def _get(self) -> None:
        model = self._model
        unknown = [index for index, states in enumerate(model.possible) if len(states) > 1]
        indexes = {*unknown, *self._source.sample(range(len(model.ids)), IDS_TO_GET)}
        got = model.decode(self._collection.get([model.ids[index] for index in indexes]), "get")
        for index in indexes:
            self._expect(f"get {model.ids[index]!r}", got.get(index), self._found.get(index))

    def _search(self, queries: NDArray[Any], among: list[int], k: int, **options: Any) -> None:
        how = f"search with k = {k} and {options}"
        ids = self._model.ids
        vectors = vectors_of(among, [self._found[index].vector for index in among])
        results = self._collection.search(queries, k, **options)
        for query, hits in zip(queries, results, strict=True):
            distances = ((vectors - query) ** 2).sum(axis=1).tolist()
            # `among` is in the order of ids, as ties must be.
            nearest = [among[at] for at in np.argsort(distances, kind="stable")[:k]]
            if options.get("exact"):
                self._expect_ids(how, hits.ids, nearest)
            else:
                self._expect(
                    f"the number of distinct hits of {how}", len(set(hits.ids)), len(nearest)
                )
                self._tally["true neighbours"] += len(nearest)
                self._tally["neighbours found"] += len({ids[at] for at in nearest} & set(hits.ids))
            distance_of = dict(zip(among, distances, strict=True))
            for hit in hits:
                index = self._model.indexes.get(hit.id, -1)
                if hit.distance != distance_of.get(index):
                    self._expect(f"{how}, for {hit.id!r},", hit.distance, distance_of.get(index))
                if options.get("with_payloads", True):
                    payload = payload_of(index, self._found[index].payload)
                    self._expect(f"{how}, for {hit.id!r},", hit.payload, payload)

    def _expect_ids(self, how: str, ids: Sequence[object], indexes: Sequence[int]) -> None:
        expected = [self._model.ids[index] for index in indexes]
        if ids == expected:
            return
        extra, missing = Counter(ids), Counter[object](expected)
        extra, missing = extra - missing, missing - extra
        raise Violation(
            f"{how} of {self._model.name} disagrees with scroll: "
            + (
                f"it adds or repeats {[*extra][:K]} and lacks {[*missing][:K]}"
                if extra or missing
                else "its order is wrong"
            )
        )

    def _expect(self, how: str, got: object, expected: object) -> None:
        if got != expected:
            raise Violation(f"{self._model.name}: {how} gave {got}, but should give {expected}")
