"""A run: rounds of load and faults, each followed by healing and verification."""

import random
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from threading import Event
from typing import Any

import gorgeous
from gorgeous.models import ElementType, IdType, Partitioning

from .cluster import Cluster
from .faults import Faults
from .health import require_healed
from .jobs import Administrator, Importer
from .model import Model
from .network import Network
from .options import Options
from .placement import Operator, shape_of
from .points import DIMENSION
from .reader import Reader
from .verify import verify
from .violation import Violation
from .workers import TRANSIENT_ERRORS, Mover, Worker, Writer

COLLECTIONS: list[tuple[str, IdType, ElementType, Partitioning]] = [
    ("numbers", "int64", "float32", "similarity"),
    ("texts", "string", "float16", "hash"),
]
# About three quarters of the ids are live, so two shards each have enough rows for a graph.
IDS_PER_WRITER = 600
IDS_PER_MOVER = 100
FAULTS_PER_ROUND = [1, 1, 2, 3]
LONGEST_GAP_SECONDS = 0.7
POLL_SECONDS = 0.005
RETRY_SECONDS = 0.02
RECOVERY_SECONDS = 180  # A sanitizer's build can take a minute.
MAX_THREADS = 32


class Run:
    def __init__(
        self, options: Options, folder: Path, network: Network | None, stack: ExitStack
    ) -> None:
        """Closing `stack` kills the servers, and then waits for the threads."""
        self._options = options
        self._pool = stack.enter_context(ThreadPoolExecutor(MAX_THREADS))
        self._source = self._stream("rounds")
        self._models: list[Model] = []
        self.cluster = Cluster(options, folder, network, stack)
        self.faults = Faults(self.cluster, options, self._stream("faults"))
        self.workers: list[Worker] = []
        self.tally: Counter[str] = Counter()

    def run(self, on_round: Callable[[], None]) -> None:
        self._set_up()
        while not self.faults.are_enough():
            self._load()
            self._once_healed(self._verify)
            on_round()

    def _stream(self, name: str) -> random.Random:
        """A random stream for each user, so that one's timing does not shift another's choices."""
        return random.Random(f"{self._options.seed} {name}")

    def _set_up(self) -> None:
        cluster = self.cluster
        for server in cluster.servers:
            server.start(None)
        self._once_healed(cluster.find_active)
        try:
            for collection in COLLECTIONS:
                self._add_collection(*collection)
            shapes = {at.name: shape_of(cluster.client.collection(at.name)) for at in self._models}
        except gorgeous.GorgeousError as error:
            raise Violation(f"before any fault a call failed: {error!r}") from error
        if self._options.jobs:
            self.workers.append(Administrator(cluster, self._stream("administrator"), [*shapes]))
            self.workers.append(Operator(cluster, self._stream("operator"), shapes))
        self._once_healed(self._verify)
        for server in cluster.nodes:
            if self._options.ignore_syncs and server.disk is not None:
                server.disk.ignore_later_syncs()

    def _add_collection(
        self, name: str, id_type: IdType, element_type: ElementType, partitioning: Partitioning
    ) -> None:
        self.cluster.client.create_collection(
            name,
            DIMENSION,
            id_type=id_type,
            element_type=element_type,
            replicas=self._options.replicas,
            partitioning=partitioning,
        )
        kinds = [Writer, Writer, Importer if self._options.jobs else Writer, Mover]
        model = Model(name, id_type, (len(kinds) - 1) * IDS_PER_WRITER + IDS_PER_MOVER)
        self._models.append(model)
        for at, kind in enumerate(kinds):
            own = range(len(model.ids))[at * IDS_PER_WRITER : (at + 1) * IDS_PER_WRITER]
            writer = kind(self.cluster, self._stream(f"{name} {at}"), model, own)
            writer.fill()
            self.workers.append(writer)
            if isinstance(writer, Mover):
                self.workers.append(Reader(self.cluster, self._stream(f"{name} reader"), writer))

    def _load(self) -> None:
        """Runs the workers through some faults, which may overlap, and into the recovery."""
        stop = Event()
        first = len(self.faults.history)
        running = [self._pool.submit(worker.work, stop) for worker in self.workers]
        try:
            for _ in range(self._source.choice(FAULTS_PER_ROUND)):
                self._poll_for(self._source.uniform(0, LONGEST_GAP_SECONDS), running)
                if not self.faults.are_enough():
                    self.faults.begin_next()
            while not self.faults.are_over():
                self._poll_for(POLL_SECONDS, running)
            self._poll_for(self._source.uniform(0, LONGEST_GAP_SECONDS), running)
        finally:
            stop.set()
        self._wait_for(running)
        self._count_errors(first)

    def _count_errors(self, first_fault: int) -> None:
        victims = {at for fault in self.faults.history[first_fault:] for at in fault.victims}
        one_node = len(victims) == 1 and victims <= set(self.cluster.nodes)
        self.tally["rounds that hit one node"] += one_node
        for worker in self.workers:
            self.tally["failed calls"] += len(worker.errors)
            if one_node and isinstance(worker, Reader):
                self.tally["reads failed with one node hit"] += len(worker.errors)

    def _poll_for(self, seconds: float, running: Sequence[Future[Any]] = ()) -> None:
        """Polls the faults for a time. A violation in one of `running` ends the run at once."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
            self.faults.poll()
            for each in running:
                if each.done():
                    each.result()

    def _wait_for(self, running: Sequence[Future[Any]]) -> None:
        deadline = time.monotonic() + RECOVERY_SECONDS
        while not all(each.done() for each in running):
            if time.monotonic() > deadline:
                raise Violation(f"a call hangs, {RECOVERY_SECONDS} s after the faults have ended")
            self._poll_for(POLL_SECONDS, running)
        for each in running:
            each.result()

    def _once_healed(self, action: Callable[[], None]) -> None:
        """Repeats `action` until the cluster has recovered enough for it to succeed."""
        deadline = time.monotonic() + RECOVERY_SECONDS

        def attempt() -> None:
            names = [model.name for model in self._models]
            require_healed(self.cluster.client, self._options.nodes, names)
            action()

        while True:
            try:
                return self._wait_for([self._pool.submit(attempt)])
            except TRANSIENT_ERRORS as error:
                if time.monotonic() > deadline:
                    raise Violation(f"no recovery within {RECOVERY_SECONDS} s: {error}") from error
            except gorgeous.GorgeousError as error:
                raise Violation(f"after recovery a call failed: {error!r}") from error
            self._poll_for(RETRY_SECONDS)

    def _verify(self) -> None:
        source = self._stream(f"verification {self.tally['verifications']}")
        for model in self._models:
            collection = self.cluster.client.collection(model.name)
            found = verify(collection, model, source, self.tally)
            for worker in self.workers:
                if isinstance(worker, Importer) and worker.model is model:
                    worker.check_last_import(found)
            model.resolve(found)
            self._check_centroids(collection.describe())
        for worker in self.workers:
            if isinstance(worker, Administrator | Operator):
                worker.verify()
        self.cluster.find_active()
        self.tally["verifications"] += 1

    def _check_centroids(self, info: gorgeous.CollectionInfo) -> None:
        """Without centroids no upsert would move a point, and the run would prove less."""
        config = info.config
        if config.shards > 1 and (info.centroids > 0) != (config.partitioning == "similarity"):
            raise Violation(f"{info.name} has {info.centroids} centroids, with {config}")
        self.tally["collections verified with centroids"] += info.centroids > 0
