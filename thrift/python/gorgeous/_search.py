"""Searches of any size, in as many calls as the API's limits need.

A search takes the servers less time than thriftpy2 takes over its structs. So thriftpy2 encodes a
search's options once, and the queries and the usual reply are coded here, in the binary protocol.
"""

import struct
from functools import lru_cache
from typing import Any, NamedTuple

from thriftpy2.thrift import TType

from ._arguments import Array, row_bytes, to_elements
from ._batches import halving
from ._channel import Channel
from ._ids import from_point_id
from ._json import from_payload
from ._packed import PackedResults
from ._pin import Pin
from ._wire import (
    LENGTH,
    MAX_BATCH_BYTES,
    MAX_FRAME_BYTES,
    api,
    decode_reply,
    encode_call,
    encode_reply,
    to_model,
)
from .errors import InternalError, InvalidArgumentError, LimitExceededError
from .models import Hit, Hits, lazy_hits

MAX_QUERIES = 4096
# What a hit takes in a reply that is not packed, without a string id or a payload.
HIT_BYTES = 27
# A result lists the shards that it searched, and there may be 1,024.
RESULT_BYTES = 40 + 4 * 1024

# A field is its type, its id and its value. A struct is its fields in any order, and then a 0.
# These bytes end the request and the struct of arguments around it, or a reply and its result.
STOPS = b"\0\0"
CALL_START = encode_call("search", api.SearchRequest()).removesuffix(STOPS)
CALL_END = b"\0" + STOPS  # After the queries' data.
# The ids of SearchRequest's `timeout_ms`, and of Vectors' `data`.
TIMEOUT_ID, DATA_ID = 9, 1
I32_FIELD = struct.Struct(">bhi")  # Also the start of a binary field, with its length.
MAX_I32 = 2**31 - 1
# A packed reply without failures, up to the length of its results.
USUAL_REPLY_START = encode_reply("search", api.SearchReply([], [], b""))[
    : -LENGTH.size - len(STOPS)
]
USUAL_RESULTS_AT = len(USUAL_REPLY_START) + LENGTH.size


def encode_fields(**fields: Any) -> bytes:
    """Some of a SearchRequest's fields."""
    return encode_call("search", api.SearchRequest(**fields))[len(CALL_START) : -len(STOPS)]


@lru_cache(maxsize=256)
def queries_start(dimension: int, element_type: int, size: int) -> bytes:
    """The field `queries` up to its `size` bytes of data, which come last in it."""
    if size > MAX_FRAME_BYTES:
        raise LimitExceededError(f"a query takes {size:,} bytes; the limit is {MAX_FRAME_BYTES:,}")
    others = encode_fields(queries=api.Vectors(None, dimension, element_type))[:-1]
    return others + I32_FIELD.pack(TType.STRING, DATA_ID, size)


class Options(NamedTuple):
    """The fields that stay the same from one search to the next."""

    collection: bytes
    others: bytes
    exact: bool
    most_queries: int
    """The most whose reply is sure to fit a frame, if it has no string ids or payloads."""


@lru_cache(maxsize=256, typed=True)
def to_options(
    collection: str,
    k: int,
    offset: int,
    max_distance: float | None,
    with_payloads: bool,
    recall: float | None,
    queue_size: int | None,
    exact: bool,
    estimate_distances: bool,
    allow_partial: bool,
) -> Options:
    others = encode_fields(
        k=k,
        target_recall=recall,
        queue_size=queue_size,
        exact=exact or None,
        estimate_distances=estimate_distances or None,
        allow_partial=allow_partial or None,
        with_payloads=with_payloads,
        max_distance=max_distance,
        offset=offset or None,
        pack_results=True,
    )
    most = MAX_BATCH_BYTES // (RESULT_BYTES + max(0, int(k or 0)) * HIT_BYTES)
    return Options(
        encode_fields(collection=collection), others, bool(exact), min(most, MAX_QUERIES)
    )


class Search:
    """A request, which Channel.call codes with `encode` and `decode`."""

    __slots__ = ("collection", "count", "exact", "fields", "queries", "timeout_ms")

    def __init__(self, options: Options, fields: bytes, timeout_ms: int | None) -> None:
        """`fields` are from `encode_fields`, and add to the options."""
        self.collection, others, self.exact, _ = options
        self.fields = others + fields
        self.timeout_ms = timeout_ms

    def run(self, channel: Channel, queries: Array | None) -> list[Hits]:
        """Makes one call, for a vector or a matrix. With no queries, `like` must be set."""
        if queries is None:
            self.count, self.queries = 1, (queries_start(0, api.ElementType.FLOAT32, 0), b"")
        else:
            data, element_type = to_elements(queries)
            self.count = 1 if queries.ndim == 1 else len(queries)
            self.queries = queries_start(queries.shape[-1], element_type, len(data)), data
        return channel.call("search", self, encode=encode, decode=self.decode)

    def decode(self, method: str, frame: bytes) -> list[Hits]:
        stop = len(frame) - len(STOPS)
        if (
            frame.startswith(USUAL_REPLY_START)
            and frame.endswith(STOPS)
            and stop >= USUAL_RESULTS_AT
            and LENGTH.unpack_from(frame, len(USUAL_REPLY_START))[0] == stop - USUAL_RESULTS_AT
        ):
            return lazy_hits(PackedResults(frame, USUAL_RESULTS_AT, stop, self.count, ()))
        reply = decode_reply(method, frame)
        failures = [to_model(failure) for failure in reply.failures or ()]
        if (packed := reply.packed_results) is not None:
            return lazy_hits(PackedResults(packed, 0, len(packed), self.count, failures))
        if (answered := len(reply.results or ())) != self.count:
            raise InternalError(f"the reply has {answered} results for {self.count} queries")
        return [to_hits(result, failures) for result in reply.results]


def encode(method: str, search: Search) -> bytes:
    timeout = b""
    if search.timeout_ms is not None:
        if search.timeout_ms > MAX_I32:
            raise InvalidArgumentError(f"a timeout of {search.timeout_ms:,} ms is too long")
        timeout = I32_FIELD.pack(TType.I32, TIMEOUT_ID, search.timeout_ms)
    start, data = search.queries
    return b"".join((CALL_START, search.collection, search.fields, timeout, start, data, CALL_END))


def to_hits(result: Any, failures: list[Any]) -> Hits:
    """Converts a result from a server that does not pack them."""
    return Hits(
        [
            Hit(from_point_id(hit.id), hit.distance, from_payload(hit.payload))
            for hit in result.hits
        ],
        result.pages_read,
        result.shards_searched,
        result.is_partial,
        result.estimated,
        failures if result.is_partial else [],
    )


def search_batch(
    channel: Channel, name: str, search: Search, queries: Array, most_queries: int
) -> list[Hits]:
    """Searches for every row of a matrix, at most `most_queries` at a time."""
    total = len(queries)
    per_call = max(1, min(most_queries, MAX_BATCH_BYTES // (row_bytes(queries) or 1)))
    if 0 < total <= per_call:
        try:
            return search.run(channel, queries)
        except LimitExceededError:
            if total == 1:
                raise
            per_call = total // 2

    def call(piece: slice) -> list[Hits]:
        search.collection = encode_fields(collection=pin.name_for(piece, total))
        return search.run(channel, queries[piece])

    with Pin(channel, name, search.timeout_ms) as pin:
        return [hits for part in halving("query", total, per_call, call) for hits in part]
