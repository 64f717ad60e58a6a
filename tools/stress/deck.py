"""Random choices that leave nothing out, even in a short run."""

import random
from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")


def deal(cards: Sequence[T], source: random.Random) -> Iterator[T]:
    """Every card once, in a random order, and so on for ever."""
    while True:
        yield from source.sample(cards, len(cards))
