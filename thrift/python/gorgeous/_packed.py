"""Reads the `packed_results` of a search's reply, whose layout gorgeous.thrift gives."""

import json
import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InternalError

HEADER = struct.Struct("<4I")
TWO_ENDS = struct.Struct("<2I")
HAS_STRING_IDS, HAS_PAYLOADS = 1, 2
IS_PARTIAL, IS_ESTIMATED = 1, 2


def malformed(cause: object) -> InternalError:
    return InternalError(f"the reply's packed results are malformed: {cause}")


@lru_cache(maxsize=256)
def column(count: int, kind: str) -> struct.Struct:
    return struct.Struct(f"<{count}{kind}")


def read_starts(data: bytes, offset: int, count: int) -> list[int]:
    """Reads a column of ends, and puts a 0 before it. Item i then lies between two neighbours."""
    starts = [0, *column(count, "I").unpack_from(data, offset)]
    if starts != sorted(starts):
        raise malformed("a column of ends does not rise")
    return starts


class PackedResults:
    """The results of one call, which are `data[start:stop]`.

    Every count and end is checked at once. Values are decoded only when a method asks for them, and
    its `query` is counted from the call's first.
    """

    __slots__ = (
        "_data",
        "_distances_at",
        "_failures",
        "_flags_at",
        "_hit_starts",
        "_id_starts",
        "_ids_at",
        "_pages_at",
        "_payload_starts",
        "_payloads_at",
        "_shard_starts",
        "_shards_at",
        "queries",
    )

    def __init__(
        self, data: bytes, start: int, stop: int, queries: int, failures: Sequence[Any]
    ) -> None:
        if stop - start < HEADER.size:
            raise malformed("they have no header")
        answered, hits, shards, contents = HEADER.unpack_from(data, start)
        if answered != queries:
            raise InternalError(f"the reply has {answered} results for {queries} queries")
        if contents > HAS_STRING_IDS | HAS_PAYLOADS:
            raise malformed("their contents are of an unknown kind")
        self._data, self._failures, self.queries = data, failures, queries
        self._pages_at = at = start + HEADER.size
        self._ids_at = at = at + 8 * queries
        self._distances_at = at = at if contents & HAS_STRING_IDS else at + 8 * hits
        hit_ends_at = at + 4 * hits
        self._flags_at = at = hit_ends_at + 8 * queries
        self._shards_at = at = at + 4 * queries
        at += 4 * shards
        end = at + 4 * hits * contents.bit_count()
        if end > stop:
            raise malformed("they are cut short")
        if queries == 1:  # The commonest case has nothing to sort.
            hit_end, shard_end = TWO_ENDS.unpack_from(data, hit_ends_at)
            self._hit_starts, self._shard_starts = [0, hit_end], [0, shard_end]
        else:
            self._hit_starts = read_starts(data, hit_ends_at, queries)
            self._shard_starts = read_starts(data, hit_ends_at + 4 * queries, queries)
        self._id_starts = self._payload_starts = None
        if contents & HAS_STRING_IDS:
            self._id_starts, self._ids_at = read_starts(data, at, hits), end
            at, end = at + 4 * hits, end + self._id_starts[-1]
        if contents & HAS_PAYLOADS:
            self._payload_starts, self._payloads_at = read_starts(data, at, hits), end
            end += self._payload_starts[-1]
        if end != stop or self._hit_starts[-1] != hits or self._shard_starts[-1] != shards:
            raise malformed("their counts do not add up")

    def count(self, query: int) -> int:
        return self._hit_starts[query + 1] - self._hit_starts[query]

    def ids(self, query: int) -> Sequence[Any]:
        if self._id_starts is not None:
            return self._texts(query, self._id_starts, self._ids_at)
        first, stop = self._hit_starts[query : query + 2]
        return column(stop - first, "q").unpack_from(self._data, self._ids_at + 8 * first)

    def distances(self, query: int) -> Sequence[float]:
        first, stop = self._hit_starts[query : query + 2]
        return column(stop - first, "f").unpack_from(self._data, self._distances_at + 4 * first)

    def id_array(self, query: int) -> NDArray[Any]:
        if self._id_starts is not None:
            return np.array(self.ids(query), object)
        first, stop = self._hit_starts[query : query + 2]
        return np.frombuffer(self._data, "<i8", stop - first, self._ids_at + 8 * first).copy()

    def distance_array(self, query: int) -> NDArray[np.float32]:
        first, stop = self._hit_starts[query : query + 2]
        return np.frombuffer(self._data, "<f4", stop - first, self._distances_at + 4 * first).copy()

    def payloads(self, query: int) -> list[Any]:
        if self._payload_starts is None:
            return [None] * self.count(query)
        texts = self._texts(query, self._payload_starts, self._payloads_at)
        try:
            return [json.loads(text) if text else None for text in texts]
        except json.JSONDecodeError as error:
            raise malformed(f"a payload is not JSON: {error}") from error

    def pages_read(self, query: int) -> int:
        return column(1, "q").unpack_from(self._data, self._pages_at + 8 * query)[0]

    def shards_searched(self, query: int) -> list[int]:
        first, stop = self._shard_starts[query : query + 2]
        return list(column(stop - first, "I").unpack_from(self._data, self._shards_at + 4 * first))

    def is_partial(self, query: int) -> bool:
        return bool(self._data[self._flags_at + 4 * query] & IS_PARTIAL)

    def estimated(self, query: int) -> bool:
        return bool(self._data[self._flags_at + 4 * query] & IS_ESTIMATED)

    def failures(self, query: int) -> list[Any]:
        return list(self._failures) if self.is_partial(query) else []

    def _texts(self, query: int, starts: list[int], at: int) -> list[str]:
        data = self._data
        try:
            return [
                data[at + starts[hit] : at + starts[hit + 1]].decode()
                for hit in range(self._hit_starts[query], self._hit_starts[query + 1])
            ]
        except UnicodeDecodeError as error:
            raise malformed(error) from error
