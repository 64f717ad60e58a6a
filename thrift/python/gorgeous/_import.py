"""Imports: a job that rows are streamed into."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from . import _jobs
from ._arguments import Array, Settings, element_type_of, row_bytes, to_config, to_vectors
from ._channel import Channel
from ._wire import api, to_model
from .errors import NotFoundError
from .models import Job

BATCH_BYTES = 4 << 20
ID_BYTES = 12


@dataclass(frozen=True)
class Source:
    """Rows, in chunks of any size, each with its ids or none."""

    rows: int
    sample: Array  # Has the rows' dimension and type.
    chunks: Iterable[tuple[Array, Array | None]]


def exists(channel: Channel, collection: str) -> bool:
    try:
        channel.call("countPoints", api.CountPointsRequest(collection))
    except NotFoundError:
        return False
    return True


def begin(channel: Channel, collection: str, source: Source, settings: Settings) -> Any:
    if settings.get("element_type") is None and not exists(channel, collection):
        settings = {**settings, "element_type": element_type_of(source.sample)}
    config = to_config(source.sample.shape[1], settings)
    return channel.call("beginImport", api.BeginImportRequest(collection, config, source.rows)).job


def send_rows(channel: Channel, job_id: int, source: Source) -> None:
    sent = 0
    for rows, ids in source.chunks:
        per_call = max(1, BATCH_BYTES // (row_bytes(rows) + ID_BYTES))
        for first in range(0, len(rows), per_call):
            part = slice(first, first + per_call)
            request = api.ImportBatchRequest(job_id, sent, to_vectors(rows[part]))
            if ids is not None:
                request.ids = [api.PointId(number) for number in ids[part].tolist()]
            sent = channel.call("importBatch", request).rows


def submit(channel: Channel, collection: str, source: Source, settings: Settings) -> Job:
    """Returns once the rows are sent and their indexing has begun."""
    job_id = begin(channel, collection, source, settings).id
    with _jobs.cancelled_on_failure(channel, job_id):
        send_rows(channel, job_id, source)
        return to_model(channel.call("finishImport", api.FinishImportRequest(job_id)).job)
