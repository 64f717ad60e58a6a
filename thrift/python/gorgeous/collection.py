"""Calls on one collection."""

from __future__ import annotations

import os
from collections.abc import Generator, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TextIO, overload

from . import _check, _export, _import, _jobs, _reads, _search, _writes
from ._arguments import (
    Array,
    Memory,
    to_array,
    to_budget,
    to_matrix,
    to_ms,
    to_sample_queries,
)
from ._batches import Batch
from ._channel import Channel
from ._ids import Ids, OneId, to_ids, to_one_id
from ._json import Params, Payloads, to_filter, to_payloads
from ._pin import Pin
from ._synonyms import (
    FilterSynonyms,
    GetSynonyms,
    ImportSettings,
    JobSynonyms,
    MoveSynonyms,
    ParquetSettings,
    QuerySynonyms,
    ReshardSynonyms,
    ScrollSynonyms,
    SearchSynonyms,
    TimeoutSynonyms,
    accepts_synonyms,
)
from ._wire import api, enum_value, to_model
from .errors import InvalidArgumentError
from .models import CollectionInfo, Hits, Job, Partitioning, Point, Promotion, ShardCheck

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack

PAGE_SIZE = 1000


class SearchOptions(SearchSynonyms, total=False):
    filter: str | None
    params: Params | None
    offset: int
    max_distance: float | None
    with_payloads: bool
    recall: float | None
    queue_size: int | None
    exact: bool
    estimate_distances: bool
    allow_partial: bool
    timeout: float | None


