"""The client for Gorgeous, a vector search cluster.

import gorgeous
for hit in gorgeous.connect("host:9470").collection("books").search(vector, k=10):
    print(hit.id, hit.distance)
"""

from importlib.metadata import version

from .client import Client, connect
from .collection import Collection
from .errors import (
    AlreadyExistsError,
    CancelledError,
    CorruptionError,
    DeadlineExceededError,
    DiskFullError,
    FailedPreconditionError,
    GorgeousError,
    InternalError,
    InvalidArgumentError,
    LimitExceededError,
    NotFoundError,
    OverloadedError,
    PermissionDeniedError,
    StandbyError,
    StorageError,
    UnauthenticatedError,
    UnavailableError,
)
from .models import (
    CatalogRecovery,
    ClusterStatus,
    CollectionConfig,
    CollectionInfo,
    CoordinatorInfo,
    Hit,
    Hits,
    Job,
    MemoryBudget,
    MemoryPlan,
    NodeInfo,
    Point,
    Promotion,
    ReplicaInfo,
    ServerCheck,
    ShardCheck,
    ShardFailure,
    ShardInfo,
)

__version__ = version("gorgeous")

__all__ = [
    "AlreadyExistsError",
    "CancelledError",
    "CatalogRecovery",
    "Client",
    "ClusterStatus",
    "Collection",
    "CollectionConfig",
    "CollectionInfo",
    "CoordinatorInfo",
    "CorruptionError",
    "DeadlineExceededError",
    "DiskFullError",
    "FailedPreconditionError",
    "GorgeousError",
    "Hit",
    "Hits",
    "InternalError",
    "InvalidArgumentError",
    "Job",
    "LimitExceededError",
    "MemoryBudget",
    "MemoryPlan",
    "NodeInfo",
    "NotFoundError",
    "OverloadedError",
    "PermissionDeniedError",
    "Point",
    "Promotion",
    "ReplicaInfo",
    "ServerCheck",
    "ShardCheck",
    "ShardFailure",
    "ShardInfo",
    "StandbyError",
    "StorageError",
    "UnauthenticatedError",
    "UnavailableError",
    "connect",
]
