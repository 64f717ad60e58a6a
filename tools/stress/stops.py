"""Reads what the cluster says of a shard that it has stopped."""

import re
from typing import NamedTuple

from gorgeous import ShardInfo

from .violation import Violation

ADVICE = re.compile(r"`gorgeous promote (\S+) --shard (\d+) --node (\w+)( --allow-empty)?`")


class Promotion(NamedTuple):
    collection: str
    shard: int
    node: str
    allow_empty: bool = False


def stop_for_old_folder(shard: ShardInfo) -> str | None:
    """The message of a shard whose replicas have all answered, and lack acknowledged writes."""
    problems = [replica.problem or "" for replica in shard.replicas]
    return next((at for at in problems if "is stopped" in at and "latest data folder" in at), None)


def promotion_named_in(message: str) -> Promotion:
    if (advice := ADVICE.search(message)) is None:
        raise Violation(f"this message names no command: {message}")
    return Promotion(advice[1], int(advice[2]), advice[3], bool(advice[4]))
