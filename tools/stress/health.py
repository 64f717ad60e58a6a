"""Checks whether a cluster has recovered, and whether its replicas are intact and equal."""

import re
from collections.abc import Iterable

from gorgeous import Client, Collection, UnavailableError

from .violation import Violation

CHECK_SECONDS = 30
# Problems that recovery explains: a crash point may fire during a check, and a check may be the
# first to find a replica behind.
HEALING = re.compile("cannot be checked|is out of sync|takes no writes")


def require_healed(client: Client, nodes: int, collections: Iterable[str]) -> None:
    """Raises UnavailableError unless all nodes are live, jobs ended and replicas in sync."""
    status = client.status()
    live = sum(node.live for node in status.nodes)
    if live < nodes or status.running_jobs or status.unavailable_shards or status.degraded_shards:
        jobs = [job for job in client.list_jobs() if job.state == "running"]
        raise UnavailableError(
            f"{live} nodes are live, {status.unavailable_shards} shards unavailable and "
            f"{status.degraded_shards} degraded, and these jobs run: {jobs}"
        )
    for name in collections:
        info = client.collection(name).describe()
        for shard in info.shards:
            in_sync = [each for each in shard.replicas if each.serving and each.in_sync]
            places = {each.node_id for each in in_sync}
            if not len(shard.replicas) == len(places) == info.config.replicas:
                raise UnavailableError(f"{name} has {info.config.replicas} replicas, but {shard}")


def check(collection: Collection) -> int:
    """Checks every shard and counts the points. Damaged or unequal replicas are a violation."""
    checks = collection.check(timeout=CHECK_SECONDS)
    waiting = []
    for each in checks:
        for problem in each.problems:
            account = f"the check of shard {each.shard} of {collection.name} found: {problem}"
            if each.verified_bytes > 0 and not HEALING.search(problem):
                raise Violation(account)
            waiting.append(account)
    if waiting:
        raise UnavailableError("\n".join(waiting))
    return sum(each.points for each in checks)
