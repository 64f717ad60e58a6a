"""Payloads and filter parameters, which travel as JSON."""

import datetime
import decimal
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ._wire import api
from .errors import InvalidArgumentError, LimitExceededError
from .models import Payload

Payloads = Iterable[Mapping[str, Any] | None]
Params = Mapping[str, Any]

MAX_PAYLOAD_BYTES = 65_536
MAX_PAYLOAD_DEPTH = 32


def to_plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, decimal.Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, set | frozenset):
        return list(value)
    raise TypeError(f"it holds a value of type {type(value).__name__}")


ENCODER = json.JSONEncoder(
    ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=to_plain
)


def encode(value: object, what: str) -> bytes:
    if not isinstance(value, Mapping):
        raise InvalidArgumentError(f"{what} must be a dict, not {type(value).__name__}")
    try:
        return ENCODER.encode(value).encode()
    except (TypeError, ValueError, ArithmeticError, RecursionError) as error:
        raise InvalidArgumentError(f"{what} cannot be JSON: {error}") from error


def is_too_deep(text: bytes) -> bool:
    if text.count(b"{") + text.count(b"[") <= MAX_PAYLOAD_DEPTH:
        return False
    level = [json.loads(text)]
    for _ in range(MAX_PAYLOAD_DEPTH):
        members = (each.values() if isinstance(each, dict) else each for each in level)
        level = [value for each in members for value in each if isinstance(value, dict | list)]
    return bool(level)


def to_payload(payload: Mapping[str, Any] | None, point: int) -> bytes:
    if payload is None:
        return b""
    what = f"point {point}: its payload"
    text = encode(payload, what)
    if len(text) > MAX_PAYLOAD_BYTES:
        raise LimitExceededError(
            f"{what} takes {len(text):,} bytes; the limit is {MAX_PAYLOAD_BYTES:,}"
        )
    if is_too_deep(text):
        raise LimitExceededError(f"{what} is nested more than {MAX_PAYLOAD_DEPTH} deep")
    return text


def to_payloads(payloads: Payloads, first_point: int = 0) -> list[bytes]:
    if isinstance(payloads, Mapping):
        raise InvalidArgumentError("payloads must be a list, with a dict or None for each point")
    return [to_payload(payload, point) for point, payload in enumerate(payloads, first_point)]


def from_payload(text: str | None) -> Payload | None:
    return json.loads(text) if text else None


def to_filter(expression: str | None, params: Params | None) -> Any:
    if expression is None:
        if params:
            raise InvalidArgumentError("there are params, but no filter")
        return None
    if not isinstance(expression, str):
        raise InvalidArgumentError("filter must be text, such as 'year >= $year'")
    return api.Filter(expression, None if params is None else encode(params, "params"))
