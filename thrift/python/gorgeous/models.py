"""What calls return. Fields are those of gorgeous.thrift, with enum values as lower-case names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import NDArray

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


@dataclass(frozen=True)
class Hits(Sequence[Hit]):
    """One query's hits, nearest first, and what they cost."""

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
        return [hit.id for hit in self.hits]

    @property
    def distances(self) -> list[float]:
        return [hit.distance for hit in self.hits]

    @property
    def payloads(self) -> list[Payload | None]:
        return [hit.payload for hit in self.hits]

    def __len__(self) -> int:
        return len(self.hits)

    def __iter__(self) -> Iterator[Hit]:
        return iter(self.hits)

    @overload
    def __getitem__(self, index: int) -> Hit: ...
    @overload
    def __getitem__(self, index: slice) -> list[Hit]: ...
    def __getitem__(self, index: int | slice) -> Hit | list[Hit]:
        return self.hits[index]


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
