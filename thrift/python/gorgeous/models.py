"""What calls return. Fields are those of gorgeous.thrift, with enum values as lower-case names."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import NDArray

from ._packed import PackedResults

Metric = Literal["l2", "ip", "cosine"]
ElementType = Literal["float32", "float16", "uint8", "int8"]
IdType = Literal["int64", "string"]
Partitioning = Literal["similarity", "hash"]
Id = int | str
Payload = dict[str, Any]


@dataclass(frozen=True, slots=True, eq=False)
class Point:
    id: Id
    vector: NDArray[Any] | None
    """In the collection's element type. None if vectors were not asked for."""
    payload: Payload | None = None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Point):
            return NotImplemented
        same_vector = np.array_equal(np.asarray(self.vector), np.asarray(other.vector))
        return same_vector and (self.id, self.payload) == (other.id, other.payload)


@dataclass(frozen=True, slots=True)
class Hit:
    id: Id
    distance: float
    """Smaller is nearer."""
    payload: Payload | None = None
    """None for a point that has none, or if payloads were left out."""


@dataclass(frozen=True)
class ShardFailure:
    shard: int
    code: str
    message: str


class _HitsStorage:
    """Where a Hits keeps the fields that it has, and the results from which it makes the others."""

    __slots__ = ("__dict__", "__weakref__", "_source")

    if TYPE_CHECKING:
        _source: tuple[PackedResults, int]  # With the query's index. Unset if all fields are given.


_made_fields: Callable[[object], dict[str, Any]] = vars(_HitsStorage)["__dict__"].__get__


@dataclass(frozen=True)
class Hits(_HitsStorage, Sequence[Hit]):
    """One query's hits, nearest first, and what they cost.

    Each field is decoded when it is first used. The length, the ids and the distances make no Hit.
    """

    hits: list[Hit]
    pages_read: int
    shards_searched: list[int]
    is_partial: bool
    estimated: bool
    failures: list[ShardFailure]
    """Why the result is partial."""

    @property
    def partial(self) -> bool:
        """`is_partial`, by the name that the command's JSON and HTTP have for it."""
        return self.is_partial

    @property
    def ids(self) -> list[Id]:
        if "hits" in _made_fields(self):
            return [hit.id for hit in self.hits]
        results, query = self._source
        return list(results.ids(query))

    @property
    def distances(self) -> list[float]:
        if "hits" in _made_fields(self):
            return [hit.distance for hit in self.hits]
        results, query = self._source
        return list(results.distances(query))

    @property
    def id_array(self) -> NDArray[Any]:
        """`ids` as a new array: of int64, or for string ids of objects."""
        if "hits" in _made_fields(self):
            ids = self.ids
            return np.array(ids, object if ids and isinstance(ids[0], str) else np.int64)
        results, query = self._source
        return results.id_array(query)

    @property
    def distance_array(self) -> NDArray[np.float32]:
        """`distances` as a new array."""
        if "hits" in _made_fields(self):
            return np.array(self.distances, np.float32)
        results, query = self._source
        return results.distance_array(query)

    @property
    def payloads(self) -> list[Payload | None]:
        return [hit.payload for hit in self.hits]

    def __len__(self) -> int:
        if "hits" in _made_fields(self):
            return len(self.hits)
        results, query = self._source
        return results.count(query)

    def __iter__(self) -> Iterator[Hit]:
        return iter(self.hits)

    @overload
    def __getitem__(self, index: int) -> Hit: ...
    @overload
    def __getitem__(self, index: slice) -> list[Hit]: ...
    def __getitem__(self, index: int | slice) -> Hit | list[Hit]:
        return self.hits[index]

    def __getstate__(self) -> dict[str, Any]:
        """A pickle or a copy holds the fields, and not the reply that they came from."""
        return vars(self)

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        """Has every field, in order, as that of any dataclass does."""
        made = _made_fields(self)
        if not hasattr(self, "_source"):
            return made
        return {field.name: getattr(self, field.name) for field in fields(Hits)} | made


class _LazyField:
    """Decodes a field of Hits. The value then hides this, since it is in the instance's dict."""

    def __init__(self, name: str, decode: Callable[[PackedResults, int], Any]) -> None:
        self._name, self._decode = name, decode

    def __get__(self, hits: Hits | None, owner: type) -> Any:
        if hits is None:
            return self
        # Threads that decode it at the same time all get the first one's value.
        return _made_fields(hits).setdefault(self._name, self._decode(*hits._source))


# The constructor of a frozen dataclass takes several times as long as setting its slots does.
_new = object.__new__
_set_id, _set_distance, _set_payload = (vars(Hit)[field.name].__set__ for field in fields(Hit))
_set_source = vars(_HitsStorage)["_source"].__set__


def _decode_hits(results: PackedResults, query: int) -> list[Hit]:
    hits = []
    columns = results.ids(query), results.distances(query), results.payloads(query)
    for id, distance, payload in zip(*columns, strict=True):
        hit = _new(Hit)
        _set_id(hit, id)
        _set_distance(hit, distance)
        _set_payload(hit, payload)
        hits.append(hit)
    return hits


