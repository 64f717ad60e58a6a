"""Searches of any size, in as many calls as the API's limits need."""

from typing import Any

from ._arguments import Array, row_bytes, to_vectors
from ._batches import halving
from ._channel import Channel
from ._ids import from_point_id
from ._json import from_payload
from ._pin import Pin
from ._wire import MAX_BATCH_BYTES, to_model
from .models import Hit, Hits

MAX_QUERIES = 4096
# What a hit takes in a reply, without a string id or a payload.
HIT_BYTES = 27
# A result lists the shards that it searched, and there may be 1,024.
RESULT_BYTES = 40 + 4 * 1024


def search_once(channel: Channel, request: Any) -> list[Hits]:
    reply = channel.call("search", request)
    failures = [to_model(failure) for failure in reply.failures]
    return [
        Hits(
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
        for result in reply.results
    ]


def search(channel: Channel, request: Any, queries: Array) -> list[Hits]:
    """Searches for every query. `request` has every field but `queries`."""

    def call(piece: slice) -> list[Hits]:
        request.collection = pin.name_for(piece, len(queries))
        request.queries = to_vectors(queries[piece])
        return search_once(channel, request)

    larger_side = max(row_bytes(queries), RESULT_BYTES + max(0, int(request.k)) * HIT_BYTES)
    per_call = max(1, min(MAX_QUERIES, MAX_BATCH_BYTES // larger_side))
    with Pin(channel, request.collection, request.timeout_ms) as pin:
        return [hits for part in halving("query", len(queries), per_call, call) for hits in part]
