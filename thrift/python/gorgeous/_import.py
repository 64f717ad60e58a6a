"""Imports: a job that rows are streamed into."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

from . import _jobs
from ._arguments import Array, Settings, element_type_of, to_config
from ._batches import Batch
from ._channel import Channel
from ._ids import id_type_of
from ._wire import api, to_model
from .errors import NotFoundError
from .models import Job


@dataclass(frozen=True)
class Source:
    """The rows of an import, in chunks of any size."""

    rows: int
    # Samples, which have the same dimension and types as all the rows.
    sample_vectors: Array
    sample_ids: Array | None
    chunks: Iterable[Batch]


def exists(channel: Channel, collection: str) -> bool:
    try:
        channel.call("describeCollection", api.DescribeCollectionRequest(collection))
    except NotFoundError:
        return False
    return True


def begin_request(
    channel: Channel, collection: str, source: Source, settings: Settings, sample_queries: Any
) -> Any:
    if settings.get("element_type") is None and not exists(channel, collection):
        settings = {**settings, "element_type": element_type_of(source.sample_vectors)}
    if settings.get("id_type") is None and source.sample_ids is not None and source.rows > 0:
        settings = {**settings, "id_type": id_type_of(source.sample_ids)}
    config = to_config(source.sample_vectors.shape[1], settings)
    return api.BeginImportRequest(collection, config, source.rows, sample_queries=sample_queries)


def send_rows(channel: Channel, job_id: int, source: Source) -> None:
    sent = 0
    for chunk in source.chunks:
        for piece in chunk.pieces():
            ids, vectors, payloads = chunk.fields(piece)
            request = api.ImportBatchRequest(job_id, sent, vectors, ids, payloads)
            sent = channel.call("importBatch", request).rows


def submit(
    channel: Channel, collection: str, source: Source, settings: Settings, sample_queries: Any
) -> Job:
    """Returns once the rows are sent and their indexing has begun."""
    with closing(channel.dedicated()) as own:
        make_request = partial(begin_request, own, collection, source, settings, sample_queries)
        job_id = _jobs.begin(own, "beginImport", collection, make_request).job.id
        with _jobs.cancelled_on_failure(own, job_id):
            send_rows(own, job_id, source)
            return to_model(own.call("finishImport", api.FinishImportRequest(job_id)).job)
