"""A cluster whose servers a test starts one by one, and a model of what it has acknowledged."""

import json
from contextlib import suppress

import gorgeous
import numpy as np

from tests.election.support import EtcdTest
from tests.faults.hosts import EtcdHost, ServerHost
from tests.tools.harness import wait_until

DIMENSION = 4
ORIGIN = [0] * DIMENSION
UNCONFIRMED = "catalog has been copied or put back"


def stored(collection):
    """The collection's vectors by id."""
    points = [(point.id, point.vector.tolist()) for point in collection.scroll()]
    assert len(dict(points)) == len(points), "an id comes twice"
    return dict(points)


def send(test, web, path, method="POST", **body):
    """Sends a request without waiting for its reply, and returns its connection."""
    connection = web.connect()
    test.addCleanup(connection.close)
    connection.request(method, path, json.dumps(body))
    return connection


class Model:
    """Writes to a collection, and keeps in `points` what that must then hold."""

    def __init__(self, collection):
        self.collection, self.name = collection, collection.name
        self.points = {}
        self.random = np.random.default_rng(1)

    def _write(self, call, ids):
        vectors = self.random.integers(1000, size=(len(ids), DIMENSION)).astype(np.float32)
        outcome = call(vectors)
        self.points = self.points | dict(zip(ids, vectors.tolist(), strict=True))
        return outcome

    def upsert(self, ids):
        self._write(lambda vectors: self.collection.upsert(ids, vectors), ids)

    def import_rows(self, ids, through=None, **settings):
        target = through or self.collection
        return self._write(lambda vectors: target.import_vectors(vectors, ids, **settings), ids)

    def delete(self, ids):
        self.collection.delete(ids)
        self.points = {key: vector for key, vector in self.points.items() if key not in ids}


class FaultTest(EtcdTest):
    def start_cluster(self, nodes, *coordinator_flags, etcd=False):
        """`client` repeats no call, so that a test sees every failure."""
        if etcd:
            self.etcd_host = EtcdHost(self)
            coordinator_flags += self.etcd
        self.coordinator = self.new_coordinator("coordinator", *coordinator_flags).start()
        self.space.address = self.coordinator.address
        self.nodes = [self.new_node(f"node-{i}").start() for i in range(nodes)]
        self.await_ready()
        self.client = self.connect(self.space.address, retries=0)

    def new_coordinator(self, name, *flags):
        return ServerHost(self, "gorgeous-coordinator", name, *flags)

    def new_node(self, name, coordinator=None):
        address = (coordinator or self.coordinator).address
        return ServerHost(self, "gorgeous-shard", name, "--coordinator", address)

    def restart_coordinator(self):
        self.coordinator.start()
        self.client.close()  # Its connections are to the last run.

    def await_ready(self):
        for host in (*self.nodes, self.coordinator):
            host.await_ready()

    def create(self, name, **settings):
        return Model(self.client.create_collection(name, DIMENSION, **settings))

    def status(self):
        """Waits out a coordinator that is starting, or changing its role."""
        found = []

        def answers():
            with suppress(gorgeous.StandbyError, gorgeous.UnavailableError):
                found.append(self.client.status())
            return found

        wait_until(answers)
        return found[0]

    def info(self, node):
        (info,) = (each for each in self.status().nodes if each.address == node.address)
        return info

    def holder(self, model, shard=0):
        """The node of the shard's only replica."""
        (replica,) = model.collection.describe().shards[shard].replicas
        return next(node for node in self.nodes if node.address == replica.node_address)

    def assert_holds(self, model):
        collection = model.collection
        self.assertEqual(stored(collection), model.points)
        self.assertEqual(collection.count(), len(model.points))
        hits = collection.search(ORIGIN, k=10_000, exact=True)
        distances = {key: sum(x * x for x in vector) for key, vector in model.points.items()}
        self.assertEqual({hit.id: hit.distance for hit in hits}, distances)

    def assert_heals(self, *models):
        """All nodes become ready with every point, take a write, and pass the check."""
        self.await_ready()
        for model in models:
            self.assert_holds(model)
            model.upsert(range(9000, 9010))
            self.assert_holds(model)
        self.space.text("check")

    def assert_refuses_points(self, model, error, message):
        """`message` is a regular expression."""
        points, ids = model.collection, range(8000, 8050)
        calls = {
            "count": points.count,
            "get": lambda: points.get(ids),
            "scroll": lambda: list(points.scroll()),
            "search": lambda: points.search(ORIGIN, exact=True),
            "upsert": lambda: points.upsert(ids, [ORIGIN] * len(ids)),
            "delete": lambda: points.delete(range(50)),
        }
        for name, call in calls.items():
            with self.assertRaisesRegex(error, message, msg=name):
                call()

    def await_stop(self, model, shard=0):
        """Returns why the shard is stopped. Until then, too, it must not be read."""

        def reasons():
            with self.assertRaises(gorgeous.UnavailableError):
                model.collection.count()
            replicas = model.collection.describe().shards[shard].replicas
            self.assertFalse(any(replica.serving for replica in replicas), replicas)
            return [each.problem for each in replicas if "is stopped" in (each.problem or "")]

        wait_until(reasons)
        return reasons()[0]

    def await_outdated(self):
        wait_until(lambda: self.status().catalog_outdated)

    def fill(self):
        """Gives the catalog one of everything, and returns the collections' models."""
        books = Model(self.client.collection("books"))
        books.import_rows(range(400), shards=2, replicas=2)
        self.assertGreater(books.collection.describe().centroids, 0)
        films = self.create("films", shards=2, partitioning="hash")
        films.upsert(range(50))
        self.client.set_alias("library", "books")
        return books, films

    def catalog(self):
        """What users can see of it."""
        collections = [
            (each.name, each.collection_id, each.config, each.centroids, each.aliases)
            for each in self.client.list_collections()
        ]
        jobs = [(job.id, job.kind, job.state, job.rows) for job in self.client.list_jobs()]
        nodes = {node.node_id: node.address for node in self.status().nodes}
        return self.status().cluster_id, collections, jobs, nodes

    def recover(self, *flags):
        """Runs recover-catalog once the coordinator has refused every node that runs."""
        for node in self.nodes:
            if node.process.poll() is None:
                node.await_refusal("recover-catalog")
        return self.space.json("recover-catalog", *flags)
