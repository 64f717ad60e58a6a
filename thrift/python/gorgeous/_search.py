"""Searches of any size, in as many calls as the API's limits need."""

from typing import Any

from ._arguments import Array, row_bytes, to_vectors
from ._channel import Channel
from ._wire import MAX_BATCH_BYTES, to_model
from .errors import GorgeousError
from .models import Hit, Hits

MAX_QUERIES = 4096
HIT_BYTES = 27
# A result lists the shards that it searched, and there may be 1,024.
RESULT_BYTES = 40 + 4 * 1024
DEFAULT_TIMEOUT_MS = 10_000
DEFAULT_EXACT_TIMEOUT_MS = 600_000


def search(channel: Channel, request: Any, queries: Array) -> list[Hits]:
    """`request` has all but its queries."""
    larger_side = max(row_bytes(queries), RESULT_BYTES + max(0, int(request.k)) * HIT_BYTES)
    per_call = max(1, min(MAX_QUERIES, MAX_BATCH_BYTES // larger_side))
    default_ms = DEFAULT_EXACT_TIMEOUT_MS if request.exact else DEFAULT_TIMEOUT_MS
    server_time = max(0, request.timeout_ms or default_ms) / 1000
    results: list[Hits] = []
    for first in range(0, len(queries), per_call):
        request.queries = to_vectors(queries[first : first + per_call])
        try:
            reply = channel.call("search", request, server_time)
        except GorgeousError as error:
            if first == 0:
                raise
            # The server counts the queries of each call from 0.
            raise type(error)(f"counting from query {first}: {error}", error.retryable) from error
        failures = [to_model(failure) for failure in reply.failures]
        results += (
            Hits(
                [Hit(hit.id.number, hit.distance) for hit in result.hits],
                result.pages_read,
                result.shards_searched,
                result.is_partial,
                result.estimated,
                failures if result.is_partial else [],
            )
            for result in reply.results
        )
    return results
