"""The clients that write during faults. Each has a thread and points of its own."""

import itertools
import random
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from threading import Event

import gorgeous
from gorgeous import Job
from gorgeous.errors import StandbyError

from .cluster import Cluster
from .model import Model
from .points import GROUPS, State, group_of, payload_of, vectors_of
from .violation import Violation

Errors = tuple[type[gorgeous.GorgeousError], ...]

# The errors that a fault may cause, and that are therefore no violation.
TRANSIENT_ERRORS: Errors = (
    gorgeous.UnavailableError,
    gorgeous.OverloadedError,
    gorgeous.DeadlineExceededError,
    StandbyError,
)
SECONDS_AFTER_ERROR = 0.03


class Worker(ABC):
    EXPECTED_ERRORS = TRANSIENT_ERRORS

    def __init__(self, cluster: Cluster, source: random.Random) -> None:
        self.cluster = cluster
        self.client = cluster.client
        self.source = source
        self.done: Counter[str] = Counter()
        self.errors: list[gorgeous.GorgeousError] = []  # Those of the last round.

    def work(self, stop: Event, also_excused: Errors) -> None:
        self.errors = []
        excused = (*self.EXPECTED_ERRORS, *also_excused)
        while not stop.is_set():
            try:
                self.step(stop)
            except excused as error:
                self.errors.append(error)
                stop.wait(SECONDS_AFTER_ERROR)
            except gorgeous.GorgeousError as error:
                raise Violation(f"a call of the {type(self).__name__} failed: {error!r}") from error

    @abstractmethod
    def step(self, stop: Event) -> None:
        """Does one operation. A round calls it again and again, until `stop` is set."""


class Writer(Worker):
    """Upserts, changes and deletes the points of one range, and reads its own writes."""

    def __init__(self, cluster: Cluster, source: random.Random, model: Model, own: range) -> None:
        super().__init__(cluster, source)
        self.model = model
        self.own = own
        self.versions = itertools.count(1)
        self.collection = self.client.collection(model.name)

    def step(self, stop: Event) -> None:
        self.write()
        stop.wait(self.source.uniform(0, 0.02))  # Leaves the servers time to flush and merge.

    def write(self) -> None:
        writes = [self.upsert, self.set_payloads, self.delete, self.delete_by_filter]
        (write,) = self.source.choices(writes, [12, 4, 3, 1])
        indexes = self.source.choices(self.own, k=self.source.choice([1, 4, 16, 48]))
        write(indexes)
        if self.source.random() < 0.2:
            self.read_back(sorted(set(indexes)))

    def fill(self) -> None:
        """Writes the first points by an import, from which the collection can learn centroids."""
        state = self.new_state()
        with self.model.writing("the first import", self.own, lambda *_: state):
            self.client.wait_for_job(self.start_import(self.own, state).id)

    def start_import(self, indexes: Sequence[int], state: State) -> Job:
        return self.collection.import_vectors(
            vectors_of(indexes, [state.vector] * len(indexes)),
            [self.model.ids[index] for index in indexes],
            [payload_of(index, state.payload) for index in indexes],
            wait=False,
        )

    def upsert(self, indexes: Sequence[int]) -> None:
        # An id may come twice, and then the last wins.
        states = [self.new_state() for _ in indexes]
        last = dict(zip(indexes, states, strict=True))
        what = f"upsert of versions {states[0].vector} to {states[-1].vector}"
        with self.model.writing(what, last, lambda index, _: last[index]):
            self.collection.upsert(
                [self.model.ids[index] for index in indexes],
                vectors_of(indexes, [state.vector for state in states]),
                list(map(payload_of, indexes, (state.payload for state in states))),
            )
        self.done["upserts"] += 1

    def set_payloads(self, indexes: Sequence[int]) -> None:
        version = self.new_state().payload
        expected = self.model.bounds(set(indexes), lambda *_: True)
        with self.model.writing(
            f"payload of version {version}",
            indexes,
            lambda _, old: old and State(old.vector, version),
        ):
            updated = self.collection.set_payloads(
                [self.model.ids[index] for index in indexes],
                [payload_of(index, version) for index in indexes],
            )
        self.count("payload changes", updated, expected)

    def delete(self, indexes: Sequence[int]) -> None:
        expected = self.model.bounds(set(indexes), lambda *_: True)
        with self.model.writing("delete", indexes, lambda *_: None):
            deleted = self.collection.delete([self.model.ids[index] for index in indexes])
        self.count("deletes by id", deleted, expected)

    def delete_by_filter(self, _indexes: Sequence[int]) -> None:
        group = self.source.randrange(GROUPS)

        def matches(index: int, state: State) -> bool:
            return state.payload != 0 and group_of(index, state.payload) == group

        expected = self.model.bounds(self.own, matches)
        with self.model.writing(
            f"delete of group {group}",
            self.own,
            lambda index, old: None if old is None or matches(index, old) else old,
        ):
            deleted = self.collection.delete(
                filter="group == $group and index >= $first and index < $stop",
                params={"group": group, "first": self.own.start, "stop": self.own.stop},
            )
        self.count("deletes by filter", deleted, expected)

    def read_back(self, indexes: Sequence[int]) -> None:
        """While flushes and merges run, an acknowledged write must show at once."""
        how = "get after a write"
        points = self.collection.get([self.model.ids[index] for index in indexes])
        self.model.compare(self.model.decode(points, how), indexes, how)
        # Skip points whose last write failed, since two reads may differ about those.
        sure = [at for at in points if len(self.model.possible[self.model.indexes[at.id]]) == 1]
        for point in sure[:1]:
            assert point.vector is not None
            hits = self.collection.search(point.vector.tolist(), k=3, exact=True)
            same = [(hit.distance, hit.payload) for hit in hits if hit.id == point.id]
            if same != [(0, point.payload)]:
                raise Violation(f"a search of {self.model.name} for {point} gave {hits.hits}")
        self.done["reads after writes"] += 1

    def new_state(self) -> State:
        version = next(self.versions)
        return State(version, version if self.source.random() < 0.9 else 0)

    def count(self, kind: str, reported: int, expected: range) -> None:
        if reported not in expected:
            # Reading the points back may raise a violation that names them.
            with suppress(gorgeous.GorgeousError):
                self.read_back(self.own)
            raise Violation(
                f"one of the {kind} in {self.model.name} reported {reported} points, not "
                f"{expected[0]} to {expected[-1]}"
            )
        self.done[kind] += 1


class Mover(Writer):
    """Only upserts, so its points always exist. Each new vector may belong to another shard."""

    def __init__(self, cluster: Cluster, source: random.Random, model: Model, own: range) -> None:
        super().__init__(cluster, source, model, own)
        # The oldest version of each point that a read may still return. Other threads may copy it.
        self.oldest = dict.fromkeys(own, 1)

    def write(self) -> None:
        self.upsert(self.source.sample(self.own, self.source.choice([1, 16])))

    def upsert(self, indexes: Sequence[int]) -> None:
        super().upsert(indexes)
        for index in indexes:
            (state,) = self.model.possible[index]
            assert state is not None
            self.oldest[index] = state.vector

    def new_state(self) -> State:
        version = next(self.versions)
        return State(version, version)
