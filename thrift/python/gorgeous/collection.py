"""Calls on one collection."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict, overload

from . import _import, _jobs, _search
from ._arguments import Array, Memory, Settings, to_array, to_budget, to_ids
from ._channel import Channel
from ._wire import api, to_model
from .errors import InvalidArgumentError
from .models import CollectionInfo, Hits, Job

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack


class SearchOptions(TypedDict, total=False):
    recall: float | None
    queue_size: int | None
    exact: bool
    estimate_distances: bool
    allow_partial: bool
    timeout: float | None


class Collection:
    """A handle, from `Client.collection`. It holds only the name, and is thread-safe."""

    def __init__(self, channel: Channel, name: str) -> None:
        self._channel = channel
        self.name = name

    def __repr__(self) -> str:
        return f"Collection({self.name!r})"

    @overload
    def search(
        self, queries: Sequence[float], k: int = 10, **options: Unpack[SearchOptions]
    ) -> Hits: ...
    @overload
    def search(
        self,
        queries: Sequence[Sequence[float] | Array],
        k: int = 10,
        **options: Unpack[SearchOptions],
    ) -> list[Hits]: ...
    @overload
    def search(self, queries: ArrayLike, k: int = 10, **options: Unpack[SearchOptions]) -> Any: ...
    def search(
        self,
        queries: ArrayLike | Sequence[Any],
        k: int = 10,
        *,
        recall: float | None = None,
        queue_size: int | None = None,
        exact: bool = False,
        estimate_distances: bool = False,
        allow_partial: bool = False,
        timeout: float | None = None,
    ) -> Hits | list[Hits]:
        """The k nearest points: `Hits` for one vector, and a list of them for a matrix.

        Give at most one of `recall` (0.95 by default), `queue_size` and `exact`. A large matrix is
        split, and `timeout` is the seconds that the server may take for each part.
        """
        rows = to_array(queries, "queries")
        if rows.ndim not in (1, 2):
            raise InvalidArgumentError(f"queries has shape {rows.shape}: give a vector or a matrix")
        request = api.SearchRequest(
            collection=self.name,
            k=k,
            target_recall=recall,
            queue_size=queue_size,
            exact=exact or None,
            estimate_distances=estimate_distances,
            allow_partial=allow_partial,
            timeout_ms=None if timeout is None else math.ceil(timeout * 1000),
        )
        if rows.ndim == 1:
            return _search.search(self._channel, request, rows[None])[0]
        return _search.search(self._channel, request, rows)

    def import_vectors(
        self,
        vectors: ArrayLike,
        ids: Sequence[int] | Array | None = None,
        *,
        wait: bool = True,
        on_progress: _jobs.OnProgress | None = None,
        **settings: Unpack[Settings],
    ) -> Job:
        """Adds the rows of a matrix, all or none, creating the collection if it is new.

        Without ids, rows are numbered from 0, or on from the collection's highest id. It returns
        when they are searchable, or with `wait=False` when they are sent.
        """
        rows = to_array(vectors, "vectors")
        if rows.ndim != 2:
            raise InvalidArgumentError(f"vectors has shape {rows.shape}: give a row for each")
        chunk = (rows, None if ids is None else to_ids(ids, len(rows)))
        source = _import.Source(len(rows), rows, [chunk])
        job = _import.submit(self._channel, self.name, source, settings)
        return self._follow(job, wait, on_progress)

    def import_parquet(
        self,
        path: str | os.PathLike[str],
        *,
        vector_column: str | None = None,
        id_column: str | bool = True,
        wait: bool = True,
        on_progress: _jobs.OnProgress | None = None,
        **settings: Unpack[Settings],
    ) -> Job:
        """As `import_vectors`, streaming from a file.

        By default vectors come from the one column of lists of numbers, and ids from the column
        `id` if there is one. `id_column=False` numbers the rows. Other columns are not read.
        """
        from ._parquet import open_source  # pyarrow is optional.

        with open_source(path, vector_column, id_column) as source:
            job = _import.submit(self._channel, self.name, source, settings)
        return self._follow(job, wait, on_progress)

    def rebuild(
        self,
        *,
        shard: int | None = None,
        memory: Memory | None = None,
        wait: bool = True,
        on_progress: _jobs.OnProgress | None = None,
    ) -> Job:
        """Builds one shard or all anew while the old index serves, with a new budget if given."""
        request = api.RebuildRequest(self.name, shard, to_budget(memory))
        job = to_model(self._channel.call("rebuild", request).job)
        return self._follow(job, wait, on_progress)

    def count(self) -> int:
        return self._channel.call("countPoints", api.CountPointsRequest(self.name)).points

    def describe(self) -> CollectionInfo:
        request = api.DescribeCollectionRequest(self.name)
        return to_model(self._channel.call("describeCollection", request).collection)

    def drop(self) -> None:
        """Removes the collection and its data, and cancels its job."""
        self._channel.call("dropCollection", api.DropCollectionRequest(self.name))

    def _follow(self, job: Job, wait: bool, on_progress: _jobs.OnProgress | None) -> Job:
        return _jobs.wait(self._channel, job.id, on_progress) if wait else job
