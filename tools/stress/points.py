"""The points of a run. A vector or a payload that is read back tells which write it came from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gorgeous.models import Id, IdType, Payload
from numpy.typing import NDArray

DIMENSION = 8
GROUPS = 16
# Multiplying by it scatters the vectors. It is odd, so the product can be inverted modulo 2**64.
MIXER = 0x9E3779B97F4A7C15
UNMIXER = pow(MIXER, -1, 2**64)


class State(NamedTuple):
    """The versions of a point's vector and payload. Payload version 0 means no payload."""

    vector: int
    payload: int


def id_of(index: int, id_type: IdType) -> Id:
    if id_type == "string":
        return f"{('doc/', 'größe ', '点', 'x' * 60)[index % 4]}{index}"
    return (index, -index, 2**62 + index)[index % 3]


def group_of(index: int, payload_version: int) -> int:
    return (index + payload_version) % GROUPS


def payload_of(index: int, version: int) -> Payload | None:
    if version == 0:
        return None
    return {"index": index, "version": version, "group": group_of(index, version)}


def vectors_of(indexes: Sequence[int], versions: Sequence[int]) -> NDArray[np.float32]:
    """Whole numbers below 256, which every float type holds, so distances are exact."""
    words = np.array(versions, np.uint64) << np.uint64(32) | np.array(indexes, np.uint64)
    words *= np.uint64(MIXER)
    words ^= words >> np.uint64(32)
    words *= np.uint64(MIXER)
    return words.view(np.uint8).reshape(-1, DIMENSION).astype(np.float32)


def versions_in(vectors: NDArray[Any]) -> list[int]:
    """Inverts `vectors_of`. A corrupt vector gives a version that does not reproduce it."""
    words = vectors.astype(np.uint8).view(np.uint64).ravel() * np.uint64(UNMIXER)
    words ^= words >> np.uint64(32)
    words *= np.uint64(UNMIXER)
    return (words >> np.uint64(32)).tolist()
