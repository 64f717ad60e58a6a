"""Whether a cluster has healed, and whether its replicas are sound and equal."""

import re
from collections.abc import Iterable

from gorgeous import Client, Collection, UnavailableError

from .violation import Violation

CHECK_SECONDS = 30
# A crash point may strike during a check, and a check may be the first to find a replica behind.
HEALING = re.compile("cannot be checked|is out of sync|takes no writes")


def require_healed(client: Client, nodes: int, collections: Iterable[str]) -> None:
    """Raises UnavailableError until every node is live, every job over and every replica level."""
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
            level = [each for each in shard.replicas if each.serving and each.in_sync]
            places = {each.node_id for each in level}
            if not len(shard.replicas) == len(places) == info.config.replicas:
                raise UnavailableError(f"{name} has {info.config.replicas} replicas, but {shard}")


def check(collection: Collection) -> int:
    """Returns the number of points. Replicas that differ or are damaged get no second try."""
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
