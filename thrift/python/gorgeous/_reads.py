"""Reads points by id or page by page."""

from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any

from . import _jobs
from ._arguments import Array, from_vectors
from ._batches import MAX_POINTS, halving
from ._channel import Channel
from ._ids import from_point_id, to_point_ids
from ._json import from_payload
from ._pin import Pin
from ._wire import api
from .errors import InvalidArgumentError, LimitExceededError
from .models import Id, Point


def unpack(points: Any) -> Iterator[tuple[Id, Array | None, str]]:
    """The id, vector and payload text of each of a reply's points."""
    count = len(points.ids or ())
    if count == 0:
        return iter(())
    vectors = [None] * count if points.vectors is None else from_vectors(points.vectors)
    return zip(
        map(from_point_id, points.ids), vectors, points.payloads or [""] * count, strict=True
    )


def to_points(points: Any) -> list[Point]:
    return [Point(id, vector, from_payload(text)) for id, vector, text in unpack(points)]


def get(channel: Channel, request: Any, ids: Array) -> list[Point]:
    """Fetches the points, in as many calls as needed. `request` has every field but `ids`."""

    def call(piece: slice) -> Any:
        request.collection = pin.name_for(piece, len(ids))
        request.ids = to_point_ids(ids[piece])
        return channel.call("getPoints", request)

    with Pin(channel, request.collection, request.timeout_ms) as pin:
        replies = halving("id", len(ids), MAX_POINTS, call)
        return [point for reply in replies for point in to_points(reply.points)]


def pages(channel: Channel, request: Any) -> Iterator[Any]:
    """The Points of each page, from `request.after` on. All are of the first page's collection."""
    if not 1 <= request.limit <= MAX_POINTS:
        raise InvalidArgumentError(f"page_size is {request.limit}: give 1 to {MAX_POINTS:,}")
    while True:
        try:
            reply = channel.call("scrollPoints", request)
        except LimitExceededError:
            if request.limit == 1:
                raise
            request.limit //= 2
            continue
        yield reply.points
        if reply.next_after is None:
            return
        request.after, request.collection_id = reply.next_after, reply.collection_id


def snapshot(channel: Channel, collection: str) -> Generator[Point, None, None]:
    with closing(channel.dedicated()) as own:
        begun = _jobs.begin(
            own, "beginBackup", collection, lambda: api.BeginBackupRequest(collection)
        )
        with _jobs.cancelled_on_failure(own, begun.job.id):
            for part in begun.parts:
                request = api.ReadBackupRequest(begun.job.id, part.id, first_row=0)
                while request.first_row < part.rows:
                    page = own.call("readBackup", request)
                    yield from to_points(page.points)
                    request.first_row += page.rows
            own.call("finishBackup", api.FinishBackupRequest(begun.job.id))