class Collection:
    """One collection, from `Client.collection`. It holds only the name, and is thread-safe.

    A `filter` is an expression such as "year >= $year", and `params` has the value of each $name.
    A large call is sent in pieces, and `timeout` is the seconds that each may take, connecting and
    retries included. All pieces go to one collection even if an alias is switched meanwhile, and
    the call raises NotFoundError if that collection is dropped.
    """

    def __init__(self, channel: Channel, name: str) -> None:
        self._channel = channel
        self.name = name

    def __repr__(self) -> str:
        return f"Collection({self.name!r})"

    @overload
    def search(self, *, like: OneId, k: int = 10, **options: Unpack[SearchOptions]) -> Hits: ...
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
    @overload
    def search(
        self, *, vector: ArrayLike, k: int = 10, **options: Unpack[SearchOptions]
    ) -> Hits: ...
    @overload
    def search(
        self, *, vectors: ArrayLike, k: int = 10, **options: Unpack[SearchOptions]
    ) -> list[Hits]: ...
    @accepts_synonyms
    def search(
        self,
        queries: ArrayLike | Sequence[Any] | None = None,
        k: int = 10,
        *,
        like: OneId | None = None,
        filter: str | None = None,
        params: Params | None = None,
        offset: int = 0,
        max_distance: float | None = None,
        with_payloads: bool = True,
        recall: float | None = None,
        queue_size: int | None = None,
        exact: bool = False,
        estimate_distances: bool = False,
        allow_partial: bool = False,
        timeout: float | None = None,
        **synonyms: Unpack[QuerySynonyms],
    ) -> Hits | list[Hits]:
        """The k nearest points: `Hits` for one vector, and a list of them for a matrix.

        `like` searches with a stored point's vector instead, and leaves that point out. Give at
        most one of `recall` (0.95 by default), `queue_size` and `exact`.
        """
        if (queries is None) == (like is None):
            raise InvalidArgumentError("give either queries or like")
        given = (
            self.name,
            k,
            offset,
            max_distance,
            with_payloads,
            recall,
            queue_size,
            exact,
            estimate_distances,
            allow_partial,
        )
        try:
            options = _search.to_options(*given)
        except TypeError:  # A value such as a numpy array cannot be a key of the cache.
            options = _search.to_options.__wrapped__(*given)
        fields = b""
        if filter is not None or params is not None or like is not None:
            fields = _search.encode_fields(
                filter=to_filter(filter, params), like=to_one_id(like, "like")
            )
        search = _search.Search(options, fields, None if timeout is None else to_ms(timeout))
        if queries is None:
            return search.run(self._channel, None)[0]
        rows = to_array(queries, "queries")
        if rows.ndim == 1:
            return search.run(self._channel, rows)[0]
        if rows.ndim != 2:
            raise InvalidArgumentError(f"queries has shape {rows.shape}: give a vector or a matrix")
        return _search.search_batch(self._channel, self.name, search, rows, options.most_queries)

    @accepts_synonyms
    def upsert(
        self,
        ids: Ids,
        vectors: ArrayLike,
        payloads: Payloads | None = None,
        *,
        timeout: float | None = None,
        **synonyms: Unpack[TimeoutSynonyms],
    ) -> None:
        """Adds points, or replaces those with the same ids, payloads included.

        On return they are durable and searchable. One bad point refuses them all. After any other
        error some may have been written, and the call is safe to repeat.
        """
        point_ids, rows = to_ids(ids), to_array(vectors, "vectors")
        if len(point_ids) == 0 and rows.size == 0:
            return
        batch = Batch(
            to_matrix(rows), point_ids, None if payloads is None else to_payloads(payloads)
        )
        _writes.upsert(self._channel, self.name, batch, to_ms(timeout))

    @accepts_synonyms
    def set_payloads(
        self,
        ids: Ids,
        payloads: Payloads,
        *,
        timeout: float | None = None,
        **synonyms: Unpack[TimeoutSynonyms],
    ) -> int:
        """Replaces whole payloads, or with None removes them. Returns how many points existed."""
        return _writes.set_payloads(
            self._channel, self.name, to_ids(ids), to_payloads(payloads), to_ms(timeout)
        )

    @accepts_synonyms
    def delete(
        self,
        ids: Ids | OneId | None = None,
        *,
        filter: str | None = None,
        params: Params | None = None,
        timeout: float | None = None,
        **synonyms: Unpack[FilterSynonyms],
    ) -> int:
        """Deletes the points with these ids, or those that pass the filter. Returns how many."""
        test = to_filter(filter, params)
        if (ids is None) == (test is None):
            raise InvalidArgumentError("give either ids or filter")
        if ids is not None:
            return _writes.delete_ids(self._channel, self.name, to_ids(ids), to_ms(timeout))
        request = api.DeletePointsRequest(self.name, None, test, to_ms(timeout))
        return _writes.delete(self._channel, request)

    # A string is also an iterable of ids, and means one.
    @overload
    def get(  # type: ignore[overload-overlap]
        self,
        ids: OneId,
        *,
        with_vectors: bool = True,
        timeout: float | None = None,
        **synonyms: Unpack[GetSynonyms],
    ) -> Point | None: ...
    @overload
    def get(
        self,
        ids: Ids,
        *,
        with_vectors: bool = True,
        timeout: float | None = None,
        **synonyms: Unpack[GetSynonyms],
    ) -> list[Point]: ...
    @accepts_synonyms
    def get(
        self,
        ids: Ids | OneId,
        *,
        with_vectors: bool = True,
        timeout: float | None = None,
        **synonyms: Unpack[GetSynonyms],
    ) -> Point | list[Point] | None:
        """The points that exist, in the order asked. For a single id, its point or None."""
        request = api.GetPointsRequest(self.name, None, with_vectors, to_ms(timeout))
        points = _reads.get(self._channel, request, to_ids(ids))
        return next(iter(points), None) if isinstance(ids, OneId) else points

    @accepts_synonyms
    def count(
        self,
        filter: str | None = None,
        params: Params | None = None,
        *,
        timeout: float | None = None,
        **synonyms: Unpack[FilterSynonyms],
    ) -> int:
        request = api.CountPointsRequest(self.name, to_filter(filter, params), to_ms(timeout))
        return self._channel.call("countPoints", request).points

    @accepts_synonyms
    def scroll(
        self,
        filter: str | None = None,
        params: Params | None = None,
        *,
        after: OneId | None = None,
        with_vectors: bool = True,
        page_size: int = PAGE_SIZE,
        timeout: float | None = None,
        **synonyms: Unpack[ScrollSynonyms],
    ) -> Iterator[Point]:
        """The points by rising id, fetched a page at a time.

        It is no snapshot: a point that exists and matches throughout appears exactly once.
        """
        request = api.ScrollPointsRequest(
            collection=self.name,
            after=to_one_id(after, "after"),
            limit=page_size,
            filter=to_filter(filter, params),
            with_vectors=with_vectors,
            timeout_ms=to_ms(timeout),
        )
        pages = _reads.pages(self._channel, request)
        return (point for page in pages for point in _reads.to_points(page))

    def snapshot(self) -> Generator[Point, None, None]:
        """Yields all points, in no order, as they were at the first `next`. Writes go on.

        It is a backup job until the iterator ends or is closed, and needs an admin key.
        """
        return _reads.snapshot(self._channel, self.name)

    @accepts_synonyms
    def export(
        self,
        to: str | os.PathLike[str] | TextIO,
        filter: str | None = None,
        params: Params | None = None,
        *,
        timeout: float | None = None,
        **synonyms: Unpack[FilterSynonyms],
    ) -> int:
        """Writes what `scroll` gives as JSON Lines, to a path or a stream. Returns how many."""
        request = api.ScrollPointsRequest(
            self.name, limit=PAGE_SIZE, filter=to_filter(filter, params), timeout_ms=to_ms(timeout)
        )
        return _export.export(_reads.pages(self._channel, request), to)

    @accepts_synonyms
    def import_vectors(
        self,
        vectors: ArrayLike,
        ids: Ids | None = None,
        payloads: Payloads | None = None,
        *,
        sample_queries: ArrayLike | None = None,
        wait: bool = True,
        on_progress: _jobs.OnProgress | None = None,
        **settings: Unpack[ImportSettings],
    ) -> Job:
        """Adds the rows of a matrix, all or none, creating the collection if it is new.

        Without ids, rows are numbered from 0, or on from the collection's highest id. It returns
        when they are searchable, or with `wait=False` when they are sent. The index is tuned to
        `sample_queries`, up to 4,096 like those to come, which pays if they are unlike the rows.
        """
        rows = to_matrix(vectors)
        batch = Batch(
            rows,
            None if ids is None else to_ids(ids),
            None if payloads is None else to_payloads(payloads),
        )
        source = _import.Source(len(rows), rows, batch.ids, [batch])
        job = _import.submit(
            self._channel, self.name, source, settings, to_sample_queries(sample_queries)
        )
        return self._follow(job, wait, on_progress)

    @accepts_synonyms
    def import_parquet(
        self,
        path: str | os.PathLike[str],
        *,
        vector_column: str | None = None,
        id_column: str | bool = True,
        payload_columns: Sequence[str] | bool = False,
        sample_queries: ArrayLike | None = None,
        wait: bool = True,
        on_progress: _jobs.OnProgress | None = None,
        **settings: Unpack[ParquetSettings],
    ) -> Job:
        """Imports a Parquet file as `import_vectors` does a matrix, reading it in batches.

        By default vectors come from the one column of lists of numbers, and ids from the column
        `id` if there is one. `id_column=False` numbers the rows. `payload_columns` names those
        that become the fields of payloads, and True takes all the others.
        """
        from ._parquet import open_source  # pyarrow is optional.

        with open_source(path, vector_column, id_column, payload_columns) as source:
            job = _import.submit(
                self._channel, self.name, source, settings, to_sample_queries(sample_queries)
            )
        return self._follow(job, wait, on_progress)

    @accepts_synonyms
    def rebuild(
        self,
        *,
        shard: int | None = None,
        memory: Memory | None = None,
        sample_queries: ArrayLike | None = None,
        wait: bool = True,
        on_progress: _jobs.OnProgress | None = None,
        **synonyms: Unpack[JobSynonyms],
    ) -> Job:
        """Builds one shard or all anew while the old index serves, with a new budget if given.

        `sample_queries` are as for `import_vectors`, and replace any that were given before.
        """
        request = api.RebuildRequest(
            self.name, shard, to_budget(memory), to_sample_queries(sample_queries)
        )
        job = to_model(self._channel.call("rebuild", request).job)
        return self._follow(job, wait, on_progress)

    @accepts_synonyms
    def reshard(
        self,
        *,
        shards: int | None = None,
        replicas: int | None = None,
        partitioning: Partitioning | None = None,
        wait: bool = True,
        on_progress: _jobs.OnProgress | None = None,
        **synonyms: Unpack[ReshardSynonyms],
    ) -> Job:
        """Shuffles all points into new shards while the old ones serve.

        What is left out stays as it is. With nothing given the points are only placed anew, which
        evens out shards after the data has drifted. With `replicas` alone the shards stay, and
        replicas are copied or removed.
        """
        scheme = enum_value(api.Partitioning, partitioning, "partitioning")
        request = api.ReshardRequest(self.name, shards, replicas, scheme)
        job = to_model(self._channel.call("reshard", request).job)
        return self._follow(job, wait, on_progress)

    @accepts_synonyms
    def move(
        self,
        shard: int,
        *,
        to_node: str | None = None,
        from_node: str | None = None,
        wait: bool = True,
        on_progress: _jobs.OnProgress | None = None,
        **synonyms: Unpack[MoveSynonyms],
    ) -> Job:
        """Moves one replica of a shard while it serves. `from_node` says which, if it has several.

        A node is named by its id, the start of its id, or its HOST:PORT.
        """
        if to_node is None:
            raise TypeError("move() needs to_node")
        if shard is None:  # The server would read that as shard 0.
            raise InvalidArgumentError("shard is None: give the number of the shard to move")
        request = api.MoveReplicaRequest(self.name, shard, from_node, to_node)
        job = to_model(self._channel.call("moveReplica", request).job)
        return self._follow(job, wait, on_progress)

    def describe(self) -> CollectionInfo:
        return _writes.describe(self._channel, self.name)

    @accepts_synonyms
    def check(
        self,
        *,
        shard: int | None = None,
        timeout: float | None = None,
        **synonyms: Unpack[TimeoutSynonyms],
    ) -> list[ShardCheck]:
        """Verifies and compares the replicas of a shard, or all. Intact ones have no problems."""
        timeout_ms = to_ms(timeout)
        if shard is not None:
            return [_check.check(self._channel, self.name, shard, timeout_ms)]
        with Pin(self._channel, self.name, timeout_ms) as pin:
            name, shards = pin.info().name, pin.info().config.shards
            return [_check.check(self._channel, name, each, timeout_ms) for each in range(shards)]

    def promote(self, shard: int, node: str, *, allow_empty: bool = False) -> Promotion:
        """Serves a stopped shard from its replica on `node`, giving up the writes that it lacks.

        The other replicas are set aside. `allow_empty` allows a node that holds nothing of the
        shard. It is refused while a replica that has every acknowledged write can serve.
        """
        if shard is None:  # The server would read that as shard 0.
            raise InvalidArgumentError("shard is None: give the number of the shard")
        request = api.PromoteReplicaRequest(self.name, shard, node, allow_empty)
        return to_model(self._channel.call("promoteReplica", request))

    def drop(self) -> None:
        """Removes the collection and its data, and cancels its job."""
        self._channel.call("dropCollection", api.DropCollectionRequest(self.name))

    def _follow(self, job: Job, wait: bool, on_progress: _jobs.OnProgress | None) -> Job:
        return _jobs.follow(self._channel, job, wait, on_progress)
