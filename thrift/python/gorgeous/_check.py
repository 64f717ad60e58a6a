"""Verifies a shard, or a server's own files."""

from ._channel import Channel
from ._wire import api
from .errors import CorruptionError, StorageError, UnavailableError
from .models import ServerCheck, ShardCheck


def check(channel: Channel, collection: str, shard: int, timeout_ms: int | None) -> ShardCheck:
    """Checks one shard. If it cannot be read, that is reported as its problem, not raised."""
    request = api.CheckShardRequest(collection, shard, timeout_ms)
    try:
        reply = channel.call("checkShard", request)
    except (CorruptionError, StorageError, UnavailableError) as error:
        return ShardCheck(shard, [str(error)], 0, 0)
    return ShardCheck(shard, reply.problems, reply.points, reply.verified_bytes)


def check_server(channel: Channel, node_id: str | None, timeout_ms: int | None) -> ServerCheck:
    """Checks one server. If it cannot be read, that is reported as its problem, not raised."""
    request = api.CheckServerRequest(node_id, timeout_ms)
    try:
        reply = channel.call("checkServer", request)
    except (CorruptionError, StorageError, UnavailableError) as error:
        return ServerCheck(node_id, [str(error)], 0, [])
    return ServerCheck(node_id, reply.problems, reply.verified_bytes, reply.repairs)
