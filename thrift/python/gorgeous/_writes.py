"""Upserts, payload changes and deletes of any size."""

from typing import Any

import numpy as np

from ._arguments import Array
from ._batches import Batch, counting_from
from ._channel import Channel
from ._pin import Pin
from ._wire import api, to_model
from .errors import InvalidArgumentError
from .models import CollectionConfig, CollectionInfo

MAX_MAGNITUDE = 1e15


def describe(channel: Channel, collection: str) -> CollectionInfo:
    request = api.DescribeCollectionRequest(collection)
    return to_model(channel.call("describeCollection", request).collection)


def refuse_unfit(rows: Array, config: CollectionConfig, first_point: int) -> None:
    with np.errstate(all="ignore"):
        sent = rows.astype(np.float32)
        stored = sent.astype(config.element_type)
        if stored.dtype.kind == "f":
            fits = np.isfinite(stored) & (np.abs(sent) <= MAX_MAGNITUDE)
        else:
            fits = stored == sent
    for row, column in np.argwhere(~fits)[:1]:
        raise InvalidArgumentError(
            f"point {first_point + row}: element {column} is {rows[row, column]}, which a "
            f"collection of {config.element_type} cannot hold"
        )
    if config.metric == "cosine":
        for zero in np.flatnonzero(~stored.any(axis=1))[:1]:
            raise InvalidArgumentError(
                f"point {first_point + zero}: its vector is zero, which has no cosine"
            )


def upsert(channel: Channel, collection: str, batch: Batch, timeout_ms: int | None) -> None:
    pieces = list(batch.pieces())
    with Pin(channel, collection, timeout_ms) as pin:
        if len(pieces) > 1 and batch.vectors is not None:
            # Check all vectors here, since the server would find a bad one only after the earlier
            # pieces had been written.
            config = to_model(pin.info().config)
            for piece in pieces:
                refuse_unfit(batch.vectors[piece], config, piece.start)
        for piece in pieces:
            points = api.Points(*batch.fields(piece))
            request = api.UpsertPointsRequest(pin.name_for(piece, len(batch)), points, timeout_ms)
            with counting_from("point", piece.start):
                channel.call("upsertPoints", request)


def set_payloads(
    channel: Channel, collection: str, ids: Array, payloads: list[bytes], timeout_ms: int | None
) -> int:
    batch = Batch(None, ids, payloads)
    # Keep only the last payload of each id, since an id in two pieces would be counted twice.
    last = {id: at for at, id in enumerate(ids.tolist())}
    if len(last) < len(batch):
        kept = sorted(last.values())
        batch = Batch(None, ids[kept], [payloads[at] for at in kept])
    updated = 0
    with Pin(channel, collection, timeout_ms) as pin:
        for piece in batch.pieces():
            point_ids, _, texts = batch.fields(piece)
            name = pin.name_for(piece, len(batch))
            request = api.SetPayloadsRequest(name, point_ids, texts, timeout_ms)
            updated += channel.call("setPayloads", request).updated
    return updated


def delete_ids(channel: Channel, collection: str, ids: Array, timeout_ms: int | None) -> int:
    batch = Batch(None, ids)
    deleted = 0
    with Pin(channel, collection, timeout_ms) as pin:
        for piece in batch.pieces():
            point_ids = batch.fields(piece)[0]
            name = pin.name_for(piece, len(batch))
            deleted += delete(channel, api.DeletePointsRequest(name, point_ids, None, timeout_ms))
    return deleted


def delete(channel: Channel, request: Any) -> int:
    return channel.call("deletePoints", request).deleted
