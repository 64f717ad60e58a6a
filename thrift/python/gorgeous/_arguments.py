"""Turns what callers pass into the API's structs."""

import math
import re
from collections.abc import Sequence
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._wire import api, enum_name, enum_value
from .errors import InvalidArgumentError
from .models import ElementType, IdType, Metric, Partitioning

Memory = str | int
Array = NDArray[Any]

# By numpy's character for a type, which is far quicker to get than its name.
ELEMENT_TYPES: dict[str, ElementType] = {"e": "float16", "B": "uint8", "b": "int8"}
WIRE_TYPES: dict[ElementType, tuple[np.dtype[Any], int]] = {
    "float32": (np.dtype("<f4"), api.ElementType.FLOAT32),
    "float16": (np.dtype("<f2"), api.ElementType.FLOAT16),
    "uint8": (np.dtype("u1"), api.ElementType.UINT8),
    "int8": (np.dtype("i1"), api.ElementType.INT8),
}


class Settings(TypedDict, total=False):
    """A new collection's settings. The server chooses those that are left out."""

    metric: Metric
    element_type: ElementType
    shards: int
    replicas: int
    partitioning: Partitioning
    id_type: IdType | Literal["int"]
    memory: Memory


def to_config(dimension: int, settings: Settings) -> Any:
    if unknown := sorted(settings.keys() - Settings.__annotations__.keys()):
        raise TypeError(
            f"{unknown[0]!r} is not a setting: use {', '.join(Settings.__annotations__)}"
        )
    id_type = settings.get("id_type")
    return api.CollectionConfig(
        dimension=dimension,
        element_type=enum_value(api.ElementType, settings.get("element_type"), "element_type"),
        metric=enum_value(api.Metric, settings.get("metric"), "metric"),
        id_type=enum_value(api.IdType, "int64" if id_type == "int" else id_type, "id_type"),
        shards=settings.get("shards"),
        replicas=settings.get("replicas"),
        partitioning=enum_value(api.Partitioning, settings.get("partitioning"), "partitioning"),
        memory=to_budget(settings.get("memory")),
    )


def to_budget(memory: Memory | None) -> Any:
    """Takes what the command's --memory does, or a number of bytes."""
    if memory is None:
        return None
    parts = re.fullmatch(
        r"(\d+\.?\d*|\.\d+) *(?:(%)|([kmgt])(i?b)?|b)?", str(memory).strip().lower()
    )
    # A float could mean a share or bytes.
    if parts is None or isinstance(memory, float) or float(parts[1]) == 0:
        raise InvalidArgumentError(
            f"memory is {memory!r}: give a share like '20%', a size like '512MiB', or whole bytes"
        )
    number, percent, prefix, suffix = parts.groups()
    if percent:
        return api.MemoryBudget(share=float(number) / 100)
    unit = (1000 if suffix == "b" else 1024) ** ("kmgt".index(prefix) + 1) if prefix else 1
    return api.MemoryBudget(size_bytes=max(1, int(float(number) * unit)))


def to_array(vectors: ArrayLike | Sequence[Any], argument: str) -> Array:
    """Copies no array, so a memory-mapped one may be larger than RAM."""
    try:
        array = np.asarray(vectors)
    except ValueError as error:
        raise InvalidArgumentError(f"{argument} must all have the same length") from error
    if array.dtype.kind in "fiu":
        return array
    if array.dtype == object and array.ndim == 1 and array.size > 0 and np.ndim(array[0]) == 1:
        return to_array(array.tolist(), argument)  # A data frame's column of vectors.
    raise InvalidArgumentError(f"{argument} must hold real numbers, not {array.dtype.name}")


def to_matrix(vectors: ArrayLike | Sequence[Any]) -> Array:
    rows = to_array(vectors, "vectors")
    if rows.ndim != 2:
        raise InvalidArgumentError(f"vectors has shape {rows.shape}: give a row for each")
    return rows


def element_type_of(rows: Array) -> ElementType:
    """Types that the API lacks travel as float32."""
    return ELEMENT_TYPES.get(rows.dtype.char, "float32")


def row_bytes(rows: Array) -> int:
    return rows.shape[1] * WIRE_TYPES[element_type_of(rows)][0].itemsize


def to_elements(rows: Array) -> tuple[bytes, int]:
    """The `data` and the `element_type` of the API's Vectors."""
    dtype, element_type = WIRE_TYPES[element_type_of(rows)]
    # Comparing types costs more than all the rest, and numpy has one object for each usual type.
    if rows.dtype is not dtype:
        with np.errstate(over="ignore"):  # The server refuses the infinity, and names its place.
            rows = rows.astype(dtype, copy=False)
    return rows.tobytes(), element_type


def to_vectors(rows: Array) -> Any:
    data, element_type = to_elements(rows)
    return api.Vectors(data, rows.shape[1], element_type)


def to_sample_queries(queries: ArrayLike | None) -> Any:
    if queries is None:
        return None
    rows = to_array(queries, "sample_queries")
    if rows.ndim != 2:
        raise InvalidArgumentError(f"sample_queries has shape {rows.shape}: give a row for each")
    return to_vectors(rows)


def from_vectors(vectors: Any) -> Array:
    kind = np.dtype(enum_name(api.ElementType, vectors.element_type or api.ElementType.FLOAT32))
    return (
        np.frombuffer(vectors.data, kind.newbyteorder("<"))
        .astype(kind)
        .reshape(-1, vectors.dimension)
    )


def to_ms(timeout: float | None) -> int | None:
    if timeout is not None and not 0 < timeout < math.inf:
        raise InvalidArgumentError(f"timeout is {timeout}: give a number of seconds above 0")
    return None if timeout is None else math.ceil(timeout * 1000)
