"""Splits calls of any size into pieces that fit the API's limits."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arguments import Array, row_bytes, to_vectors
from ._ids import id_type_of, to_point_ids
from .errors import GorgeousError, InvalidArgumentError, LimitExceededError

MAX_POINTS = 16_384
# Under a quarter of a frame, since the limit also holds once uint8 values have become float32.
PIECE_BYTES = 4_000_000
# Thrift's tags and lengths around a point's id and payload.
POINT_BYTES = 16


@dataclass(frozen=True)
class Batch:
    """Points that have been checked, as one column for each field. It has vectors, ids or both."""

    vectors: Array | None = None
    ids: Array | None = None
    payloads: list[bytes] | None = None

    def __post_init__(self) -> None:
        for name, field in (("ids", self.ids), ("payloads", self.payloads)):
            if field is not None and len(field) != len(self):
                counted = "ids" if self.vectors is None else "vectors"
                raise InvalidArgumentError(
                    f"there are {len(self):,} {counted}, but {len(field):,} {name}"
                )

    def __len__(self) -> int:
        return next(len(field) for field in (self.vectors, self.ids) if field is not None)

    def pieces(self) -> Iterator[slice]:
        first = 0
        while first < len(self):
            stop = min(len(self), first + MAX_POINTS)
            ends = np.cumsum(self._sizes(slice(first, stop)))
            stop = first + max(1, int(np.searchsorted(ends, PIECE_BYTES, "right")))
            yield slice(first, stop)
            first = stop

    def fields(self, piece: slice) -> tuple[Any, Any, list[bytes] | None]:
        """A piece's ids, vectors and payloads, as the API takes them."""
        return (
            None if self.ids is None else to_point_ids(self.ids[piece]),
            None if self.vectors is None else to_vectors(self.vectors[piece]),
            None if self.payloads is None else self.payloads[piece],
        )

    def _sizes(self, piece: slice) -> Array:
        fixed = POINT_BYTES + (0 if self.vectors is None else row_bytes(self.vectors))
        sizes = np.full(piece.stop - piece.start, fixed)
        if self.ids is not None and id_type_of(self.ids) == "string":
            sizes += [len(id) for id in self.ids[piece]]
        if self.payloads is not None:
            sizes += [len(payload) for payload in self.payloads[piece]]
        return sizes


@contextmanager
def counting_from(what: str, first: int) -> Iterator[None]:
    """Adds a piece's first row to errors, since the server counts each request's rows from 0."""
    try:
        yield
    except GorgeousError as error:
        if first == 0:
            raise
        raise type(error)(f"counting from {what} {first}: {error}", error.retryable) from error


def halving(what: str, total: int, per_call: int, call: Callable[[slice], Any]) -> Iterator[Any]:
    """Yields the replies for `total` rows, halving the pieces while a reply is too large.

    Only the server knows how large payloads make a reply.
    """
    first = 0
    while first < total:
        count = min(per_call, total - first)
        try:
            with counting_from(what, first):
                reply = call(slice(first, first + count))
        except LimitExceededError:
            if count == 1:
                raise
            per_call = count // 2
        else:
            yield reply
            first += count