# Added only now, since `dataclass` would take them for the fields' defaults.
for _field in fields(Hits):
    _decode = _decode_hits if _field.name == "hits" else getattr(PackedResults, _field.name)
    setattr(Hits, _field.name, _LazyField(_field.name, _decode))


def lazy_hits(results: PackedResults) -> list[Hits]:
    """A Hits for each query, with nothing decoded yet."""
    made = []
    for query in range(results.queries):
        hits = _new(Hits)
        _set_source(hits, (results, query))
        made.append(hits)
    return made


@dataclass(frozen=True)
class MemoryBudget:
    share: float | None
    size_bytes: int | None


@dataclass(frozen=True)
class CollectionConfig:
    dimension: int
    element_type: ElementType
    metric: Metric
    id_type: IdType
    shards: int
    replicas: int
    partitioning: Partitioning
    memory: MemoryBudget


@dataclass(frozen=True)
class MemoryPlan:
    budget_bytes: int
    used_bytes: int
    quantizer: str
    code_bytes_per_vector: int
    graph_degree: int
    code_bytes: int
    id_bytes: int
    navigation_points: int
    navigation_bytes: int
    graph_cache_points: int
    graph_cache_bytes: int
    vector_cache_points: int
    vector_cache_bytes: int
    table_bytes: int


@dataclass(frozen=True)
class ReplicaInfo:
    node_id: str
    node_address: str
    serving: bool
    problem: str | None
    disk_bytes: int
    memory: MemoryPlan | None
    segments: int
    buffered_points: int
    dead_rows: int
    merging: bool
    in_sync: bool
    """Whether it has every acknowledged write."""
    replaces_node_id: str | None
    """Set while it is being made to take the place of the replica on that node."""
    damage: str | None
    """Names a damaged file of a replica that still serves."""


@dataclass(frozen=True)
class ShardInfo:
    shard: int
    points: int
    replicas: list[ReplicaInfo]


@dataclass(frozen=True)
class CollectionInfo:
    name: str
    config: CollectionConfig
    points: int
    shards: list[ShardInfo]
    """Filled by `Collection.describe` only."""
    aliases: list[str]
    centroids: int
    """0 while points are placed by their ids."""
    imbalance: float
    """The largest shard's points over the mean. 1 is even."""
    collection_id: int = 0
    """Differs from that of any other collection that has had, or will have, this name."""
    measured_recall: float | None = None
    """The recall that a sample of recent searches gets now. None until one has been measured."""
    target_recall: float | None = None
    """The mean target of that sample."""


@dataclass(frozen=True)
class ShardCheck:
    shard: int
    problems: list[str]
    """Empty if every replica is intact and in sync, and all hold the same points."""
    points: int
    verified_bytes: int


@dataclass(frozen=True)
class ServerCheck:
    node_id: str | None
    """None for the coordinator."""
    problems: list[str]
    """Each names a file that is damaged now, or says why the server cannot be checked."""
    verified_bytes: int
    repairs: list[str]
    """The last damaged files that the server has replaced since it started."""


@dataclass(frozen=True)
class Job:
    id: int
    kind: Literal["import", "rebuild", "move", "drain", "rebalance", "reshard", "backup"]
    collection: str
    """Empty for a drain and a rebalance."""
    state: Literal["running", "succeeded", "failed", "cancelled"]
    step: str
    progress: float
    rows: int
    started_at_ms: int
    ended_at_ms: int | None
    error_code: str | None
    error_message: str | None
    overridden_rows: int | None = None
    """How many of an import's ids were written or deleted while it ran, and stay that way."""


@dataclass(frozen=True)
class NodeInfo:
    node_id: str
    address: str
    live: bool
    replicas: int
    read_method: str
    direct_io: bool
    warnings: list[str]
    memory_bytes: int
    disk_bytes: int
    version: str
    drained: bool
    disk_free_bytes: int | None = None


@dataclass(frozen=True)
class CoordinatorInfo:
    address: str
    active: bool


@dataclass(frozen=True)
class ClusterStatus:
    cluster_id: str
    version: str
    nodes: list[NodeInfo]
    collections: int
    running_jobs: int
    unavailable_shards: int
    degraded_shards: int
    """Served, but by fewer replicas than their collection asks for."""
    catalog: Literal["rocksdb", "etcd"]
    coordinators: list[CoordinatorInfo]
    """With etcd, the coordinators that are running."""
    warnings: list[str]
    """What an operator should know of the coordinator."""
    feature_level: int = 1
    """Rises after an upgrade, once every server supports the next level."""
    catalog_outdated: bool = False
    """If so, nothing is served until `Client.recover_catalog`."""


@dataclass(frozen=True)
class Promotion:
    node_id: str
    set_aside_node_ids: list[str]
    """The nodes of the shard's other replicas. Each sets its replica aside once it is live."""


@dataclass(frozen=True)
class CatalogRecovery:
    cluster_id: str
    from_node_id: str
    collections: int
    missing_node_ids: list[str]
    set_aside_node_ids: list[str]
    """The nodes whose copies were given up. Each sets its data aside before it joins again."""
    set_aside_path: str
    """Where the coordinator keeps the catalog that was replaced. Empty if it had no collection."""
