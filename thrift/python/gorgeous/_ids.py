"""Ids of either type, between callers and the API."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ._arguments import Array
from ._wire import api
from .errors import InvalidArgumentError, LimitExceededError
from .models import Id, IdType

Ids = Iterable[Id] | Array
OneId = int | str | np.integer

MAX_ID_BYTES = 1024


def to_ids(ids: Ids | OneId, first_point: int = 0) -> Array:
    """Returns an array of integers, or for string ids one of UTF-8 `bytes` objects."""
    if isinstance(ids, OneId):
        ids = np.array([ids], object)
    if isinstance(ids, bytes) or not isinstance(ids, Iterable):
        raise InvalidArgumentError(f"ids must be integers or strings, not {type(ids).__name__}")
    if isinstance(ids, np.ndarray):
        if ids.ndim != 1:
            raise InvalidArgumentError(f"ids has shape {ids.shape}: give one for each point")
        if ids.dtype.kind == "i":
            return ids
    # Not through numpy, which would turn [1, "a"] into strings and [-1, 2**63] into floats.
    values = ids.tolist() if isinstance(ids, np.ndarray) else list(ids)
    if values and isinstance(values[0], str):
        return np.array([to_text(id, at) for at, id in enumerate(values, first_point)], object)
    return np.array([to_number(id, at) for at, id in enumerate(values, first_point)], np.int64)


def wrong_type(id: object, point: int) -> InvalidArgumentError:
    return InvalidArgumentError(
        f"point {point}: its id is {id!r:.40}, but ids must be all signed 64-bit integers or all "
        "strings"
    )


def to_number(id: object, point: int) -> int:
    # Floats are refused because they round ids above 2**53.
    if not isinstance(id, int | np.integer) or isinstance(id, bool) or not -(2**63) <= id < 2**63:
        raise wrong_type(id, point)
    return int(id)


def to_text(id: object, point: int) -> bytes:
    if not isinstance(id, str):
        raise wrong_type(id, point)
    try:
        text = id.encode()
    except UnicodeEncodeError as error:
        raise InvalidArgumentError(f"point {point}: its id is not UTF-8: {error}") from error
    if len(text) > MAX_ID_BYTES:
        raise LimitExceededError(
            f"point {point}: its id takes {len(text):,} bytes; the limit is {MAX_ID_BYTES:,}"
        )
    return text


def id_type_of(ids: Array) -> IdType:
    return "string" if ids.dtype == object else "int64"


def to_point_ids(ids: Array) -> list[Any]:
    if id_type_of(ids) == "string":
        return [api.PointId(None, text) for text in ids]
    return [api.PointId(number) for number in ids.tolist()]


def to_one_id(id: OneId | None, argument: str) -> Any:
    if id is not None and not isinstance(id, OneId):
        raise InvalidArgumentError(f"{argument} must be one id, not {type(id).__name__}")
    return None if id is None else to_point_ids(to_ids(id))[0]


def from_point_id(id: Any) -> Id:
    return id.text if id.number is None else id.number
