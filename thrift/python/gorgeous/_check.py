"""Verifies a shard."""

from ._channel import Channel
from ._wire import api
from .errors import CorruptionError, StorageError, UnavailableError
from .models import ShardCheck

DEFAULT_TIMEOUT_MS = 3_600_000


def check(channel: Channel, collection: str, shard: int, timeout_ms: int | None) -> ShardCheck:
    """A shard that cannot be read has that as its problem, so the others are still checked."""
    request = api.CheckShardRequest(collection, shard, timeout_ms)
    try:
        reply = channel.call("checkShard", request, (timeout_ms or DEFAULT_TIMEOUT_MS) / 1000)
    except (CorruptionError, StorageError, UnavailableError) as error:
        return ShardCheck(shard, [str(error)], 0, 0)
    return ShardCheck(shard, reply.problems, reply.points, reply.verified_bytes)
