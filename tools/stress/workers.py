"""The clients that write while servers die. Each has a thread and points of its own."""

import itertools
import random
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from threading import Event

from gorgeous import Client, Collection, Job
from gorgeous.errors import error_for

from .model import Contents, Model
from .points import GROUPS, State, group_of, payload_of, vectors_of
from .violation import Violation

JOB_POLL_SECONDS = 0.01


class Interrupted(Exception):
    """The round ended while a worker waited for its job."""


class Worker(ABC):
    def __init__(self, client: Client, source: random.Random) -> None:
        self.client = client
        self.source = source
        self.done: Counter[str] = Counter()

    @abstractmethod
    def step(self, stop: Event) -> None:
        """Does one thing. After an error no more is asked of it until the cluster is verified."""

    def wait_for(self, job: Job, stop: Event) -> None:
        while job.state == "running":
            if stop.wait(JOB_POLL_SECONDS):
                raise Interrupted
            job = self.client.get_job(job.id)
        if job.state != "succeeded":
            message = f"{job.kind} {job.id} of {job.collection}: {job.error_message}"
            raise error_for(job.error_code, message)
        self.done[f"{job.kind}s"] += 1


class Writer(Worker):
    """Upserts, changes and deletes the points of one range, and reads its own writes."""

    def __init__(self, client: Client, source: random.Random, model: Model, own: range) -> None:
        super().__init__(client, source)
        self.model = model
        self.own = own
        self.collection: Collection = client.collection(model.name)
        self.versions = itertools.count(1)

    def step(self, stop: Event) -> None:
        self.write()
        stop.wait(self.source.uniform(0, 0.01))  # Leaves the servers time to flush and merge.

    def write(self) -> None:
        writes = [self.upsert, self.set_payloads, self.delete, self.delete_by_filter]
        (write,) = self.source.choices(writes, [12, 4, 3, 1])
        indexes = self.source.choices(self.own, k=self.source.choice([1, 4, 16, 48]))
        write(indexes)
        if self.source.random() < 0.2:
            self.read_back(sorted(set(indexes)))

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
        for point in points[:1]:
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
            raise Violation(
                f"one of the {kind} in {self.model.name} reported {reported} points, not "
                f"{expected[0]} to {expected[-1]}"
            )
        self.done[kind] += 1


class Importer(Writer):
    """Runs a collection's jobs. Between them it writes to the points that it imports."""

    def __init__(self, client: Client, source: random.Random, model: Model, own: range) -> None:
        super().__init__(client, source, model, own)
        # Of an import whose end it has not seen.
        self._rows: Contents = {}
        self._job_id: int | None = None

    def step(self, stop: Event) -> None:
        if stop.wait(self.source.uniform(0, 0.15)):
            return
        if self.source.random() < 0.7:
            self.import_rows(stop)
        else:
            shard = self.source.choice([None, 0])
            self.wait_for(self.collection.rebuild(shard=shard, wait=False), stop)
        self.write()

    def import_rows(self, stop: Event) -> None:
        indexes = self.source.sample(self.own, self.source.choice([1, 20, len(self.own) // 2]))
        state = self.new_state()
        self._rows, self._job_id = dict.fromkeys(indexes, state), None
        with self.model.writing(f"import of version {state.vector}", indexes, lambda *_: state):
            job = self.collection.import_vectors(
                vectors_of(indexes, [state.vector] * len(indexes)),
                [self.model.ids[index] for index in indexes],
                [payload_of(index, state.payload) for index in indexes],
                wait=False,
            )
            self._job_id = job.id
            self.wait_for(job, stop)
        self._rows = {}

    def check_last_import(self, found: Contents) -> None:
        """An import that was cut short has added all its rows or none, as its job says."""
        if not self._rows:
            return
        added = sum(found.get(index) == state for index, state in self._rows.items())
        outcome = "unknown" if self._job_id is None else self.client.get_job(self._job_id).state
        allowed = {"unknown": (0, len(self._rows)), "succeeded": (len(self._rows),)}
        if added not in allowed.get(outcome, (0,)):
            raise Violation(
                f"import {self._job_id} of {self.model.name}, whose outcome is {outcome}, added "
                f"{added} of its {len(self._rows)} rows"
            )
        self.done[f"imports cut short that added {'all' if added else 'none'}"] += 1
        self._rows = {}


class Administrator(Worker):
    """Makes a collection by an import, drops it again, and switches an alias."""

    NAME = "passing"
    ALIAS = "current"
    ROWS = 40

    def __init__(self, client: Client, source: random.Random, targets: Sequence[str]) -> None:
        super().__init__(client, source)
        self._targets = targets
        self._may_exist = {False}
        self._may_stand_for: set[str | None] = {None}

    def step(self, stop: Event) -> None:
        if stop.wait(self.source.uniform(0, 0.2)):
            return
        target = self.source.choice(self._targets)
        self._may_stand_for.add(target)
        self.client.set_alias(self.ALIAS, target)
        self._may_stand_for = {target}
        self.done["alias switches"] += 1

        (exists,) = self._may_exist
        self._may_exist = {False, True}
        collection = self.client.collection(self.NAME)
        if exists:
            collection.drop()
            self.done["drops"] += 1
        else:
            rows = vectors_of(range(self.ROWS), [1] * self.ROWS)
            self.wait_for(collection.import_vectors(rows, wait=False), stop)
        self._may_exist = {not exists}

    def verify(self) -> None:
        target = self.client.list_aliases().get(self.ALIAS)
        if target not in self._may_stand_for:
            raise Violation(f"the alias stands for {target}, not one of {self._may_stand_for}")
        exists = any(each.name == self.NAME for each in self.client.list_collections())
        if exists not in self._may_exist:
            fault = "is back after its drop" if exists else "is lost"
            raise Violation(f"the collection {self.NAME} {fault}")
        if exists and (count := self.client.collection(self.NAME).count()) != self.ROWS:
            raise Violation(f"{self.NAME} has {count} of the {self.ROWS} rows that made it")
        self._may_stand_for, self._may_exist = {target}, {exists}
