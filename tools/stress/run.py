"""A run: rounds of load, each ended by a kill and followed by recovery and verification."""

import random
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import TypeVar

import gorgeous
from gorgeous.models import ElementType, IdType

from .faults import Faults
from .model import Model
from .points import DIMENSION
from .servers import make_servers
from .verify import verify
from .violation import Violation
from .workers import Administrator, Importer, Interrupted, Worker, Writer

T = TypeVar("T")

COLLECTIONS: list[tuple[str, IdType, ElementType]] = [
    ("numbers", "int64", "float32"),
    ("texts", "string", "float16"),
]
# About three quarters of the ids are live, so two shards each have enough rows for a graph.
WRITERS_PER_COLLECTION = 2
IDS_PER_WRITER = 600
LONGEST_ROUND_SECONDS = 0.4
POLL_SECONDS = 0.005
RECOVERY_SECONDS = 60
# A client may hear of a death before the process can be reaped.
DEATH_SECONDS = 2
# No kill excuses these.
NEVER_EXPECTED = (gorgeous.CorruptionError, gorgeous.InternalError, gorgeous.InvalidArgumentError)
PASSING = (gorgeous.UnavailableError, gorgeous.OverloadedError)


@dataclass(frozen=True)
class Options:
    build: Path
    folder: Path
    seed: int
    kills: int
    nodes: int
    buffer_size: str
    power_loss: float
    jobs: bool
    ignore_syncs: bool


class Run:
    def __init__(self, options: Options, stack: ExitStack) -> None:
        """`stack` kills the servers."""
        self._options = options
        self._stack = stack
        self._source = self._stream("rounds")
        self.servers = make_servers(
            stack,
            options.build,
            options.folder,
            options.nodes,
            options.buffer_size,
            options.power_loss > 0,
        )
        self.faults = Faults(self.servers, self._stream("faults"), options.power_loss)
        self.workers: list[Worker] = []
        self.tally: Counter[str] = Counter()
        self._models: list[Model] = []

    def run(self, on_round: Callable[[], None]) -> None:
        self._set_up()
        with ThreadPoolExecutor(len(self.workers)) as pool:
            while self.faults.kills < self._options.kills:
                self._load(pool)
                self._once_serving(self._verify)
                on_round()

    def _stream(self, name: str) -> random.Random:
        """One for each chooser, so that the timing of one does not shift the others' choices."""
        return random.Random(f"{self._options.seed} {name}")

    def _set_up(self) -> None:
        for server in self.servers:
            server.start(None)
        # With no retries, each failure reaches the model.
        self._client = self._once_serving(
            lambda: gorgeous.connect(self.servers[0].address, api_key="", tls=False, retries=0)
        )
        self._stack.callback(self._client.close)
        self._once_serving(self._require_ready)
        for name, id_type, element_type in COLLECTIONS:
            self._add_collection(name, id_type, element_type)
        if self._options.jobs:
            names = [model.name for model in self._models]
            self.workers.append(Administrator(self._client, self._stream("administrator"), names))
        for server in self.servers[1:]:
            if self._options.ignore_syncs and server.disk is not None:
                server.disk.ignore_later_syncs()

    def _add_collection(self, name: str, id_type: IdType, element_type: ElementType) -> None:
        self._client.create_collection(name, DIMENSION, id_type=id_type, element_type=element_type)
        kinds = [Writer] * WRITERS_PER_COLLECTION + [Importer if self._options.jobs else Writer]
        model = Model(name, id_type, len(kinds) * IDS_PER_WRITER)
        self._models.append(model)
        for at, kind in enumerate(kinds):
            own = range(at * IDS_PER_WRITER, (at + 1) * IDS_PER_WRITER)
            writer = kind(self._client, self._stream(f"{name} {at}"), model, own)
            writer.upsert(own)
            self.workers.append(writer)

    def _load(self, pool: ThreadPoolExecutor) -> None:
        """Runs the workers until a server is dead."""
        stop = Event()
        running = [pool.submit(self._work, worker, stop) for worker in self.workers]
        try:
            self._wait_for_death(self._source.uniform(0, LONGEST_ROUND_SECONDS))
            # An error from before any death is not the kill's doing.
            errors = [each.result() for each in running if each.done()]
            for error in errors:
                if (
                    error
                    and not isinstance(error, PASSING)
                    and not self._wait_for_death(DEATH_SECONDS)
                ):
                    raise Violation(f"with every server up, a call failed: {error!r}")
            if not self.faults.any_dead():
                self.faults.strike()
        finally:
            stop.set()
        for error in filter(None, [each.result() for each in running]):
            if isinstance(error, NEVER_EXPECTED):
                raise Violation(f"a call failed: {error!r}")
            self.tally["failed calls"] += 1

    @staticmethod
    def _work(worker: Worker, stop: Event) -> gorgeous.GorgeousError | None:
        try:
            while not stop.is_set():
                worker.step(stop)
        except gorgeous.GorgeousError as error:
            return error
        except Interrupted:
            pass
        return None

    def _wait_for_death(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not self.faults.any_dead() and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
        return self.faults.any_dead()

    def _once_serving(self, action: Callable[[], T]) -> T:
        """Restarts the dead until `action` gets through. A crash point may strike meanwhile."""
        deadline = time.monotonic() + RECOVERY_SECONDS
        while True:
            if self.faults.any_dead():
                self.faults.restart_dead(arm=self.faults.kills + 1 < self._options.kills)
            try:
                return action()
            except PASSING as error:
                if time.monotonic() > deadline:
                    raise Violation(f"no recovery within {RECOVERY_SECONDS} s: {error}") from error
            except gorgeous.GorgeousError as error:
                raise Violation(f"after recovery a call failed: {error!r}") from error
            time.sleep(POLL_SECONDS)

    def _require_ready(self) -> None:
        status = self._client.status()
        live = sum(node.live for node in status.nodes)
        if live < self._options.nodes or status.running_jobs > 0:
            raise gorgeous.UnavailableError(
                f"{live} nodes are live, and {status.running_jobs} jobs run"
            )
        # The status may be from before the kill, but a count needs every shard.
        for model in self._models:
            self._client.collection(model.name).count()

    def _verify(self) -> None:
        self._require_ready()
        for model in self._models:
            found = verify(self._client.collection(model.name), model, self._source, self.tally)
            for worker in self.workers:
                if isinstance(worker, Importer) and worker.model is model:
                    worker.check_last_import(found)
            model.settle(found)
        for worker in self.workers:
            if isinstance(worker, Administrator):
                worker.verify()
        self.tally["verifications"] += 1
