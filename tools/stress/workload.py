"""A cluster's collections, their models, the clients that work on them, and their verification."""

import random
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import gorgeous
from gorgeous.models import ElementType, IdType, Partitioning

from .cluster import Cluster
from .health import require_healed
from .jobs import Administrator, Importer, JobWorker
from .load import Load
from .model import Model
from .options import Options
from .placement import Operator, shape_of
from .points import DIMENSION
from .reader import Reader
from .stops import promotion_named_in, stop_for_old_folder
from .verify import verify
from .violation import Violation
from .workers import Mover, Worker, Writer

COLLECTIONS: list[tuple[str, IdType, ElementType, Partitioning]] = [
    ("numbers", "int64", "float32", "similarity"),
    ("texts", "string", "float16", "hash"),
]
SINGLE = "single"  # The collection of one replica.
# About three quarters of the ids are live, so two shards each have enough rows for a graph.
IDS_PER_WRITER = 600
IDS_PER_MOVER = 100
# Enough that every shard has some.
SPARE_IDS = 100


class Workload:
    def __init__(
        self,
        cluster: Cluster,
        options: Options,
        load: Load,
        stream: Callable[[str], random.Random],
    ) -> None:
        self._cluster = cluster
        self._options = options
        self._load = load
        self._stream = stream
        self.models: list[Model] = []
        self.workers: list[Worker] = []
        # One for each collection. They have no thread: an incident writes with them.
        self.spare_writers: list[Writer] = []
        self.tally: Counter[str] = Counter()

    def set_up(self) -> None:
        cluster, options = self._cluster, self._options
        self._once_healed(cluster.find_active)
        kinds = [Importer if options.jobs else Writer, Mover]
        try:
            for name, id_type, element_type, partitioning in COLLECTIONS:
                writers = [Writer, Writer, *kinds]
                self._add(name, id_type, element_type, partitioning, options.replicas, writers)
            # With one replica, only the coordinator can tell that a node's folder is old.
            if options.replicas > 1 and {"rollback", "copy", "promote"} & {*options.kinds}:
                self._add(SINGLE, "int64", "float32", "hash", 1, kinds)
            shapes = {at.name: shape_of(cluster.client.collection(at.name)) for at in self.models}
        except gorgeous.GorgeousError as error:
            raise Violation(f"before any fault a call failed: {error!r}") from error
        if options.jobs:
            self.workers.append(Administrator(cluster, self._stream("administrator"), [*shapes]))
            self.workers.append(Operator(cluster, self._stream("operator"), shapes))
        self.verify()

    def without_jobs(self) -> list[Writer | Reader]:
        on_points = [each for each in self.workers if isinstance(each, Writer | Reader)]
        return [each for each in on_points if not isinstance(each, JobWorker)]

    def verify(self) -> None:
        """Waits for the cluster to heal, and compares it with the models. No worker may run."""
        self._once_healed(self._verify)

    def _add(
        self,
        name: str,
        id_type: IdType,
        element_type: ElementType,
        partitioning: Partitioning,
        replicas: int,
        kinds: list[type[Writer]],
    ) -> None:
        self._cluster.client.create_collection(
            name,
            DIMENSION,
            id_type=id_type,
            element_type=element_type,
            replicas=replicas,
            partitioning=partitioning,
        )
        sizes = [IDS_PER_MOVER if kind is Mover else IDS_PER_WRITER for kind in kinds]
        model = Model(name, id_type, sum(sizes) + SPARE_IDS)
        self.models.append(model)
        for at, kind in enumerate(kinds):
            own = range(sum(sizes[:at]), sum(sizes[: at + 1]))
            writer = kind(self._cluster, self._stream(f"{name} {at}"), model, own)
            writer.fill()
            self.workers.append(writer)
            if isinstance(writer, Mover):
                self.workers.append(Reader(self._cluster, self._stream(f"{name} reader"), writer))
        spare = range(sum(sizes), len(model.ids))
        self.spare_writers.append(Writer(self._cluster, self._stream(name), model, spare))

    def _once_healed(self, action: Callable[[], None]) -> None:
        def attempt() -> None:
            names = [model.name for model in self.models]
            try:
                require_healed(self._cluster.client, self._options.nodes, names)
            except gorgeous.UnavailableError:
                self._look_for_stops()
                raise
            action()

        self._load.retry(attempt)

    def _look_for_stops(self) -> None:
        """Every node has its latest folder here, so none may be found to lack writes."""
        for model in self.models:
            collection = self._cluster.client.collection(model.name)
            for message in filter(None, map(stop_for_old_folder, collection.describe().shards)):
                if not self._options.ignore_syncs:
                    raise Violation(f"the cluster reports lost writes in {model.name}: {message}")
                # Lying disks are there to test the model, so it is left to find the loss by itself.
                _, shard, node, allow_empty = promotion_named_in(message)
                with suppress(gorgeous.FailedPreconditionError):
                    collection.promote(shard, node, allow_empty=allow_empty)

    def _verify(self) -> None:
        source = self._stream(f"verification {self.tally['verifications']}")
        for model in self.models:
            collection = self._cluster.client.collection(model.name)
            found = verify(collection, model, source, self.tally)
            for worker in self.workers:
                if isinstance(worker, Importer) and worker.model is model:
                    worker.check_last_import(found)
            model.resolve(found)
            self._check_centroids(collection.describe())
        for worker in self.workers:
            if isinstance(worker, Administrator | Operator):
                worker.verify()
        self._cluster.find_active()
        self.tally["verifications"] += 1

    def _check_centroids(self, info: gorgeous.CollectionInfo) -> None:
        """Without centroids no upsert would move a point, and the run would prove less."""
        config = info.config
        if config.shards > 1 and (info.centroids > 0) != (config.partitioning == "similarity"):
            raise Violation(f"{info.name} has {info.centroids} centroids, with {config}")
        self.tally["collections verified with centroids"] += info.centroids > 0
