"""Random choices that leave nothing out, even in a short run."""

import random
from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")


def shuffled_cycle(items: Sequence[T], source: random.Random) -> Iterator[T]:
    """Yields every item once in a random order, and then starts again, for ever."""
    while True:
        yield from source.sample(items, len(items))
