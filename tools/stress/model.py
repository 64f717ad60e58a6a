"""What a collection may hold, given the writes that were acknowledged and those that failed."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np
from gorgeous import Point
from gorgeous.models import IdType

from .points import State, id_of, payload_of, vectors_of, versions_in
from .violation import Violation

WRITES_REMEMBERED = 5
POINTS_SHOWN = 8

# A point's state after a write, from its index and its state before. None is no point.
Change = Callable[[int, State | None], State | None]
Contents = dict[int, State]


class Undone(Exception):
    """Raised by a write that is known to have had no effect: it was refused or rolled back."""


@dataclass
class Write:
    what: str
    acknowledged: bool = False

    def __str__(self) -> str:
        return f"{self.what} ({'acknowledged' if self.acknowledged else 'not acknowledged'})"


class Model:
    """The states that each point may have. A point is known by its index in `ids`.

    Threads may write at the same time, to different points.
    """

    def __init__(self, name: str, id_type: IdType, size: int) -> None:
        self.name = name
        self.ids = [id_of(index, id_type) for index in range(size)]
        self.indexes = {id: index for index, id in enumerate(self.ids)}
        self.possible: list[set[State | None]] = [{None} for _ in range(size)]
        self._writes = [deque[Write](maxlen=WRITES_REMEMBERED) for _ in range(size)]

    @contextmanager
    def writing(self, what: str, indexes: Iterable[int], change: Change) -> Iterator[None]:
        """Wraps a write. It is acknowledged if the body raises nothing, or else of unknown outcome.

        A body that knows that it had no effect raises `Undone`, which is not passed on.
        """
        write = Write(what)
        after = {at: {change(at, state) for state in self.possible[at]} for at in indexes}
        before = {at: self.possible[at] for at in after}
        for index, states in after.items():
            if states != before[index]:
                self._writes[index].append(write)
                self.possible[index] = before[index] | states
        with suppress(Undone):
            yield
            write.acknowledged = True
        for index, states in (after if write.acknowledged else before).items():
            self.possible[index] = states

    def bounds(self, indexes: Iterable[int], test: Callable[[int, State], bool]) -> range:
        """The range in which a count of these points that exist and pass the test must lie."""
        outcomes = [
            [state is not None and test(index, state) for state in self.possible[index]]
            for index in indexes
        ]
        return range(sum(map(all, outcomes)), sum(map(any, outcomes)) + 1)

    def decode(self, points: Sequence[Point], how: str) -> Contents:
        """Refuses ids that come twice, and points that no write can have made."""
        for id, times in Counter(point.id for point in points).items():
            if times > 1 or id not in self.indexes:
                fault = "duplicate id" if times > 1 else "unknown id"
                raise Violation(f"{fault}: {how} of {self.name} gave {id!r} {times} times")
        if not points:
            return {}
        indexes = [self.indexes[point.id] for point in points]
        vectors = np.array([point.vector for point in points])
        versions = versions_in(vectors)
        intact = (vectors == vectors_of(indexes, versions)).all(axis=1).tolist()
        contents = {}
        for point, index, version, is_intact in zip(points, indexes, versions, intact, strict=True):
            state = State(version, (point.payload or {}).get("version", 0))
            if not is_intact or point.payload != payload_of(index, state.payload):
                raise Violation(f"garbled point: {how} of {self.name} gave {point}")
            contents[index] = state
        return contents

    def compare(self, found: Contents, indexes: Iterable[int], how: str) -> None:
        wrong = [index for index in indexes if found.get(index) not in self.possible[index]]
        if not wrong:
            return
        faults = Counter(self._fault(index) for index in wrong)
        lines = [f"{how} of {self.name}: " + ", ".join(f"{n} {f}" for f, n in faults.items())]
        lines += (self.account(index, found.get(index)) for index in wrong[:POINTS_SHOWN])
        raise Violation("\n".join(lines))

    def resolve(self, found: Contents) -> None:
        """Makes what was found each point's only possible state. No write may be under way."""
        for index, states in enumerate(self.possible):
            if len(states) > 1:
                self.possible[index] = {found.get(index)}

    def allow(self, index: int, states: set[State | None], why: str) -> None:
        """Adds possible states that no write through the cluster's coordinator explains."""
        if not self.possible[index].issuperset(states):
            self._writes[index].append(Write(why))
            self.possible[index] = self.possible[index].union(states)

    def account(self, index: int, found: State | None) -> str:
        expected = " or ".join(sorted(str(state or "no point") for state in self.possible[index]))
        writes = "".join(f"\n    {write}" for write in self._writes[index])
        return f"  id {self.ids[index]!r}: found {found or 'no point'}, expected {expected}{writes}"

    def _fault(self, index: int) -> str:
        return "deleted points back" if self.possible[index] == {None} else "lost writes"
